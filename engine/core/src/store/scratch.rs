//! Temporary folders. Each process has one area, and beside it a lock that marks it as in use. The lock's file lists
//! what the process relies on in the store.

use std::collections::HashSet;
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use prebake_api::{CancelToken, Result, fail};
use prebake_util::files::{self, Lock};

use crate::key::Key;

const LOCK: &str = "lock";

pub(super) struct Area {
    dir: PathBuf,
    made: AtomicUsize,
    leased: Mutex<HashSet<Key>>,
    lock: Lock,
}

/// Removed when dropped.
pub(crate) struct Scratch {
    pub dir: PathBuf,
    _area: Arc<Area>,
}

impl Area {
    pub fn new(parent: &Path) -> Result<Arc<Self>> {
        let dir = parent.join(&Key::unique().to_string()[..10]);
        let lock = files::lock(&dir.with_extension(LOCK), &CancelToken::default())?;
        let area = Arc::new(Self { dir, made: AtomicUsize::new(0), leased: Mutex::default(), lock });
        fs_err::create_dir(&area.dir)?;
        // What a sandbox writes is its owner's business alone.
        files::set_mode(&area.dir, 0o700)?;
        Ok(area)
    }

    pub fn scratch(self: &Arc<Self>) -> Result<Scratch> {
        let dir = self.dir.join(self.made.fetch_add(1, Ordering::Relaxed).to_string());
        fs_err::create_dir(&dir)?;
        Ok(Scratch { dir, _area: self.clone() })
    }

    pub fn lease(&self, names: impl Iterator<Item = Key>) -> Result<()> {
        let mut leased = self.leased.lock().unwrap_or_else(PoisonError::into_inner);
        let new: HashSet<_> = names.filter(|name| !leased.contains(name)).collect();
        // A line that a full disk cut off must not spoil the next.
        let lines: String = new.iter().map(|name| format!("\n{name}")).collect();
        self.lock.file().write_all(lines.as_bytes())?;
        leased.extend(new);
        Ok(())
    }
}

impl Drop for Area {
    fn drop(&mut self) {
        remove(&self.dir);
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = files::remove_all(&self.dir);
    }
}

/// With its lock held.
fn remove(area: &Path) {
    let _ = files::remove_all(area);
    let _ = std::fs::remove_file(area.with_extension(LOCK));
}

fn areas(parent: &Path) -> HashSet<PathBuf> {
    super::listed(parent).map(|path| path.with_extension("")).collect()
}

/// Removes the areas of processes that are gone.
pub(super) fn sweep(parent: &Path) {
    for area in areas(parent) {
        if let Ok(Some(_lock)) = files::try_lock(&area.with_extension(LOCK)) {
            remove(&area);
        }
    }
}

/// What living processes rely on.
pub(super) fn leases(parent: &Path) -> Result<HashSet<Key>> {
    let mut names = HashSet::new();
    for area in areas(parent) {
        match fs_err::File::open(area.with_extension(LOCK)) {
            Ok(file) if file.file().try_lock_shared().is_err() => {
                names.extend(std::io::read_to_string(file)?.lines().filter_map(Key::parse));
            }
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
    }
    Ok(names)
}

/// The user's own parent of areas, for stores that cannot be written.
pub(super) fn elsewhere() -> Result<PathBuf> {
    let user = rustix::process::geteuid().as_raw();
    let dir = std::path::absolute(std::env::temp_dir())?.join(format!("prebake-{user}"));
    let _ = std::fs::DirBuilder::new().mode(0o700).create(&dir);
    let meta = fs_err::symlink_metadata(&dir)?;
    if !meta.is_dir() || meta.uid() != user {
        fail!("{} is not a folder of yours: set TMPDIR to another", dir.display());
    }
    Ok(dir)
}
