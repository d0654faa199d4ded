//! `prebake lists`: prints the lists of tests that a run computed, and how they differ from the rows' own lists.

use clap::Args;
use prebake_grading::{ComputedLists, ListChange};

use super::CommandResult;
use super::rows::read_row_files;
use crate::app::host::Locations;
use crate::app::output::find_row;
use crate::app::{AppError, pluralize};
use crate::console::print_line;
use crate::exit_code;

#[derive(Args)]
pub struct ListsArgs {
    /// Print every test of these rows [default: the counts and the differences of all rows]
    #[arg(value_name = "ID")]
    ids: Vec<String>,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(ListsArgs { ids, locations: Locations { output_dir, .. } }: ListsArgs) -> CommandResult {
    let rows = if ids.is_empty() {
        read_row_files(&output_dir)?
    } else {
        ids.iter().map(|id| find_row(&output_dir, id)).collect::<Result<_, _>>()?
    };
    let mut has_printed = false;
    for row in rows {
        let id = &row.result.id;
        let Some(lists) = ComputedLists::read(&output_dir, id)? else { continue };
        has_printed = true;
        let changes = lists.changes();
        print_summary(id, &lists, changes.as_ref().map(Vec::len));
        if !ids.is_empty() {
            print_tests(&lists);
        }
        for change in changes.unwrap_or_default() {
            print_change(&change, &lists);
        }
    }
    if !has_printed {
        let help =
            "a run computes them for rows that have none, and for all rows with --set recompute_lists=true";
        return Err(AppError::with_help(
            format!("{} has no computed lists for these rows", output_dir.display()),
            help,
        ));
    }
    Ok(exit_code::SUCCESS)
}

/// `change_count` is `None` if the row came with no lists to compare with.
fn print_summary(id: &str, lists: &ComputedLists, change_count: Option<usize>) {
    let comparison = match change_count {
        None => String::new(),
        Some(0) => "; the same as the row's own".into(),
        Some(count) => format!("; {} from the row's own", pluralize(count, "difference")),
    };
    print_line(format_args!(
        "{id}: {} FAIL_TO_PASS, {} PASS_TO_PASS, {} left out{comparison}",
        lists.fail_to_pass().len(),
        lists.pass_to_pass().len(),
        lists.left_out.len()
    ));
}

fn print_tests(lists: &ComputedLists) {
    for (column, tests) in [("FAIL_TO_PASS", lists.fail_to_pass()), ("PASS_TO_PASS", lists.pass_to_pass())] {
        for test in tests {
            print_line(format_args!("  {column} {}", printable(test)));
        }
    }
    for (test, reason) in &lists.left_out {
        print_line(format_args!("  left out {}, which {reason}", printable(test)));
    }
}

fn print_change(&ListChange { test, given, computed }: &ListChange<'_>, lists: &ComputedLists) {
    let now = match (computed, lists.left_out.get(test)) {
        (Some(list), _) => format!("is now in {list}"),
        (None, Some(reason)) => reason.to_string(),
        (None, None) => "did not run".into(),
    };
    print_line(format_args!("  {} was in {}, and {now}", printable(test), given.unwrap_or("neither list")));
}

/// Removes control characters, with which a test's name could take over the terminal.
fn printable(test: &str) -> String {
    test.replace(char::is_control, " ")
}
