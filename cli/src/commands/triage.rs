//! `prebake triage`: lists the rows (tasks) that did not pass, grouped by the cause of the failure. With `--fix`, it
//! also tries repairs, such as adding a missing package.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use prebake_api::Result;
use prebake_grading::FaultKind;
use rayon::prelude::*;
use regex::Regex;
use serde_json::json;

use super::CommandResult;
use super::rows::read_row_files;
use crate::app::host::Locations;
use crate::app::replay::ReplayOverrides;
use crate::app::triage::{FailedRow, RepairOptions, needs_triage, repair_rows};
use crate::app::{App, pluralize};
use crate::args::{BackendArgs, OutputFormat, parse};
use crate::console::print_line;
use crate::{exit_code, signals};

/// How many rows are listed for each cause. The limit does not apply when repairs were tried.
const MAX_ROWS_SHOWN: usize = 10;

#[derive(Args)]
pub struct TriageArgs {
    /// Select only the rows whose id matches this regular expression
    #[arg(long, value_name = "REGEX")]
    filter: Option<Regex>,
    /// The format of the output
    #[arg(long, value_enum, default_value_t)]
    format: OutputFormat,
    /// Try repairs, and write a pipeline that applies those that work
    #[arg(long)]
    fix: bool,
    /// Run this shell command to suggest repairs for each row that is still broken. This implies --fix
    #[arg(long, value_name = "COMMAND")]
    advisor: Option<String>,
    /// For each row, try up to N built-in repairs and up to N repairs from --advisor
    #[arg(long, value_name = "N", default_value = "6")]
    attempts: NonZeroUsize,
    /// Where to write the pipeline with the repairs [default: overrides.yaml in the output folder]
    #[arg(long, value_name = "FILE")]
    to: Option<PathBuf>,
    /// Set one of the pipeline's variables, overriding its value in the original run
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
    /// How many steps run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = parse::job_count)]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    backend: BackendArgs,
    /// Download nothing
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(args: TriageArgs, app: App<'_>) -> CommandResult {
    let TriageArgs { filter, format, fix, advisor, attempts, to, set, jobs, backend, offline, locations } =
        args;
    let mut files = read_row_files(&locations.output_dir)?;
    files.retain(|file| {
        needs_triage(file) && filter.as_ref().is_none_or(|filter| filter.is_match(&file.result.id))
    });
    let rows = files.into_par_iter().map(|file| FailedRow::diagnose(file, &locations, app.registry));
    let mut rows: Vec<_> = rows.collect::<Result<_>>()?;

    let tries_repairs = fix || advisor.is_some();
    let mut written_files = Vec::new();
    if tries_repairs {
        let overrides =
            ReplayOverrides { variables: set, backend: backend.to_options()?, jobs, offline, locations };
        let options = RepairOptions { overrides, max_attempts: attempts.get(), advisor, pipeline_file: to };
        written_files = repair_rows(&mut rows, &options, app, &signals::cancel_token()?)?;
    }

    match format {
        OutputFormat::Json => {
            let rows: Vec<_> = rows.iter().map(FailedRow::to_json).collect();
            print_line(json!({"rows": rows, "written": written_files}));
        }
        OutputFormat::Text if rows.is_empty() => print_line("No row has failed."),
        OutputFormat::Text if tries_repairs => {
            print_by_cause(&rows, usize::MAX);
            let repaired_count = rows.iter().filter(|row| row.repair.is_some()).count();
            print_line(format_args!("repaired {repaired_count} of {}", pluralize(rows.len(), "row")));
            for file in written_files {
                print_line(format_args!(
                    "review {}, and then run it in place of your pipeline",
                    file.display()
                ));
            }
        }
        OutputFormat::Text => print_by_cause(&rows, MAX_ROWS_SHOWN),
    }
    Ok(exit_code::SUCCESS)
}

fn print_by_cause(rows: &[FailedRow], max_rows_per_cause: usize) {
    let mut rows_by_cause = BTreeMap::<FaultKind, Vec<_>>::new();
    for row in rows {
        rows_by_cause.entry(row.finding.cause).or_default().push(row);
    }
    for (cause, rows) in rows_by_cause {
        print_line(format_args!("{}: {}", cause.label(), pluralize(rows.len(), "row")));
        for row in rows.iter().take(max_rows_per_cause) {
            print_row(row);
        }
        if rows.len() > max_rows_per_cause {
            print_line(format_args!(
                "  and {} more; --format json has them all",
                rows.len() - max_rows_per_cause
            ));
        }
        print_line("");
    }
}

fn print_row(row: &FailedRow) {
    // The subject is what the failure is about, such as the name of a missing module.
    match row.finding.subject.as_str() {
        "" => print_line(format_args!("  {}", row.id())),
        subject => print_line(format_args!("  {} ({subject})", row.id())),
    }
    for line in &row.finding.evidence {
        print_line(format_args!("    | {line}"));
    }
    if let Some(repair) = &row.repair {
        print_line(format_args!("    repaired by: {repair}"));
    } else {
        for attempt in &row.failed_repairs {
            print_line(format_args!("    not repaired by: {}", attempt.repair));
        }
    }
}
