//! Lets commands rename a folder that comes from an overlay's read-only layers.
//!
//! The kernel refuses such a rename with `EXDEV`. So the seccomp filter holds each rename, and the resident process
//! looks at it first. If the kernel refuses the folder, a child process replaces it with a copy in the overlay's
//! writable layer. The command's own call then goes on, and succeeds.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use prebake_util::files;
use rustix::io::Errno;
use rustix::process::{geteuid, getpid};
use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities};

use crate::seccomp::{HeldRename, PathArgument, RenameAnswer, RenameListener, rename_unfiltered};
use crate::syscalls;

const MAX_PATH_BYTES: usize = libc::PATH_MAX as usize;

/// Answers the rename that `listener` holds. The caller must have a single thread, and must reap its children.
#[allow(unsafe_code)]
pub(super) fn answer_next(listener: &RenameListener) {
    let Ok(rename) = listener.receive() else { return };
    let Some([from, to]) = paths_if_folder(&rename) else {
        return listener.answer(&rename, RenameAnswer::Continue);
    };
    // A large folder takes long to copy, so a child process does the work.
    // SAFETY: the caller has a single thread.
    match unsafe { syscalls::fork() } {
        Ok(Some(_)) => {}
        Ok(None) => {
            listener.answer(&rename, rename_folder(&from, &to, rename.flags));
            std::process::exit(0);
        }
        Err(_) => listener.answer(&rename, RenameAnswer::Continue),
    }
}

/// Returns the old and the new path as this process can reach them, if the old path is a folder.
fn paths_if_folder(rename: &HeldRename) -> Option<[PathBuf; 2]> {
    let caller = PathBuf::from(format!("/proc/{}", rename.thread_id));
    let memory = File::open(caller.join("mem")).ok()?;
    let read_path = |argument: &PathArgument| {
        let mut buffer = [0; MAX_PATH_BYTES];
        let length = memory.read_at(&mut buffer, argument.address).ok()?;
        let text = std::ffi::CStr::from_bytes_until_nul(&buffer[..length]).ok()?;
        let path = Path::new(OsStr::from_bytes(text.to_bytes()));
        let start = argument.folder_fd.map_or("cwd".into(), |fd| format!("fd/{fd}"));
        // An absolute path replaces what it is joined to.
        Some(caller.join(start).join(path))
    };
    let from =
        read_path(&rename.from).filter(|path| path.symlink_metadata().is_ok_and(|meta| meta.is_dir()))?;
    // In a mount namespace that a command has made, the same path may be another folder.
    let mount_namespace = |process: &Path| fs::read_link(process.join("ns/mnt")).ok();
    if mount_namespace(&caller)? != mount_namespace(Path::new("/proc/self"))? {
        return None;
    }
    Some([from, read_path(&rename.to)?])
}

fn rename_folder(from: &Path, to: &Path, flags: u32) -> RenameAnswer {
    let Err(error) = with_rights_of_commands(|| rename_unfiltered(from, to, flags)) else {
        return RenameAnswer::Done;
    };
    let device = |path: Option<&Path>| Some(path?.metadata().ok()?.dev());
    if Errno::from_io_error(&error) == Some(Errno::XDEV) && device(Some(from)) == device(to.parent()) {
        // After an error here, the command gets `EXDEV` from the kernel.
        let _ = fs::canonicalize(from).and_then(|folder| replace_with_copy(&folder));
    }
    RenameAnswer::Continue
}

/// Does `work` with no capabilities, unless commands run as root. File permissions then apply as they do to commands.
fn with_rights_of_commands(work: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    if geteuid().is_root() {
        return work();
    }
    let all = capabilities(None)?;
    set_capabilities(None, CapabilitySets { effective: CapabilitySet::empty(), ..all })?;
    let result = work();
    set_capabilities(None, all)?;
    result
}

/// Replaces `folder` with a new folder of the same content. If the copy cannot be made, `folder` stays as it is.
fn replace_with_copy(folder: &Path) -> io::Result<()> {
    let copy = folder.with_file_name(format!(".prebake-rename-{}", getpid().as_raw_nonzero()));
    if let Err(error) = link_recursively(folder, &copy, folder.metadata()?.dev()) {
        return files::remove_all(&copy).and(Err(error));
    }
    files::remove_all(folder)?;
    rename_unfiltered(&copy, folder, 0)
}

/// Creates `to` with a hard link to each file below `from`. Fails at anything that is mounted there.
fn link_recursively(from: &Path, to: &Path, device: u64) -> io::Result<()> {
    let meta = from.symlink_metadata()?;
    if !meta.is_dir() {
        return fs::hard_link(from, to);
    }
    if meta.dev() != device {
        return Err(Errno::XDEV.into());
    }
    fs::create_dir(to)?;
    let names = fs::read_dir(from)?.map(|entry| Ok(entry?.file_name()));
    for name in names.collect::<io::Result<Vec<_>>>()? {
        link_recursively(&from.join(&name), &to.join(&name), device)?;
    }
    files::set_mode(to, meta.mode())?;
    files::set_mtime(to, meta.mtime())
}
