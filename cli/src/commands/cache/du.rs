//! `prebake cache du`: shows the disk usage of the store (the cache of step results), by repository and by category of
//! file.

use std::collections::BTreeMap;

use clap::Args;
use indicatif::HumanBytes;
use serde_json::json;

use super::require_existing;
use crate::app::disk_usage::{self, DiskUsage, NO_REPOSITORY, OTHER_CATEGORY, SEVERAL_REPOSITORIES};
use crate::app::host::Locations;
use crate::app::{App, pluralize};
use crate::args::OutputFormat;
use crate::commands::CommandResult;
use crate::console::print_line;
use crate::exit_code;

#[derive(Args)]
pub struct DuArgs {
    #[command(flatten)]
    locations: Locations,
    /// The format of the output
    #[arg(long, value_enum, default_value_t)]
    format: OutputFormat,
}

pub fn main(args: DuArgs, app: App<'_>) -> CommandResult {
    let usage = disk_usage::measure(&require_existing(args.locations.store(None)?)?, app.registry)?;
    match args.format {
        OutputFormat::Json => print_line(json!(usage)),
        OutputFormat::Text => {
            print_table(&usage);
            let environments = pluralize(usage.environments, "environment");
            let as_copies = HumanBytes(usage.bytes_as_copies);
            let saved = HumanBytes(usage.bytes_as_copies.saturating_sub(usage.bytes));
            print_line(format_args!(
                "\n{environments} would take {as_copies} as separate copies, so sharing saves {saved}."
            ));
        }
    }
    Ok(exit_code::SUCCESS)
}

/// Prints a table with a line for each repository, and a column for each category that has any files.
fn print_table(usage: &DiskUsage) {
    let mut totals = BTreeMap::<&str, u64>::new();
    for (category, bytes) in usage.repositories.values().flatten() {
        *totals.entry(category).or_default() += bytes;
    }
    // Categories and repositories are in alphabetical order, except that "other", "(several)" and "(none)" come last.
    let mut categories: Vec<_> = totals.keys().copied().collect();
    categories.sort_by_key(|category| *category == OTHER_CATEGORY);
    let mut repositories: Vec<_> = usage.repositories.iter().collect();
    repositories.sort_by_key(|(name, _)| (*name == NO_REPOSITORY, *name == SEVERAL_REPOSITORIES));

    let width = usage.repositories.keys().map(String::len).max().unwrap_or_default().max("repository".len());
    let headings: String = categories.iter().map(|category| format!(" {category:>11}")).collect();
    print_line(format_args!("{:width$}{headings}{:>12}", "repository", "total"));
    let print_sizes = |name: &str, bytes_by_category: &BTreeMap<&str, u64>| {
        let sizes = categories.iter().map(|category| bytes_by_category.get(category).copied().unwrap_or(0));
        let cells: String = sizes.map(size_cell).collect();
        print_line(format_args!("{name:width$}{cells}{}", size_cell(bytes_by_category.values().sum())));
    };
    for (name, bytes_by_category) in repositories {
        print_sizes(name, bytes_by_category);
    }
    print_sizes("total", &totals);
}

fn size_cell(bytes: u64) -> String {
    format!("{:>12}", if bytes == 0 { "-".into() } else { HumanBytes(bytes).to_string() })
}
