//! Snapshots: exact copies of the files that a sandbox's commands can change, from which another sandbox can start.
//!
//! Unlike the files in prebake's cache, a snapshot keeps every file mode and modification time.

use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Explain, Result, SandboxSpec, fail};
use prebake_util::files;
use rustix::fs::{
    AtFlags, CWD, FileType, Mode, SeekFrom, Timespec, Timestamps, XattrFlags, lsetxattr, mknodat, seek,
    utimensat,
};
use rustix::io::Errno;

/// The name of the "private folder", which holds every file that a sandbox's commands can change. The private folder is
/// inside the sandbox's temporary ("scratch") folder. A snapshot holds a copy of the private folder.
pub(crate) const PRIVATE_FOLDER: &str = "own";

/// The deepest nesting of folders that a snapshot accepts, which bounds the recursion.
const MAX_DEPTH: usize = 200;

/// The longest path that a snapshot accepts, which is a little below Linux's `PATH_MAX`.
const MAX_PATH_BYTES: usize = 4000;

/// Returns the path of a tree's copy in a scratch folder or a snapshot. A tree is a folder that the sandbox mounts,
/// such as the checkout. `tree_index` is the tree's position among the sandbox's trees.
pub(crate) fn tree_copy_folder(scratch_or_snapshot: &Path, tree_index: usize) -> PathBuf {
    scratch_or_snapshot.join(PRIVATE_FOLDER).join(format!("copy-{tree_index}"))
}

/// Returns the path of the root file system in a scratch folder or a snapshot, for a sandbox that has no overlays.
pub(crate) fn root_copy_folder(scratch_or_snapshot: &Path) -> PathBuf {
    scratch_or_snapshot.join(PRIVATE_FOLDER).join("copy-root")
}

/// Creates a new sandbox's private folder. The folder is empty, unless the sandbox starts from a snapshot.
pub(crate) fn create_private_folder(spec: &SandboxSpec<'_>) -> Result<()> {
    match spec.snapshot {
        Some(snapshot) => {
            copy_private_folder(snapshot, spec.scratch, spec.cancel).explain("copying the snapshot")
        }
        None => Ok(fs_err::create_dir(spec.scratch.join(PRIVATE_FOLDER))?),
    }
}

/// Saves a snapshot of the sandbox that owns `scratch` into the folder `to`.
pub(crate) fn take(scratch: &Path, to: &Path, cancel: &CancelToken) -> Result<()> {
    copy_private_folder(scratch, to, cancel).explain("taking a snapshot")
}

/// Copies the private folder that is in `from` to the same name in `to`.
fn copy_private_folder(from: &Path, to: &Path, cancel: &CancelToken) -> Result<()> {
    let mut copier = Copier { cancel, first_copies: HashMap::new() };
    copier.copy(&from.join(PRIVATE_FOLDER), &to.join(PRIVATE_FOLDER), 0)
}

/// Copies a folder recursively. It keeps hard links and the holes of sparse files, so that the copy takes no more
/// disk space than the original.
struct Copier<'a> {
    cancel: &'a CancelToken,
    /// The first copy of each file that has several hard links, by the original's inode.
    first_copies: HashMap<u64, PathBuf>,
}

impl Copier<'_> {
    fn copy(&mut self, from: &Path, to: &Path, depth: usize) -> Result<()> {
        self.cancel.check()?;
        if depth > MAX_DEPTH || from.as_os_str().len().max(to.as_os_str().len()) > MAX_PATH_BYTES {
            fail!(
                "the sandbox's folders are nested too deeply: a path may have {MAX_DEPTH} parts and {MAX_PATH_BYTES} bytes"
            );
        }
        let meta = match fs_err::symlink_metadata(from) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            other => other?,
        };
        if meta.is_file() && meta.nlink() > 1 {
            // Linking fails if the first copy is in a folder of mode 000. The file is then copied again.
            let first_copy = self.first_copies.get(&meta.ino());
            if first_copy.is_some_and(|first_copy| std::fs::hard_link(first_copy, to).is_ok()) {
                return Ok(());
            }
            self.first_copies.insert(meta.ino(), to.to_owned());
        }
        if meta.is_symlink() {
            fs_err::os::unix::fs::symlink(fs_err::read_link(from)?, to)?;
        } else if meta.file_type().is_socket() {
            // A socket is useless without the process that listens on it.
            return Ok(());
        } else {
            // Inside the sandbox, root can read a file of any mode. This process is outside, and cannot.
            let read_bits = if meta.is_dir() { 0o500 } else { 0o400 };
            let is_unreadable = (meta.is_dir() || meta.is_file()) && meta.mode() & read_bits != read_bits;
            if is_unreadable {
                files::set_mode(from, meta.mode() | read_bits)?;
            }
            let copied = self.copy_content(from, to, &meta, depth);
            if is_unreadable {
                files::set_mode(from, meta.mode())?;
            }
            copied?;
            files::set_mode(to, meta.mode())?;
        }
        let time = Timespec { tv_sec: meta.mtime(), tv_nsec: meta.mtime_nsec() };
        let times = Timestamps { last_access: time, last_modification: time };
        Ok(utimensat(CWD, to, &times, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    fn copy_content(&mut self, from: &Path, to: &Path, meta: &Metadata, depth: usize) -> Result<()> {
        let has_holes = meta.len() > meta.blocks() * 512;
        if meta.is_file() && has_holes {
            copy_sparse(from, to, meta.len())?;
        } else if meta.is_file() {
            reflink_copy::reflink_or_copy(from, to)?;
        } else if meta.is_dir() {
            fs_err::create_dir(to)?;
            // In an overlay file system, an opaque folder hides the folder of the same name in the layers below.
            if files::is_opaque(from) {
                lsetxattr(to, files::OPAQUE_XATTR, b"y", XattrFlags::empty())?;
            }
            // The names are read first, so that the recursion does not keep one descriptor open per level.
            let names = fs_err::read_dir(from)?.map(|entry| Ok(entry?.file_name()));
            for name in names.collect::<Result<Vec<_>>>()? {
                self.copy(&from.join(&name), &to.join(&name), depth + 1)?;
            }
        } else {
            // This is a named pipe, or the device file with which an overlay marks a deleted path.
            mknodat(CWD, to, FileType::from_raw_mode(meta.mode()), Mode::empty(), 0)?;
        }
        Ok(())
    }
}

/// Copies only the parts of a file that hold data, and leaves holes between them.
fn copy_sparse(from: &Path, to: &Path, length: u64) -> Result<()> {
    if reflink_copy::reflink(from, to).is_ok() {
        return Ok(());
    }
    let source: File = fs_err::File::open(from)?.into();
    let mut target: File = fs_err::File::create(to)?.into();
    let mut end = 0;
    loop {
        let start = match seek(&source, SeekFrom::Data(end)) {
            // No more data follows.
            Err(Errno::NXIO) => return Ok(target.set_len(length)?),
            other => other?,
        };
        end = seek(&source, SeekFrom::Hole(start))?;
        seek(&source, SeekFrom::Start(start))?;
        seek(&target, SeekFrom::Start(start))?;
        std::io::copy(&mut (&source).take(end - start), &mut target)?;
    }
}
