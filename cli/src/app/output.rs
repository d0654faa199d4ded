//! Finds rows in an output folder. A row is one task of a dataset, and a run leaves a `RowFile` for each, which says
//! how the row ended and where its environment is stored.

use std::path::Path;

use prebake_api::{CancelToken, Explain, Result, Status};
use prebake_core::{Diagnostic, RowFile, Store, readable_row_files, row_results};

use super::AppError;

/// Returns the rows of all runs that wrote to the folder, sorted by id. It fails if there are none. A damaged row
/// file is reported to `warn` and left out.
pub fn read_rows(output_dir: &Path, warn: impl FnMut(&str)) -> Result<Vec<RowFile>, AppError> {
    if !output_dir.exists() {
        return Err(no_rows_error(output_dir));
    }
    let rows: Result<Vec<_>> = readable_row_files(output_dir, warn).and_then(Iterator::collect);
    let mut rows = rows.explain("cannot read the output folder")?;
    if rows.is_empty() {
        return Err(no_rows_error(output_dir));
    }
    rows.sort_by(|left, right| left.result.id.cmp(&right.result.id));
    Ok(rows)
}

/// Returns the row with this id. If there is none, the error suggests a similar id.
pub fn find_row(output_dir: &Path, id: &str) -> Result<RowFile, AppError> {
    if let Some(row) = RowFile::read(output_dir, id)? {
        return Ok(row);
    }
    let ids: Vec<_> = row_results(output_dir).unwrap_or_default().into_iter().map(|row| row.id).collect();
    if ids.is_empty() {
        return Err(no_rows_error(output_dir));
    }
    Err(Diagnostic::new(format!("{} has no row `{id}`", output_dir.display())).did_you_mean(id, &ids).into())
}

pub fn no_rows_error(output_dir: &Path) -> AppError {
    let message = format!("no run has written to {}", output_dir.display());
    AppError::with_help(message, "pass the --output-dir of your run")
}

/// Returns a message such as "no row of DIR is `passed` or `failed`", to which the caller may append more.
pub fn no_row_has_status_message(output_dir: &Path, statuses: &[Status]) -> String {
    let names: Vec<_> = statuses.iter().map(Status::as_str).collect();
    format!("no row of {} is `{}`", output_dir.display(), names.join("` or `"))
}

/// Copies the step results that `row` needs into the local `store`, unless they are there already. Returns how many
/// were copied. The source is the shared cache (a folder or an S3 bucket) that the row was run with. If that cache has
/// moved, `PREBAKE_SHARED_CACHE` can give its new location.
pub fn pull_row(row: &RowFile, store: &Store, cancel: &CancelToken) -> Result<usize> {
    let cache_location = std::env::var("PREBAKE_SHARED_CACHE").ok().filter(|location| !location.is_empty());
    store.pull_row(row, cache_location.as_deref(), cancel)
}
