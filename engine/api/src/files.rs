//! File operations that every crate needs done the same way.

use std::fs::{File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps};

use crate::{Explain, Result, Watch};

/// Builds a file beside `path` and renames it into place, so that readers see all of it or none.
pub fn publish(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let attempt = || -> Result<()> {
        let dir = path.parent().unwrap_or(Path::new("."));
        std::fs::create_dir_all(dir)?;
        let mut file = tempfile::Builder::new()
            .prefix(".part-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(dir)?;
        write(file.as_file_mut())?;
        file.persist(path)?;
        Ok(())
    };
    attempt().explain(format_args!("cannot write {}", path.display()))
}

/// [`publish`] for content that is at hand.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    publish(path, |file| Ok(file.write_all(content.as_ref())?))
}

/// Held until dropped, or until its process dies.
pub struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the descriptor.
        let _ = self.0.unlock();
    }
}

/// Takes the lock named by `path`, unless another thread or process holds it.
pub fn try_lock(path: &Path) -> Result<Option<Lock>> {
    fs_err::create_dir_all(path.parent().unwrap_or(Path::new(".")))?;
    let file: File = fs_err::OpenOptions::new().create(true).append(true).open(path)?.into();
    match file.try_lock() {
        Ok(()) => Ok(Some(Lock(file))),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error).explain(format_args!("cannot lock {}", path.display())),
    }
}

/// Waits for the lock named by `path`.
pub fn lock(path: &Path, watch: &Watch) -> Result<Lock> {
    loop {
        if let Some(lock) = try_lock(path)? {
            return Ok(lock);
        }
        watch.check().explain(format_args!("waiting for {}", path.display()))?;
        std::thread::sleep(Watch::TICK);
    }
}

/// Removes a folder if it exists, even where its owner has taken away their own permissions.
pub fn remove_all(dir: &Path) -> io::Result<()> {
    match fs_err::remove_dir_all(dir) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            open_up(dir)?;
            fs_err::remove_dir_all(dir)
        }
        other => other,
    }
}

fn open_up(dir: &Path) -> io::Result<()> {
    set_mode(dir, 0o700)?;
    for entry in fs_err::read_dir(dir)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            open_up(&entry.path())?;
        }
    }
    Ok(())
}

pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    fs_err::set_permissions(path, Permissions::from_mode(mode))
}

/// Sets the modification time, in seconds, without following a symbolic link.
pub fn set_mtime(path: &Path, seconds: i64) -> io::Result<()> {
    let time = Timespec { tv_sec: seconds, tv_nsec: 0 };
    let times = Timestamps { last_access: time, last_modification: time };
    Ok(rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}

/// Whether joining `path` to a folder gives something inside that folder.
pub fn stays_inside(path: &str) -> bool {
    !path.is_empty()
        && !path.starts_with('/')
        && !path.contains('\0')
        && path.split('/').all(|part| part != "..")
}
