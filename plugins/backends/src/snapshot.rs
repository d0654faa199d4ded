//! Exact copies of a sandbox's own files. Unlike a layer, they keep every mode and time.

use std::fs::Metadata;
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use prebake_api::{Explain, Result, SandboxSpec, Watch, files};
use rustix::fs::{
    AtFlags, CWD, FileType, Mode, Timespec, Timestamps, XattrFlags, lgetxattr, lsetxattr, mknodat, utimensat,
};

/// The folder of a sandbox's scratch that holds all that its commands can change.
pub(crate) const OWN: &str = "own";

/// The mark on an overlay's folder that hides the folder below.
const OPAQUE: &str = "user.overlay.opaque";

pub(crate) fn is_opaque(dir: &Path) -> bool {
    let mut flag = [0];
    lgetxattr(dir, OPAQUE, &mut flag).is_ok() && flag == *b"y"
}

/// Gives a new sandbox the files of its snapshot, if it has one.
pub(crate) fn restore(spec: &SandboxSpec<'_>) -> Result<()> {
    let own = spec.scratch.join(OWN);
    match spec.snapshot {
        Some(snapshot) => copy(&snapshot.join(OWN), &own, spec.watch).explain("copying the snapshot"),
        None => Ok(fs_err::create_dir(own)?),
    }
}

pub(crate) fn take(scratch: &Path, to: &Path, watch: &Watch) -> Result<()> {
    copy(&scratch.join(OWN), &to.join(OWN), watch).explain("taking a snapshot")
}

fn copy(from: &Path, to: &Path, watch: &Watch) -> Result<()> {
    watch.check()?;
    let meta = match fs_err::symlink_metadata(from) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        other => other?,
    };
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
        let copied = copy_content(from, to, &meta, watch);
        if is_closed {
            files::set_mode(from, meta.mode())?;
        }
        copied?;
        files::set_mode(to, meta.mode())?;
    }
    let time = Timespec { tv_sec: meta.mtime(), tv_nsec: meta.mtime_nsec() };
    Ok(utimensat(
        CWD,
        to,
        &Timestamps { last_access: time, last_modification: time },
        AtFlags::SYMLINK_NOFOLLOW,
    )?)
}

fn copy_content(from: &Path, to: &Path, meta: &Metadata, watch: &Watch) -> Result<()> {
    if meta.is_file() {
        reflink_copy::reflink_or_copy(from, to)?;
    } else if meta.is_dir() {
        fs_err::create_dir(to)?;
        if is_opaque(from) {
            lsetxattr(to, OPAQUE, b"y", XattrFlags::empty())?;
        }
        for entry in fs_err::read_dir(from)? {
            let entry = entry?;
            copy(&entry.path(), &to.join(entry.file_name()), watch)?;
        }
    } else {
        // A pipe, or an overlay's mark for a deleted file.
        mknodat(CWD, to, FileType::from_raw_mode(meta.mode()), Mode::empty(), 0)?;
    }
    Ok(())
}
