//! Converts the folder paths in a record between relative and absolute. On disk, the paths are relative to the store
//! (prebake's on-disk cache), so that the store can be moved. In memory, they are absolute.
//!
//! A record is the saved result of a step. It lists trees, which are the folders that sandboxes mount. A tree is either
//! a folder of the host or a stack of layers, and each layer is a folder in the store.

use std::collections::BTreeSet;
use std::path::PathBuf;

use prebake_api::{Content, Layer, Tree};

use super::{Record, Store};

impl Store {
    /// Returns a copy of `record` in the form in which it is saved.
    pub(crate) fn with_relative_paths(&self, record: &Record) -> Record {
        let mut relative = record.clone();
        for tree in relative.environment.trees.values_mut() {
            self.make_paths_relative(&mut tree.content);
        }
        relative
    }

    /// Makes the paths of a saved record absolute. If one of its folders is missing, the error names that folder.
    pub(super) fn with_absolute_paths(&self, mut record: Record) -> Result<Record, String> {
        for tree in record.environment.trees.values_mut() {
            self.repoint_to_moved_download(tree);
            // This call also drops repeated layers.
            self.prepare_loaded_trees(&mut tree.content)?;
        }
        Ok(record)
    }

    /// Makes the paths in `content` relative to the store. A path outside the store stays absolute.
    pub(super) fn make_paths_relative(&self, content: &mut Content) {
        for dir in folders_of_content(content) {
            *dir = dir.strip_prefix(&self.versioned_dir).unwrap_or(dir).to_owned();
        }
    }

    /// Makes the paths in `content` absolute, and drops repeated layers. Fails if one of the folders is missing.
    pub(super) fn prepare_loaded_trees(&self, content: &mut Content) -> Result<(), String> {
        if let Content::Layers { layers, .. } = content {
            remove_repeated_layers(layers);
        }
        for dir in folders_of_content(content) {
            *dir = self.versioned_dir.join(&dir);
            if !dir.is_dir() {
                return Err(format!("{} is gone", dir.display()));
            }
        }
        Ok(())
    }

    /// If `tree` is a host folder that is missing, points `tree` at the matching folder in the current downloads
    /// folder. The downloads folder may have moved along with the store. A download is always two levels below that
    /// folder, so the last two components of the old path identify the download.
    fn repoint_to_moved_download(&self, tree: &mut Tree) {
        if let Content::Host(dir) = &mut tree.content
            && dir.is_absolute()
            && !dir.is_dir()
            && let Some(old_downloads) = dir.ancestors().nth(2)
            && let Ok(relative) = dir.strip_prefix(old_downloads)
            && let Ok(moved) = self.downloads.join(relative).canonicalize()
        {
            let old_dir = std::mem::replace(dir, moved);
            // The files in the folder still refer to the old path, so that path is remembered.
            tree.mount.built_at.get_or_insert(old_dir);
        }
    }
}

/// Returns the folders that `content` is made of.
pub(super) fn folders_of_content(content: &mut Content) -> Vec<&mut PathBuf> {
    match content {
        Content::Host(dir) => vec![dir],
        Content::Layers { layers, .. } => layers.iter_mut().map(|layer| &mut layer.dir).collect(),
    }
}

/// Removes repeats from a stack of layers, because overlayfs refuses to mount a folder that is listed twice. Repeats
/// occur because layers are named by their content, so two steps can make the same layer. The topmost copy is kept,
/// since it hides everything in a lower copy.
pub(super) fn remove_repeated_layers(layers: &mut Vec<Layer>) {
    let mut seen = BTreeSet::new();
    layers.reverse();
    layers.retain(|layer| seen.insert(layer.dir.clone()));
    layers.reverse();
}
