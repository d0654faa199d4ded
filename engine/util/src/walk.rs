//! A walk over a folder that untrusted code has filled, and may still be changing.
//!
//! The walk follows no link, builds no path, does not recurse and holds at most three file descriptors, so a tree
//! of any depth is safe. `walkdir` and the standard library each fail on one of those points.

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

const FOLDER: OFlags = OFlags::DIRECTORY.union(OFlags::NOFOLLOW).union(OFlags::CLOEXEC);

/// An entry that the walk has found.
pub struct Found<'a> {
    pub parent: BorrowedFd<'a>,
    pub name: &'a CStr,
    pub is_folder: bool,
}

/// A folder between the root and the present one.
struct Level {
    name: CString,
    stat: Stat,
    /// Whether the walk changed the folder's mode to get in, and so must change it back.
    unlocked: bool,
    unvisited: Vec<CString>,
}

/// Calls `visit` for everything below `root`, and for a folder after its content. A folder that denies its owner
/// `access` is unlocked for as long as the walk is inside. What moves or vanishes meanwhile is skipped.
///
/// The first error of `visit` ends the walk, which still locks the folders again on its way out.
pub fn walk(
    root: &Path,
    access: Access,
    mut visit: impl FnMut(Found<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let mut buffer = vec![MaybeUninit::uninit(); 16 << 10];
    let (mut current, mut level) = enter(CWD, &CString::new(root.as_os_str().as_bytes())?, access)?;
    let mut result = visit_files(&current, &mut buffer, &mut visit).map(|names| level.unvisited = names);
    let mut levels = vec![level];
    while let Some(mut level) = levels.pop() {
        if result.is_ok()
            && let Some(name) = level.unvisited.pop()
        {
            levels.push(level);
            match enter(current.as_fd(), &name, access) {
                Ok((folder, mut inner)) => {
                    current = folder;
                    result =
                        visit_files(&current, &mut buffer, &mut visit).map(|names| inner.unvisited = names);
                    levels.push(inner);
                }
                Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => {}
                Err(Errno::ACCESS | Errno::PERM) => {
                    result = visit(Found { parent: current.as_fd(), name: &name, is_folder: true });
                }
                Err(error) => result = Err(error.into()),
            }
            continue;
        }
        let parent = levels.last().and_then(|parent| reopen(current.as_fd(), c"..", parent).ok());
        if level.unlocked {
            let _ = fchmod(&current, Mode::from_raw_mode(level.stat.st_mode));
        }
        if let Some(parent) = parent {
            current = parent;
            if result.is_ok() {
                result = visit(Found { parent: current.as_fd(), name: &level.name, is_folder: true });
            }
        } else if !levels.is_empty() {
            current = descend_again(&mut levels)?;
        }
    }
    result
}

/// Visits all that is not a folder, and returns the names of the folders.
fn visit_files(
    folder: &OwnedFd,
    buffer: &mut [MaybeUninit<u8>],
    visit: &mut impl FnMut(Found<'_>) -> io::Result<()>,
) -> io::Result<Vec<CString>> {
    let mut folders = Vec::new();
    let mut entries = RawDir::new(folder, buffer);
    while let Some(entry) = entries.next() {
        let entry = match entry {
            Err(Errno::NOENT) => break,
            other => other?,
        };
        let name = entry.file_name();
        let is_folder = match entry.file_type() {
            FileType::Unknown => statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)
                .is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode).is_dir()),
            known => known.is_dir(),
        };
        if !is_folder {
            visit(Found { parent: folder.as_fd(), name, is_folder })?;
        } else if name != c"." && name != c".." {
            folders.push(name.to_owned());
        }
    }
    Ok(folders)
}

fn enter(parent: BorrowedFd<'_>, name: &CStr, access: Access) -> Result<(OwnedFd, Level), Errno> {
    let (folder, is_readable) = match openat(parent, name, FOLDER, Mode::empty()) {
        Err(Errno::ACCESS) => (openat(parent, name, FOLDER | OFlags::PATH, Mode::empty())?, false),
        other => (other?, true),
    };
    let stat = fstat(&folder)?;
    let is_locked =
        stat.st_mode & 0o700 != 0o700 && accessat(&folder, c".", access, AtFlags::EACCESS).is_err();
    if is_locked {
        // The mode is set through the descriptor, since the name may be a link by now.
        chmod(format!("/proc/self/fd/{}", folder.as_raw_fd()), Mode::from_raw_mode(stat.st_mode | 0o700))?;
    }
    let folder = if is_readable { folder } else { openat(&folder, c".", FOLDER, Mode::empty())? };
    Ok((folder, Level { name: name.to_owned(), stat, unlocked: is_locked, unvisited: Vec::new() }))
}

/// Opens `name` if it is still the folder of `level`.
fn reopen(parent: BorrowedFd<'_>, name: &CStr, level: &Level) -> Result<OwnedFd, Errno> {
    let folder = openat(parent, name, FOLDER, Mode::empty())?;
    let stat = fstat(&folder)?;
    let is_same = stat.st_dev == level.stat.st_dev && stat.st_ino == level.stat.st_ino;
    if is_same { Ok(folder) } else { Err(Errno::NOENT) }
}

/// Finds the way back from the root after a folder was moved, and drops the levels that are no longer there.
fn descend_again(levels: &mut Vec<Level>) -> io::Result<OwnedFd> {
    let mut current = reopen(CWD, &levels[0].name, &levels[0])?;
    for depth in 1..levels.len() {
        match reopen(current.as_fd(), &levels[depth].name, &levels[depth]) {
            Ok(folder) => current = folder,
            Err(_) => {
                levels.truncate(depth);
                break;
            }
        }
    }
    Ok(current)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_is_moved_out_does_not_take_the_walk_with_it() {
        let site = tempfile::tempdir().unwrap();
        let root = site.path().join("root");
        for name in ["a", "b"] {
            std::fs::create_dir_all(root.join(name).join("inner")).unwrap();
            std::fs::write(root.join(name).join("inner").join(name), "").unwrap();
        }
        let mut files = Vec::new();
        walk(&root, Access::READ_OK, |found| {
            if !found.is_folder {
                let name = found.name.to_str().unwrap();
                std::fs::rename(root.join(name), site.path().join(name))?;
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
