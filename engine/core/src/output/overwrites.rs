//! Keeps prebake from replacing another tool's files in an output folder.

use std::path::Path;

use prebake_api::{AnyStep, Result, fail};
use prebake_util::overwrite;

/// Fails if one of the `steps` would replace a file in `dir` that prebake did not write. If `row_id` is given, `dir` is
/// the folder of that dataset row. Otherwise `dir` is the output folder itself.
pub(crate) fn check_step_overwrites(dir: &Path, row_id: Option<&str>, steps: &[&dyn AnyStep]) -> Result<()> {
    if !folder_exists(dir)? {
        return Ok(());
    }
    for step in steps {
        // `recognizes_file` returns whether a step of this kind wrote the file, in which case it may be replaced.
        for name in step.output_files(row_id) {
            overwrite::check(&dir.join(name), overwrite::MOVE_HINT, |file| step.recognizes_file(file))?;
        }
    }
    Ok(())
}

/// Returns whether `dir` exists. Fails if it exists but is not a folder.
pub(super) fn folder_exists(dir: &Path) -> Result<bool> {
    let exists = dir.symlink_metadata().is_ok();
    if exists && !dir.is_dir() {
        fail!("{} exists, and prebake needs a folder there: {}", dir.display(), overwrite::MOVE_HINT);
    }
    Ok(exists)
}
