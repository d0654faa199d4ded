//! File locks (`flock`), which work between threads as well as between processes.

use std::fs::{File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::parent_folder;
use crate::{CancelToken, Explain, Result};

/// A lock on a file. The lock is held until it is dropped, or until its process dies.
pub struct Lock {
    pub(super) file: File,
}

impl Lock {
    /// Returns the locked file. The holder may write to the file, to leave information for other processes that find
    /// the lock taken.
    pub fn file(&self) -> &File {
        &self.file
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing the file is not enough: a child process between fork and exec shares the descriptor.
        let _ = self.file.unlock();
    }
}

/// Takes the exclusive lock on `path`, or returns `None` if the lock is already taken. It is safe to delete the file
/// while holding the lock.
pub fn try_lock(path: &Path) -> Result<Option<Lock>> {
    loop {
        let file = open_or_create(path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            result => result
                .map_err(std::io::Error::from)
                .explain(format_args!("cannot lock {}", path.display()))?,
        }
        let lock = Lock { file };
        // If the previous holder removed the file after we opened it, we have locked a file that nobody else can open.
        // In that case, start again.
        let locked_inode = lock.file.metadata()?.ino();
        if path.metadata().is_ok_and(|meta| meta.ino() == locked_inode) {
            return Ok(Some(lock));
        }
    }
}

/// Waits for the exclusive lock on `path`.
pub fn lock(path: &Path, cancel: &CancelToken) -> Result<Lock> {
    loop {
        if let Some(lock) = try_lock(path)? {
            return Ok(lock);
        }
        cancel.check().explain(format_args!("waiting for {}", path.display()))?;
        std::thread::sleep(CancelToken::POLL_INTERVAL);
    }
}

/// Waits for a shared lock on `path`. Many shared locks can be held at once, and they keep the exclusive lock out.
pub fn lock_shared(path: &Path) -> Result<Lock> {
    let file = open_or_create(path)?;
    file.lock_shared().explain(format_args!("cannot lock {}", path.display()))?;
    Ok(Lock { file })
}

/// Opens a lock file. The file and its folder are created if they are missing.
fn open_or_create(path: &Path) -> Result<File> {
    let open = || fs_err::OpenOptions::new().create(true).truncate(false).read(true).write(true).open(path);
    if let Ok(file) = open() {
        return Ok(file.into());
    }
    fs_err::create_dir_all(parent_folder(path))?;
    Ok(open()?.into())
}
