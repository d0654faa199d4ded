//! Creates a sandbox's "skeleton": its own small files and links, and an empty file or folder for each mount.
//!
//! The skeleton is the top read-only layer of the root overlay, and lies in memory. So starting a sandbox writes nothing
//! to the overlay's writable layer, and that layer holds only what commands have changed.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use prebake_util::files;

use crate::layout::LayoutEntry;

/// Creates the file, the link or the mount point for `entry`, at `path` below the folder `root`.
pub(super) fn create_entry(entry: &LayoutEntry, root: &Path, path: &Path) -> io::Result<()> {
    let destination = destination(entry, root, path)?;
    if entry.is_folder() {
        fs::create_dir_all(&destination)?;
    } else {
        fs::create_dir_all(destination.parent().unwrap_or(root))?;
    }
    match entry {
        LayoutEntry::Folder { mode } => files::set_mode(&destination, *mode),
        LayoutEntry::Symlink(target) => symlink(target, destination),
        LayoutEntry::Alias { mount_path, .. } => symlink(mount_path, destination),
        LayoutEntry::File(content) => {
            // A copied root may have a link here, which could lead to a file of the host.
            let _ = fs::remove_file(&destination);
            fs::write(destination, content)
        }
        // This is the mount point for a file.
        _ if destination.symlink_metadata().is_err() => File::create_new(destination).map(drop),
        _ => Ok(()),
    }
}

/// Resolves the links in `path` as if `root` were already the root folder. The kernel's own resolution would follow an
/// absolute link to the host's files. A link at the end of `path` is followed only for a folder.
pub(super) fn destination(entry: &LayoutEntry, root: &Path, path: &Path) -> io::Result<PathBuf> {
    Ok(root.join(entry.resolve(path, |path| fs::read_link(root.join(path)).ok())?))
}
