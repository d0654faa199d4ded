//! `prebake status`, and the end of a run.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{Explain, RowResult};
use prebake_core::{Diagnostic, RowFile, readable_row_files};

use crate::args::Places;
use crate::{Outcome, Stop, counted, eprint_line, print_line};

pub fn main(Places { output_dir, .. }: &Places) -> Outcome {
    let rows: Vec<_> = row_files(output_dir)?.into_iter().map(|file| file.result).collect();
    show(&rows, output_dir);
    Ok(0)
}

/// Those of all runs that wrote to the folder, by id.
pub fn row_files(output_dir: &Path) -> Result<Vec<RowFile>, Stop> {
    let warn = |warning: &str| eprint_line(format_args!("warning: {warning}"));
    let read = || readable_row_files(output_dir, warn)?.collect::<Result<Vec<_>, _>>();
    let mut rows =
        if output_dir.exists() { read().explain("cannot read the output folder")? } else { Vec::new() };
    rows.sort_by(|a, b| a.result.id.cmp(&b.result.id));
    if rows.is_empty() { Err(no_rows(output_dir).into()) } else { Ok(rows) }
}

pub fn no_rows(output_dir: &Path) -> Diagnostic {
    Diagnostic::new(format!("no run has written to {}", output_dir.display()))
        .help("pass the --output-dir of your run")
}

pub fn show(rows: &[RowResult], output_dir: &Path) {
    // There may be thousands of interrupted rows, all for the same reason.
    for row in rows.iter().filter(|row| !row.ok && row.status != prebake_api::Status::Interrupted) {
        print_line(format_args!("{} {}: {}", row.status, row.id, row.cause));
        row.log.iter().for_each(|log| print_line(format_args!("    see {}", output_dir.join(log).display())));
    }
    let mut counts = BTreeMap::<(bool, &str), usize>::new();
    rows.iter().for_each(|row| *counts.entry((!row.ok, row.status.as_str())).or_default() += 1);
    let counts: Vec<_> = counts.into_iter().map(|((_, status), count)| format!("{count} {status}")).collect();
    print_line(format!("{}: {}", counted(rows.len(), "row"), counts.join(", ")).trim_end_matches([':', ' ']));
}
