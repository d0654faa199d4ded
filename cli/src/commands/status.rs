//! `prebake status`, and the end of a run.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{Explain, RowResult};
use prebake_core::{Diagnostic, row_results};

use crate::args::Places;
use crate::{Outcome, counted, say};

pub fn main(Places { output_dir, .. }: &Places) -> Outcome {
    let rows = if output_dir.exists() {
        row_results(output_dir).explain("cannot read the output folder")?
    } else {
        Vec::new()
    };
    if rows.is_empty() {
        return Err(no_rows(output_dir).into());
    }
    show(&rows, output_dir);
    Ok(0)
}

pub fn no_rows(output_dir: &Path) -> Diagnostic {
    Diagnostic::new(format!("no run has written to {}", output_dir.display()))
        .help("pass the --output-dir of your run")
}

pub fn show(rows: &[RowResult], output_dir: &Path) {
    // There may be thousands of interrupted rows, all for the same reason.
    for row in rows.iter().filter(|row| !row.ok && row.status != "interrupted") {
        say(format_args!("{} {}: {}", row.status, row.id, row.cause));
        row.log.iter().for_each(|log| say(format_args!("    see {}", output_dir.join(log).display())));
    }
    let mut counts = BTreeMap::<(bool, &str), usize>::new();
    rows.iter().for_each(|row| *counts.entry((!row.ok, &row.status)).or_default() += 1);
    let counts: Vec<_> = counts.into_iter().map(|((_, status), count)| format!("{count} {status}")).collect();
    say(format_args!("{}: {}", counted(rows.len(), "row"), counts.join(", ")));
}
