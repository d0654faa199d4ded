//! Reads and prints the results of rows (tasks), for the commands that work on an output folder.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{RowResult, Status};
use prebake_core::RowFile;

use crate::app::output::read_rows;
use crate::app::{AppError, pluralize};
use crate::console::{print_line, print_warning};

/// Returns the rows of the output folder, sorted by id. A row whose file is damaged is left out, with a warning.
pub fn read_row_files(output_dir: &Path) -> Result<Vec<RowFile>, AppError> {
    read_rows(output_dir, |warning| print_warning(warning))
}

/// Prints the cause of failure and the path of the log for each row that did not pass. Then it prints the number of
/// rows with each status.
pub fn print_results(rows: &[RowResult], output_dir: &Path) {
    let mut counts = BTreeMap::<_, usize>::new();
    for row in rows {
        // The key sorts the successful statuses first.
        *counts.entry((!row.ok, row.status.as_str())).or_default() += 1;
        // Interrupted rows are only counted. There may be thousands, all for the same reason.
        if !row.ok && row.status != Status::Interrupted {
            print_line(format_args!("{} {}: {}", row.status, row.id, row.cause));
            if let Some(log) = &row.log {
                print_line(format_args!("    see {}", output_dir.join(log).display()));
            }
        }
    }
    let counts: Vec<_> = counts.into_iter().map(|((_, status), count)| format!("{count} {status}")).collect();
    let separator = if counts.is_empty() { "" } else { ": " };
    print_line(format_args!("{}{separator}{}", pluralize(rows.len(), "row"), counts.join(", ")));
}
