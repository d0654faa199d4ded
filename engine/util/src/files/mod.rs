//! File operations that every crate must do in the same way: atomic writes, locks, removal, and checks of paths.

mod atomic;
mod links;
mod locks;

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path};

use rustix::fs::{Access, AtFlags, CWD, Timespec, Timestamps};
use rustix::io::Errno;

pub use self::atomic::{
    has_same_content, remove_partial_files, sync, sync_file_system_of, write, write_atomically_with,
};
pub use self::links::{resolve_in_root, resolve_parent_in_root};
pub use self::locks::{Lock, lock, lock_shared, try_lock};
use crate::walk::walk;
use crate::{CancelToken, Result};

/// The modification time of files in prebake's store (its on-disk cache), in seconds since 1970. It is the start of
/// 2020. Giving all files the same time lets equal files be stored once, as hard links.
pub const STORED_MTIME: i64 = 1_577_836_800;

/// A file whose modification time is in this range keeps that time when it is stored. Any other file gets
/// [`STORED_MTIME`].
pub const STORED_MTIME_RANGE: std::ops::Range<i64> = STORED_MTIME..STORED_MTIME + 86_400;

/// The extended attribute by which overlayfs marks a folder that was removed and made again.
pub const OPAQUE_XATTR: &str = "user.overlay.opaque";

const MAX_REMOVE_RETRIES: u32 = 10;

/// Writes a new file in place of any file or link at `path`. The write is not atomic, so it suits temporary files.
pub fn replace(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs_err::create_dir_all(parent_folder(path))?;
    let _ = std::fs::remove_file(path);
    Ok(fs_err::File::create_new(path)?.write_all(content.as_ref())?)
}

/// Returns the folder that holds `path`, which is `.` for a bare file name.
fn parent_folder(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// Removes a folder and its content, if the folder exists. This works at any depth of nesting, and even on folders that
/// lack read or write permission.
pub fn remove_all(dir: &Path) -> io::Result<()> {
    let mut retries = 0;
    while let Err(error) = try_remove_all(dir) {
        match Errno::from_io_error(&error) {
            Some(Errno::NOENT) => break,
            // A dying process may have just created another file in the folder, or other threads may have used up the
            // file descriptors for a moment.
            Some(Errno::NOTEMPTY | Errno::MFILE | Errno::NFILE) if retries < MAX_REMOVE_RETRIES => {
                retries += 1
            }
            _ => {
                return Err(io::Error::new(
                    error.kind(),
                    format!("cannot remove {}: {error}", dir.display()),
                ));
            }
        }
        std::thread::sleep(CancelToken::POLL_INTERVAL);
    }
    Ok(())
}

fn try_remove_all(dir: &Path) -> io::Result<()> {
    if dir.symlink_metadata()?.is_symlink() {
        return std::fs::remove_file(dir);
    }
    walk(dir, Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK, |entry| {
        let flags = if entry.is_folder { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        match rustix::fs::unlinkat(entry.parent, entry.name, flags) {
            Err(Errno::NOENT) => Ok(()),
            result => Ok(result?),
        }
    })?;
    std::fs::remove_dir(dir)
}

/// Returns whether this folder of an overlayfs layer hides the folder of the same name in the layers below.
pub fn is_opaque(dir: &Path) -> bool {
    let mut value = [0];
    rustix::fs::lgetxattr(dir, OPAQUE_XATTR, &mut value).is_ok() && value == *b"y"
}

/// Sets the permission bits, as `chmod` does.
pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    fs_err::set_permissions(path, Permissions::from_mode(mode))
}

/// Sets the modification time, in seconds since 1970, without following a symbolic link.
pub fn set_mtime(path: &Path, seconds: i64) -> io::Result<()> {
    let time = Timespec { tv_sec: seconds, tv_nsec: 0 };
    let times = Timestamps { last_access: time, last_modification: time };
    Ok(rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}

/// Returns whether `path` is relative and not empty, has no `..`, and has no leading `./`. Joined to a folder,
/// such a path is strictly below that folder.
pub fn is_below(path: &Path) -> bool {
    path != Path::new("") && path.components().all(|part| matches!(part, Component::Normal(_)))
}

/// Returns whether joining `path` to a folder gives that folder or something inside it. Unlike [`is_below`], this
/// check allows `.` and `./name`.
pub fn stays_inside(path: &str) -> bool {
    let is_relative = !path.is_empty() && !path.starts_with('/');
    is_relative && !path.contains('\0') && path.split('/').all(|part| part != "..")
}
