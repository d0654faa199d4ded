//! Garbage collection for `prebake cache gc`. It removes cached step results from the store. It also removes old
//! archives that were made for uploading to sandboxes, which are cached in the downloads folder.

use std::path::Path;
use std::time::Duration;

use prebake_api::{CancelToken, Result};
use prebake_core::{GcPolicy, GcReport, Store};
use prebake_util::UPLOAD_CACHE_DIR;

use super::host::downloads_dir;

/// How long an archive that was uploaded to a sandbox is kept after its last use.
const MAX_UPLOAD_AGE: Duration = Duration::from_hours(24);

pub fn collect_garbage(store: &Store, policy: &GcPolicy, cancel: &CancelToken) -> Result<GcReport> {
    let report = store.collect_garbage(policy, cancel)?;
    if !policy.dry_run
        && let Ok(downloads) = downloads_dir()
    {
        remove_old_uploads(&downloads.join(UPLOAD_CACHE_DIR));
    }
    Ok(report)
}

/// Removes the archives in `dir` that have not been used for [`MAX_UPLOAD_AGE`]. Errors are ignored, because an archive
/// that stays behind only takes up space.
fn remove_old_uploads(dir: &Path) {
    let Ok(entries) = std::fs::read_dir(dir) else { return };
    for entry in entries.flatten() {
        let last_used = entry.metadata().and_then(|metadata| metadata.modified());
        if last_used.is_ok_and(|time| time.elapsed().unwrap_or_default() > MAX_UPLOAD_AGE) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}
