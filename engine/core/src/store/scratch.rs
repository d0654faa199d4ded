//! The temporary folders of the store (prebake's on-disk cache), and the lists of what running processes are using.
//!
//! Each process has one folder `NAME`, and holds a lock on the file `NAME.lock` beside it. The kernel releases the lock
//! when the process dies, which tells other processes that the folder can be removed. The lock file also lists the
//! process's *leases*: the keys of the cached results and files that the garbage collector must keep while the process
//! runs.

use std::collections::HashSet;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use prebake_api::{CancelToken, Result, fail};
use prebake_util::files::{self, Lock};

use super::list_dir;
use crate::key::Key;

const LOCK_EXTENSION: &str = "lock";

/// The folder that holds all temporary folders of this process. It is removed when dropped.
pub(super) struct ProcessDir {
    path: PathBuf,
    next_scratch_number: AtomicUsize,
    /// The keys that are already listed in the lock file.
    leased: Mutex<HashSet<Key>>,
    lock: Lock,
}

/// A temporary folder, which is removed when dropped.
pub(crate) struct ScratchDir {
    pub path: PathBuf,
    /// Keeps the enclosing folder from being removed while this folder is in use.
    _parent: Arc<ProcessDir>,
}

impl ProcessDir {
    pub fn create(temp_root: &Path) -> Result<Arc<Self>> {
        let path = temp_root.join(&Key::unique().to_string()[..10]);
        let lock = files::lock(&path.with_extension(LOCK_EXTENSION), &CancelToken::default())?;
        let dir = Self { path, next_scratch_number: AtomicUsize::new(0), leased: Mutex::default(), lock };
        fs_err::create_dir(&dir.path)?;
        // Other users of the store must not see what a sandbox writes.
        files::set_mode(&dir.path, 0o700)?;
        Ok(Arc::new(dir))
    }

    pub fn scratch_dir(self: &Arc<Self>) -> Result<ScratchDir> {
        let path = self.path.join(self.next_scratch_number.fetch_add(1, Ordering::Relaxed).to_string());
        fs_err::create_dir(&path)?;
        Ok(ScratchDir { path, _parent: self.clone() })
    }

    /// Appends `keys` to the lock file, so that the garbage collector keeps the items with those keys.
    pub fn add_leases(&self, keys: impl Iterator<Item = Key>) -> Result<()> {
        let mut leased = self.leased.lock();
        let new_keys: HashSet<_> = keys.filter(|key| !leased.contains(key)).collect();
        // A full disk can leave half a key at the end of the file. The newline goes before each key, so that the next
        // key still starts on a new line.
        let lines: String = new_keys.iter().map(|key| format!("\n{key}")).collect();
        self.lock.file().write_all(lines.as_bytes())?;
        leased.extend(new_keys);
        Ok(())
    }
}

impl Drop for ProcessDir {
    fn drop(&mut self) {
        remove_process_dir(&self.path);
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let _ = files::remove_all(&self.path);
    }
}

/// Removes a process's folder and its lock file. The caller must hold that lock.
fn remove_process_dir(path: &Path) {
    let _ = files::remove_all(path);
    let _ = std::fs::remove_file(path.with_extension(LOCK_EXTENSION));
}

/// Lists the folders of all processes. A folder is included even if only its lock file exists.
fn list_process_dirs(temp_root: &Path) -> Result<HashSet<PathBuf>> {
    Ok(list_dir(temp_root)?.iter().map(|path| path.with_extension("")).collect())
}

/// Removes the folders of processes that have died. Errors are ignored, since a later call can try again.
pub(super) fn remove_abandoned(temp_root: &Path) {
    for dir in list_process_dirs(temp_root).unwrap_or_default() {
        if let Ok(Some(_lock)) = files::try_lock(&dir.with_extension(LOCK_EXTENSION)) {
            remove_process_dir(&dir);
        }
    }
}

/// Returns the keys that running processes have leased.
pub(super) fn active_leases(temp_root: &Path) -> Result<HashSet<Key>> {
    let mut keys = HashSet::new();
    for dir in list_process_dirs(temp_root)? {
        let lock_file = match fs_err::File::open(dir.with_extension(LOCK_EXTENSION)) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            opened => opened?,
        };
        let owner_is_running = lock_file.file().try_lock_shared().is_err();
        if owner_is_running {
            keys.extend(std::io::read_to_string(lock_file)?.lines().filter_map(Key::parse));
        }
    }
    Ok(keys)
}

/// Returns the user's private folder in `$TMPDIR`, which holds the temporary folders when the store is read-only.
pub(super) fn user_temp_root() -> Result<PathBuf> {
    let user = rustix::process::geteuid().as_raw();
    let dir = std::path::absolute(std::env::temp_dir())?.join(format!("prebake-{user}"));
    let _ = std::fs::DirBuilder::new().mode(0o700).create(&dir);
    let meta = fs_err::symlink_metadata(&dir)?;
    if !meta.is_dir() || meta.uid() != user {
        fail!("{} is not a folder of yours: set TMPDIR to another", dir.display());
    }
    Ok(dir)
}
