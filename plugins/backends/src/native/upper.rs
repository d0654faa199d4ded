//! An overlay's writable folder. Its markers stop here, and never reach the store.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use prebake_api::{Changes, Entry, Result, SandboxSpec};
use rustix::fs::{XattrFlags, lremovexattr, setxattr};

use crate::snapshot::is_opaque;

/// Without extended attributes an overlay mounts, but fails later.
pub(crate) fn check_file_system(dir: &Path) -> Result<(), String> {
    setxattr(dir, "user.prebake", b"", XattrFlags::empty())
        .map_err(|error| format!("the store's file system has no extended attributes ({error})"))
}

/// A sandbox has one user and one group, and an overlay cannot change the files of any other.
pub(crate) fn check_owner(spec: &SandboxSpec<'_>) -> Option<String> {
    let own = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
    let mut layers = spec.trees.values().flat_map(|tree| tree.content.layers());
    layers
        .any(|layer| layer.dir.metadata().is_ok_and(|meta| (meta.uid(), meta.gid()) != own))
        .then(|| "the store's files belong to another user or group".into())
}

pub(super) fn changes(dir: PathBuf) -> Result<Changes> {
    let mut removed = Vec::new();
    for (path, Entry { source, meta, .. }) in Entry::list(&dir)? {
        if meta.file_type().is_char_device() {
            fs_err::remove_file(source)?;
            removed.push(path);
        } else if meta.is_file() {
            let _ = lremovexattr(&source, "user.overlay.origin");
        } else if is_opaque(&source) {
            removed.push(path);
        }
    }
    Ok(Changes { dir, removed })
}
