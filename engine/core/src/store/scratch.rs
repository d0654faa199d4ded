//! Temporary folders. Each process has one area, which its lock marks as in use.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use prebake_api::files::{self, Lock};
use prebake_api::{Result, Watch};

pub(super) struct Area {
    dir: PathBuf,
    made: AtomicUsize,
    _lock: Lock,
}

/// Removed when dropped.
pub(crate) struct Scratch {
    pub dir: PathBuf,
    _area: Arc<Area>,
}

impl Area {
    pub fn new(parent: &Path) -> Result<Arc<Self>> {
        fs_err::create_dir_all(parent)?;
        let dir = tempfile::Builder::new().prefix("").tempdir_in(parent)?.keep();
        let lock = files::lock(&dir.join("lock"), &Watch::default().within(Duration::from_secs(60)))?;
        Ok(Arc::new(Self { dir, made: AtomicUsize::new(0), _lock: lock }))
    }

    pub fn scratch(self: &Arc<Self>) -> Result<Scratch> {
        let dir = self.dir.join(self.made.fetch_add(1, Ordering::Relaxed).to_string());
        fs_err::create_dir(&dir)?;
        Ok(Scratch { dir, _area: self.clone() })
    }
}

impl Drop for Area {
    fn drop(&mut self) {
        let _ = files::remove_all(&self.dir);
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = files::remove_all(&self.dir);
    }
}

pub(super) fn sweep(parent: &Path) {
    for area in std::fs::read_dir(parent).into_iter().flatten().flatten() {
        // An area gets its first folder only after its owner has taken the lock.
        let used = std::fs::read_dir(area.path()).is_ok_and(|content| content.count() > 1);
        let old = area
            .metadata()
            .and_then(|meta| meta.modified())
            .is_ok_and(|time| time.elapsed().is_ok_and(|age| age.as_secs() > 60));
        if (used || old)
            && let Ok(Some(_lock)) = files::try_lock(&area.path().join("lock"))
        {
            let _ = files::remove_all(&area.path());
        }
    }
}
