//! The limits on the size of one row of a dataset, which keep a bad file from using up all memory.

use prebake_api::{Failure, MAX_ROW_BYTES, Result, fail};

/// The most values that one row may hold. A value takes far more room in memory than in its file, so the limit on bytes
/// is not enough for a row of many tiny values.
pub(crate) const MAX_VALUES_PER_ROW: usize = 1_000_000;

/// Fails if the row on `line` has too many values.
pub(crate) fn check_value_count(count: usize, line: usize) -> Result<()> {
    if count > MAX_VALUES_PER_ROW {
        fail!("line {line}: a row may hold at most {MAX_VALUES_PER_ROW} values");
    }
    Ok(())
}

/// Returns the failure for a row of more than [`MAX_ROW_BYTES`] bytes. `place` says where the row is, as in `line 3`.
pub(crate) fn row_too_large(place: &str) -> Failure {
    Failure::new(format!("{place}: a row may have at most {} MiB", MAX_ROW_BYTES >> 20))
}
