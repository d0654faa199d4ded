//! Reads the results of all rows (tasks) in an output folder, and writes summaries of them. Several runs, even
//! concurrent ones, can write to the same output folder.

use std::path::Path;

use prebake_api::{AnyStep, CancelToken, FailureKind, Result, RowResult};
use prebake_util::files;

use super::RowFile;
use crate::row_id;

/// Reads the [`RowFile`] of every row in the output folder, in no particular order. That file says how the row's last
/// run ended.
pub fn row_files(output_dir: &Path) -> Result<impl Iterator<Item = Result<RowFile>>> {
    let read = |entry: std::io::Result<fs_err::DirEntry>| match entry?.file_name().to_str() {
        Some(id) if row_id::is_valid(id) => RowFile::read(output_dir, id),
        _ => Ok(None),
    };
    Ok(fs_err::read_dir(output_dir)?.map(read).filter_map(Result::transpose))
}

/// Like [`row_files`], but a damaged file is reported to `warn` and left out, so that it does not stop work on the
/// other rows. A file of a newer format is still an error.
pub fn readable_row_files(
    output_dir: &Path,
    mut warn: impl FnMut(&str),
) -> Result<impl Iterator<Item = Result<RowFile>>> {
    Ok(row_files(output_dir)?.filter(move |file| match file {
        Err(failure) if failure.kind != FailureKind::Unsupported => {
            warn(&format!("a row is left out until it is run again: {failure}"));
            false
        }
        _ => true,
    }))
}

/// Returns the result of every row whose file is readable, sorted by id.
pub fn row_results(output_dir: &Path) -> Result<Vec<RowResult>> {
    sorted_results(output_dir, |_| ())
}

/// Like [`row_results`], but reports each damaged file to `warn`.
fn sorted_results(output_dir: &Path, warn: impl FnMut(&str)) -> Result<Vec<RowResult>> {
    let files = readable_row_files(output_dir, warn)?;
    let mut results: Vec<_> = files.map(|file| Ok(file?.result)).collect::<Result<_>>()?;
    results.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(results)
}

/// What [`write_summary_files`] does if another process is writing the summaries.
#[derive(Clone, Copy, PartialEq)]
pub enum IfLocked {
    Wait,
    Skip,
}

/// Asks each step in `plugins` to write its summary files, such as `summary.json`. Returns a warning for each row
/// that was left out because its file is damaged.
pub fn write_summary_files(
    output_dir: &Path,
    plugins: &[&dyn AnyStep],
    if_locked: IfLocked,
) -> Result<Vec<String>> {
    let lock_path = output_dir.join(".lock");
    let _lock = match files::try_lock(&lock_path)? {
        Some(lock) => lock,
        None if if_locked == IfLocked::Wait => files::lock(&lock_path, &CancelToken::default())?,
        None => return Ok(Vec::new()),
    };
    let mut warnings = Vec::new();
    let results = sorted_results(output_dir, |warning| warnings.push(warning.to_owned()))?;
    for plugin in plugins {
        plugin.summarize(output_dir, &results)?;
    }
    Ok(warnings)
}
