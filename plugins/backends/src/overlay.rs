//! Linux's overlay file system: whether a sandbox can use it, and how to read what commands wrote to it.
//!
//! An overlay shows read-only layers with one writable "upper" folder on top. It records a deleted path as a "whiteout"
//! (a character device), and a replaced folder as "opaque" (an extended attribute). prebake caches layers in its
//! "store". Whiteouts and opaque folders are kept out of the store, so that backends without overlays can use the
//! stored layers too.
//!
//! A "tree" is a named folder of a sandbox, such as the checkout. Several trees may share one overlay.

use std::ffi::OsString;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use prebake_api::{Changes, Content, Entry, Result, SandboxSpec, fail};
use prebake_util::{files, process};
use rustix::fs::{CWD, FileType, Mode, XattrFlags, lremovexattr, mknodat, setxattr};
use rustix::process::{getegid, geteuid};
use serde::{Deserialize, Serialize};

use crate::snapshot::{root_copy_folder, tree_copy_folder};

/// How a tree of stored layers is made writable.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TreeMode {
    Overlay,
    Copy,
}

/// The folders that one overlay mount is made of.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Overlay {
    /// The read-only content, with the lowest first.
    pub stacks: Vec<LayerStack>,
    pub upper: PathBuf,
    /// The empty folder that the kernel needs for its own temporary files.
    pub work: PathBuf,
}

/// The stored content of one tree.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LayerStack {
    /// The layers, with the lowest first.
    pub layers: Vec<PathBuf>,
    /// The paths in the layers that must appear deleted. Unlike `PathBuf`, `OsString` serializes any file name.
    pub hidden_paths: Vec<OsString>,
}

impl LayerStack {
    pub fn of(content: &Content) -> Self {
        let layers = content.layers().iter().map(|layer| layer.dir.clone()).collect();
        Self { layers, hidden_paths: content.hidden().iter().map(OsString::from).collect() }
    }

    /// Returns a stack that shows `content` at the relative `path`, or `None` if its layers cannot be moved there.
    pub fn nested(content: &Content, path: &Path) -> Option<Self> {
        let layers = content.layers().iter().map(|layer| layer.nested_at(path)).collect::<Option<_>>()?;
        Some(Self {
            layers,
            hidden_paths: content.hidden().iter().map(|hidden| path.join(hidden).into()).collect(),
        })
    }
}

impl Overlay {
    /// Returns the read-only folders to mount, with the lowest first. The hidden paths of a stack become an extra layer
    /// of whiteouts, which is created below the unused path `temp_path`.
    pub fn lower_folders(&self, temp_path: &Path) -> io::Result<Vec<PathBuf>> {
        let mut folders = Vec::new();
        for (index, stack) in self.stacks.iter().enumerate() {
            folders.extend_from_slice(&stack.layers);
            // The kernel needs at least one layer.
            if stack.hidden_paths.is_empty() && !folders.is_empty() {
                continue;
            }
            let whiteouts = temp_path.join(index.to_string());
            fs::create_dir_all(&whiteouts)?;
            for path in stack.hidden_paths.iter().map(|path| whiteouts.join(path)) {
                fs::create_dir_all(path.parent().unwrap_or(&whiteouts))?;
                mknodat(CWD, &path, FileType::CharacterDevice, Mode::empty(), 0)?;
            }
            folders.push(whiteouts);
        }
        Ok(folders)
    }
}

/// Returns why this sandbox cannot use overlays, if that is known without mounting one.
///
/// This does not look at whether an earlier sandbox failed to mount its overlays. The next mount may still work, and
/// trying is much cheaper than the fallback, which copies the layers.
pub(crate) fn find_problem(spec: &SandboxSpec<'_>) -> Result<Option<String>> {
    // Without extended attributes an overlay mounts, but fails later.
    if let Err(error) = setxattr(spec.scratch, "user.prebake", b"", XattrFlags::empty()) {
        if let Some(shortage) = process::exhausted_resource(&error.into()) {
            fail!("cannot start a sandbox: {shortage}: {error}");
        }
        return Ok(Some(format!("the store's file system has no extended attributes ({error})")));
    }
    // A sandbox has one user and one group, and its overlay cannot change files that another user or group owns.
    let current_ids = (geteuid().as_raw(), getegid().as_raw());
    for layer in spec.trees.values().flat_map(|tree| tree.content.layers()) {
        if layer.dir.metadata().is_ok_and(|meta| (meta.uid(), meta.gid()) != current_ids) {
            return Ok(Some("the store's files belong to another user or group".into()));
        }
    }
    // A snapshot of a sandbox that used full copies instead of overlays cannot be restored as an overlay.
    let has_copies = |snapshot| {
        root_copy_folder(snapshot).exists()
            || (0..spec.trees.len()).any(|index| tree_copy_folder(snapshot, index).exists())
    };
    if spec.snapshot.is_some_and(has_copies) {
        return Ok(Some("its snapshot was taken from copies".into()));
    }
    Ok(None)
}

/// Turns an upper folder into [`Changes`], which need no overlay to be read. Whiteouts and opaque folders become a list
/// of removed paths.
pub(crate) fn into_changes(upper: PathBuf) -> Result<Changes> {
    let mut removed = Vec::new();
    for (path, Entry { source, meta, .. }) in Entry::list_making_readable(&upper)? {
        if meta.file_type().is_char_device() {
            fs_err::remove_file(source)?;
            removed.push(path);
        } else if meta.is_file() {
            // The kernel sets this attribute on each file that it copies up from a lower layer.
            let _ = lremovexattr(&source, "user.overlay.origin");
        } else if files::is_opaque(&source) {
            removed.push(path);
        }
    }
    Ok(Changes { dir: upper, removed })
}
