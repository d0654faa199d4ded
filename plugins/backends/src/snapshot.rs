//! Exact copies of a sandbox's own files. Unlike a layer, they keep every mode and time.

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

/// The folder of a sandbox's scratch that holds all that its commands can change.
pub(crate) const OWN: &str = "own";

/// The deepest and the longest path that a snapshot takes. They bound the recursion, and keep within `PATH_MAX`.
const MAX_DEPTH: usize = 200;
const MAX_PATH: usize = 4000;

/// Gives a new sandbox the files of its snapshot, if it has one.
pub(crate) fn restore(spec: &SandboxSpec<'_>) -> Result<()> {
    match spec.snapshot {
        Some(snapshot) => copy_own(snapshot, spec.scratch, spec.cancel).explain("copying the snapshot"),
        None => Ok(fs_err::create_dir(spec.scratch.join(OWN))?),
    }
}

pub(crate) fn take(scratch: &Path, to: &Path, cancel: &CancelToken) -> Result<()> {
    copy_own(scratch, to, cancel).explain("taking a snapshot")
}

fn copy_own(from: &Path, to: &Path, cancel: &CancelToken) -> Result<()> {
    Copier { cancel, linked: HashMap::new() }.copy(&from.join(OWN), &to.join(OWN), 0)
}

/// A copy keeps hard links and holes, so that it takes no more of the disk than its original.
struct Copier<'a> {
    cancel: &'a CancelToken,
    /// The first copy of each file that has several names, by the original's inode.
    linked: HashMap<u64, PathBuf>,
}

impl Copier<'_> {
    fn copy(&mut self, from: &Path, to: &Path, depth: usize) -> Result<()> {
        self.cancel.check()?;
        if depth > MAX_DEPTH || from.as_os_str().len().max(to.as_os_str().len()) > MAX_PATH {
            fail!(
                "the sandbox's folders are nested too deeply: a path may have {MAX_DEPTH} parts and {MAX_PATH} bytes"
            );
        }
        let meta = match fs_err::symlink_metadata(from) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            other => other?,
        };
        if meta.is_file() && meta.nlink() > 1 {
            // The first copy may be out of reach by now, in a folder of mode 000.
            if self.linked.get(&meta.ino()).is_some_and(|first| std::fs::hard_link(first, to).is_ok()) {
                return Ok(());
            }
            self.linked.insert(meta.ino(), to.to_owned());
        }
        if meta.is_symlink() {
            fs_err::os::unix::fs::symlink(fs_err::read_link(from)?, to)?;
        } else if meta.file_type().is_socket() {
            return Ok(());
        } else {
            // A sandbox's root user can read a file of any mode; its owner outside cannot.
            let needed = if meta.is_dir() { 0o500 } else { 0o400 };
            let is_closed = (meta.is_dir() || meta.is_file()) && meta.mode() & needed != needed;
            if is_closed {
                files::set_mode(from, meta.mode() | needed)?;
            }
            let copied = self.copy_content(from, to, &meta, depth);
            if is_closed {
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
        if meta.is_file() && meta.len() > meta.blocks() * 512 {
            copy_sparse(from, to, meta.len())?;
        } else if meta.is_file() {
            reflink_copy::reflink_or_copy(from, to)?;
        } else if meta.is_dir() {
            fs_err::create_dir(to)?;
            if files::is_opaque(from) {
                lsetxattr(to, files::OPAQUE, b"y", XattrFlags::empty())?;
            }
            // The names are read first, so that no descriptor stays open for each level.
            let names = fs_err::read_dir(from)?.map(|entry| Ok(entry?.file_name()));
            for name in names.collect::<Result<Vec<_>>>()? {
                self.copy(&from.join(&name), &to.join(&name), depth + 1)?;
            }
        } else {
            // A pipe, or an overlay's mark for a deleted file.
            mknodat(CWD, to, FileType::from_raw_mode(meta.mode()), Mode::empty(), 0)?;
        }
        Ok(())
    }
}

fn copy_sparse(from: &Path, to: &Path, length: u64) -> Result<()> {
    if reflink_copy::reflink(from, to).is_ok() {
        return Ok(());
    }
    let source: File = fs_err::File::open(from)?.into();
    let mut target: File = fs_err::File::create(to)?.into();
    let mut end = 0;
    loop {
        let start = match seek(&source, SeekFrom::Data(end)) {
            Err(Errno::NXIO) => return Ok(target.set_len(length)?),
            other => other?,
        };
        end = seek(&source, SeekFrom::Hole(start))?;
        seek(&source, SeekFrom::Start(start))?;
        seek(&target, SeekFrom::Start(start))?;
        std::io::copy(&mut (&source).take(end - start), &mut target)?;
    }
}
