//! Splits what commands wrote to a `native` sandbox's root file system into the changes of each tree.
//!
//! The writes are in one folder of the host: an overlay's upper folder, or a copy of the whole root. Commands can put
//! links anywhere in that folder, and this code runs outside the sandbox. So it follows no link.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Changes, Content, Entry, Result};
use prebake_util::files;

use crate::overlay::{self, TreeMode};

/// The permission bits that let a folder's owner list and change it.
const OWNER_ACCESS: u32 = 0o700;

#[derive(Clone)]
pub(crate) struct RootWrites {
    pub folder: PathBuf,
    pub mode: TreeMode,
    /// The relative path of each tree that is part of the root file system, by name.
    pub trees: BTreeMap<String, PathBuf>,
    pub image: Option<ImageWrites>,
}

/// The tree at `/`. It gets the writes that belong to no other tree.
#[derive(Clone)]
pub(crate) struct ImageWrites {
    pub tree_name: String,
    pub content: Content,
    /// The relative paths of the temporary folders, and of the sandbox's own files and mounts.
    pub unstored_paths: Vec<PathBuf>,
}

/// What the folder of writes has at one path.
struct Written {
    /// The entry on the host. It is `None` if nothing was written at the path.
    path: Option<PathBuf>,
    /// Whether the stored content at the path is gone from the sandbox.
    replaces_stored: bool,
}

impl RootWrites {
    /// Returns the changes to the tree `name` so far. Their folder may hold an overlay's whiteouts. `empty_folder` is
    /// created, and stands in for the tree's folder if there is none.
    pub fn changes_of(&self, name: &str, empty_folder: PathBuf) -> Result<Option<Changes>> {
        let Some(path) = self.trees.get(name) else { return Ok(None) };
        let written = self.look_up(path)?;
        let dir = match written.path.filter(|path| !path.is_symlink() && path.is_dir()) {
            Some(dir) => dir,
            None => fs_err::create_dir_all(&empty_folder).map(|()| empty_folder)?,
        };
        Ok(Some(if written.replaces_stored {
            Changes::replace_all(dir)
        } else {
            Changes { dir, removed: Vec::new() }
        }))
    }

    /// Returns the changes to each tree, by name. The sandbox must have ended. Its files are moved to `scratch`.
    pub fn into_changes(self, scratch: &Path) -> Result<BTreeMap<String, Changes>> {
        let mut all_changes = BTreeMap::new();
        for (index, name) in self.trees.keys().enumerate() {
            let dir = scratch.join(format!("changes-{index}"));
            let Some(written) = self.changes_of(name, dir.clone())? else { continue };
            fs_err::rename(&written.dir, &dir)?;
            let mut changes = match self.mode {
                TreeMode::Overlay => overlay::into_changes(dir)?,
                TreeMode::Copy => Changes { dir, removed: Vec::new() },
            };
            changes.removed.extend(written.removed);
            all_changes.insert(name.clone(), changes);
        }
        if let Some(image) = &self.image {
            all_changes.insert(image.tree_name.clone(), self.image_changes(image, scratch)?);
        }
        Ok(all_changes)
    }

    fn image_changes(&self, image: &ImageWrites, scratch: &Path) -> Result<Changes> {
        let unstored_paths: Vec<_> = image.unstored_paths.iter().chain(self.trees.values()).collect();
        for (index, path) in unstored_paths.iter().enumerate() {
            if let Some(written) = self.look_up(path)?.path {
                fs_err::rename(written, scratch.join(format!("unstored-{index}")))?;
            }
            self.remove_empty_parents(path)?;
        }
        if self.mode == TreeMode::Overlay {
            return overlay::into_changes(self.folder.clone());
        }
        let copied = Entry::list_making_readable(&self.folder)?;
        let is_unstored = |path: &Path| {
            unstored_paths.iter().any(|other| path.starts_with(other) || other.starts_with(path))
        };
        let stored_paths = image.content.entries()?.into_keys();
        let removed = stored_paths.filter(|path| !copied.contains_key(path) && !is_unstored(path)).collect();
        Ok(Changes { dir: self.folder.clone(), removed })
    }

    /// Removes the folders above `path` that hold nothing. They were only created to hold `path`.
    fn remove_empty_parents(&self, path: &Path) -> Result<()> {
        for parent in path.ancestors().skip(1).filter(|parent| files::is_below(parent)) {
            if let Some(folder) = self.look_up(parent)?.path
                && (files::is_opaque(&folder) || std::fs::remove_dir(folder).is_err())
            {
                break;
            }
        }
        Ok(())
    }

    /// Walks to the relative `path`, and gives the owner access to each folder on the way.
    fn look_up(&self, path: &Path) -> Result<Written> {
        let mut current = self.folder.clone();
        let mut replaces_stored = self.mode == TreeMode::Copy;
        let mut names = path.iter();
        loop {
            let meta = match fs_err::symlink_metadata(&current) {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    return Ok(Written { path: None, replaces_stored });
                }
                meta => meta?,
            };
            if meta.is_dir() && meta.mode() & OWNER_ACCESS != OWNER_ACCESS {
                files::set_mode(&current, meta.mode() | OWNER_ACCESS)?;
            }
            replaces_stored |= !meta.is_dir() || files::is_opaque(&current);
            match names.next() {
                None => return Ok(Written { path: Some(current), replaces_stored }),
                Some(name) if meta.is_dir() => current.push(name),
                Some(_) => return Ok(Written { path: None, replaces_stored }),
            }
        }
    }
}
