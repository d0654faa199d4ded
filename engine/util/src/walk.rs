//! Walks a folder that untrusted code has written to. That code may still be changing the folder during the walk.
//!
//! The walk follows no symbolic link, builds no full paths, does not recurse, and holds at most three file descriptors.
//! So it is safe for folders of any depth. Neither `walkdir` nor the standard library has all of these properties.

use std::ffi::{CStr, CString};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{
    Access, AtFlags, CWD, FileType, Mode, OFlags, RawDir, Stat, accessat, chmod, fchmod, fstat, openat,
    statat,
};
use rustix::io::Errno;

const OPEN_FOLDER: OFlags = OFlags::DIRECTORY.union(OFlags::NOFOLLOW).union(OFlags::CLOEXEC);

/// A file, link or folder that the walk has found.
pub struct WalkEntry<'a> {
    /// The open folder that holds the entry, for calls such as `statat` and `unlinkat`.
    pub parent: BorrowedFd<'a>,
    pub name: &'a CStr,
    pub is_folder: bool,
}

/// One folder on the path from the root to where the walk is.
struct Level {
    name: CString,
    /// The folder's identity and mode when the walk entered it.
    stat: Stat,
    /// Whether the walk changed the folder's mode to get in, and so must change it back.
    was_unlocked: bool,
    /// The subfolders that the walk has yet to enter.
    unvisited: Vec<CString>,
}

/// Calls `visit` for everything below `root`. A folder is visited after its content. Entries that move or vanish during
/// the walk are skipped.
///
/// `access` is the permission that the caller needs on each folder. If a folder's mode denies it, the walk *unlocks*
/// the folder: the owner gets all permissions until the walk leaves the folder.
///
/// The first error of `visit` ends the walk. The modes of unlocked folders are restored even then.
pub fn walk(
    root: &Path,
    access: Access,
    mut visit: impl FnMut(WalkEntry<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let mut buffer = vec![MaybeUninit::uninit(); 16 << 10];
    let (mut current, mut root_level) = enter(CWD, &CString::new(root.as_os_str().as_bytes())?, access)?;
    let mut result = visit_files(&current, &mut root_level, &mut buffer, &mut visit);
    let mut levels = vec![root_level];
    while let Some(mut level) = levels.pop() {
        if result.is_ok()
            && let Some(name) = level.unvisited.pop()
        {
            // Go down into the next subfolder.
            levels.push(level);
            match enter(current.as_fd(), &name, access) {
                Ok((subfolder, mut sublevel)) => {
                    current = subfolder;
                    result = visit_files(&current, &mut sublevel, &mut buffer, &mut visit);
                    levels.push(sublevel);
                }
                // The subfolder has been removed, or replaced by a file or a link.
                Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => {}
                // The subfolder cannot be opened or unlocked, so it is visited without its content.
                Err(Errno::ACCESS | Errno::PERM) => {
                    result = visit(WalkEntry { parent: current.as_fd(), name: &name, is_folder: true });
                }
                Err(error) => result = Err(error.into()),
            }
            continue;
        }
        // This folder is done, so go up to its parent. If the folder has been moved, `..` is some other folder.
        // `reopen` then fails, and the walk opens the parent again by going down from the root.
        let parent = levels.last().and_then(|parent| reopen(current.as_fd(), c"..", parent).ok());
        if level.was_unlocked {
            let _ = fchmod(&current, Mode::from_raw_mode(level.stat.st_mode));
        }
        if let Some(parent) = parent {
            current = parent;
            if result.is_ok() {
                result = visit(WalkEntry { parent: current.as_fd(), name: &level.name, is_folder: true });
            }
        } else if !levels.is_empty() {
            current = reopen_from_root(&mut levels)?;
        }
    }
    result
}

/// Visits the entries of `folder` that are not folders, and adds its subfolders to `level`.
fn visit_files(
    folder: &OwnedFd,
    level: &mut Level,
    buffer: &mut [MaybeUninit<u8>],
    visit: &mut impl FnMut(WalkEntry<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let mut entries = RawDir::new(folder, buffer);
    while let Some(entry) = entries.next() {
        let entry = match entry {
            Err(Errno::NOENT) => break,
            entry => entry?,
        };
        let name = entry.file_name();
        let is_folder = match entry.file_type() {
            FileType::Unknown => statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)
                .is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode).is_dir()),
            file_type => file_type.is_dir(),
        };
        if !is_folder {
            visit(WalkEntry { parent: folder.as_fd(), name, is_folder })?;
        } else if name != c"." && name != c".." {
            level.unvisited.push(name.to_owned());
        }
    }
    Ok(())
}

/// Opens the folder `name` for reading, and unlocks it if its mode denies `access`.
fn enter(parent: BorrowedFd<'_>, name: &CStr, access: Access) -> Result<(OwnedFd, Level), Errno> {
    let (folder, is_readable) = match openat(parent, name, OPEN_FOLDER, Mode::empty()) {
        Err(Errno::ACCESS) => (openat(parent, name, OPEN_FOLDER | OFlags::PATH, Mode::empty())?, false),
        opened => (opened?, true),
    };
    let stat = fstat(&folder)?;
    let is_locked =
        stat.st_mode & 0o700 != 0o700 && accessat(&folder, c".", access, AtFlags::EACCESS).is_err();
    if is_locked {
        // The mode is set through the descriptor, because the folder may have been replaced by a symbolic link after it
        // was opened.
        chmod(format!("/proc/self/fd/{}", folder.as_raw_fd()), Mode::from_raw_mode(stat.st_mode | 0o700))?;
    }
    let folder = if is_readable { folder } else { openat(&folder, c".", OPEN_FOLDER, Mode::empty())? };
    Ok((folder, Level { name: name.to_owned(), stat, was_unlocked: is_locked, unvisited: Vec::new() }))
}

/// Opens `name`, and fails unless it is the same folder that `level` recorded.
fn reopen(parent: BorrowedFd<'_>, name: &CStr, level: &Level) -> Result<OwnedFd, Errno> {
    let folder = openat(parent, name, OPEN_FOLDER, Mode::empty())?;
    let stat = fstat(&folder)?;
    let is_same = stat.st_dev == level.stat.st_dev && stat.st_ino == level.stat.st_ino;
    if is_same { Ok(folder) } else { Err(Errno::NOENT) }
}

/// Opens the deepest of `levels` that can still be reached from the root, and drops the levels below that one.
fn reopen_from_root(levels: &mut Vec<Level>) -> io::Result<OwnedFd> {
    let mut current = reopen(CWD, &levels[0].name, &levels[0])?;
    for depth in 1..levels.len() {
        let Ok(folder) = reopen(current.as_fd(), &levels[depth].name, &levels[depth]) else {
            levels.truncate(depth);
            break;
        };
        current = folder;
    }
    Ok(current)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_is_moved_out_does_not_take_the_walk_with_it() {
        let outside = tempfile::tempdir().unwrap();
        let root = outside.path().join("root");
        for name in ["a", "b"] {
            std::fs::create_dir_all(root.join(name).join("inner")).unwrap();
            std::fs::write(root.join(name).join("inner").join(name), "").unwrap();
        }
        let mut files = Vec::new();
        walk(&root, Access::READ_OK, |found| {
            if !found.is_folder {
                let name = found.name.to_str().unwrap();
                std::fs::rename(root.join(name), outside.path().join(name))?;
                files.push(name.to_owned());
            }
            assert_ne!(found.name, c"root");
            Ok(())
        })
        .unwrap();
        files.sort();
        assert_eq!(files, ["a", "b"]);
    }
}
