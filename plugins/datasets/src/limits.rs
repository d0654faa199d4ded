//! Checks the limits on the size of one row of a dataset, which keep a bad file from using up all memory.

use prebake_api::{Failure, Result, fail};
use prebake_util::input::ReadOptions;

/// Fails if the row on `line` has too many values.
pub(crate) fn check_value_count(count: usize, line: usize, options: ReadOptions<'_>) -> Result<()> {
    if count > options.max_row_values {
        fail!("line {line}: a row may hold at most {} values", options.max_row_values);
    }
    Ok(())
}

/// Returns the failure for a row that has too many bytes. `place` says where the row is, as in `line 3`.
pub(crate) fn row_too_large(place: &str, options: ReadOptions<'_>) -> Failure {
    Failure::new(format!("{place}: a row may have at most {} MiB", options.max_row_bytes >> 20))
}
