//! An overlay's writable folder. Its markers stop here, and never reach the store.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use prebake_api::{Changes, Entry, Result, SandboxSpec, fail};
use prebake_util::files::is_opaque;
use prebake_util::process;
use rustix::fs::{XattrFlags, lremovexattr, setxattr};

use super::layout::tree_folder;

/// Says why this sandbox must have copies of its trees, if that is known before an overlay is tried. Nothing is
/// remembered between sandboxes: a try costs little beside a copy, and one failure says little about the next.
pub(crate) fn why_no_overlay(spec: &SandboxSpec<'_>) -> Result<Option<String>> {
    // Without extended attributes an overlay mounts, but fails later.
    if let Err(error) = setxattr(spec.scratch, "user.prebake", b"", XattrFlags::empty()) {
        if let Some(shortage) = process::shortage(&error.into()) {
            fail!("cannot start a sandbox: {shortage}: {error}");
        }
        return Ok(Some(format!("the store's file system has no extended attributes ({error})")));
    }
    let has_copies =
        |snapshot: &Path| (0..spec.trees.len()).any(|index| tree_folder(snapshot, index, false).exists());
    let from_copies = spec.snapshot.is_some_and(has_copies);
    Ok(check_owner(spec).or_else(|| from_copies.then(|| "its snapshot was taken from copies".into())))
}

/// A sandbox has one user and one group, and an overlay cannot change the files of any other.
fn check_owner(spec: &SandboxSpec<'_>) -> Option<String> {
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
