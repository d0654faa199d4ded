//! A layer: one immutable folder in the stack that makes up a tree.
//!
//! An overlay file system shows each layer at its own top. So several trees can share one overlay only if each layer
//! has its files at its tree's mount path, as in `mounted/testbed/setup.py`. [`Layer::nested_at`] moves the files
//! there, and leaves a link in their old place.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};
use serde::{Deserialize, Serialize};

/// The folder, beside [`Layer::dir`], below which a nested layer has its files.
const NESTED_FOLDER: &str = "mounted";

/// An immutable folder in the store, with the files that one step added to a tree or changed in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layer {
    /// The layer's folder, or a link to it. Never write to it: its files are hard links that other layers share.
    pub dir: PathBuf,
    /// The names of the trees that were mounted when the layer was made.
    #[serde(rename = "beside")]
    pub mounted_with: Vec<String>,
}

impl Layer {
    /// Returns a folder that holds only this layer's files, at the relative `path`. Returns `None` if the files cannot
    /// be moved there, because the store is read-only or because they have been moved to another path.
    pub fn nested_at(&self, path: &Path) -> Option<PathBuf> {
        let top = self.dir.with_file_name(NESTED_FOLDER);
        let link_target = Path::new(NESTED_FOLDER).join(path);
        let is_nested = || std::fs::read_link(&self.dir).is_ok_and(|target| target == link_target);
        if !is_nested() {
            self.exchange_with_link(&link_target).ok()?;
        }
        is_nested().then_some(top)
    }

    /// Moves the layer's folder to `link_target`, unless it has been moved already. The folder and the link change
    /// places in one step, so [`Layer::dir`] is valid at every moment, also after a crash.
    fn exchange_with_link(&self, link_target: &Path) -> io::Result<()> {
        // The lock is on the manifest, which each layer of a store has.
        let manifest = File::open(self.dir.with_file_name("manifest"))?;
        manifest.lock()?;
        let exchange = || {
            if self.dir.is_symlink() {
                return Ok(());
            }
            // A crash may have left the folder, with only the link in it.
            prebake_util::files::remove_all(&self.dir.with_file_name(NESTED_FOLDER))?;
            let link = self.dir.with_file_name(link_target);
            std::fs::create_dir_all(link.parent().unwrap_or(&link))?;
            std::os::unix::fs::symlink(link_target, &link)?;
            Ok(renameat_with(CWD, &self.dir, CWD, &link, RenameFlags::EXCHANGE)?)
        };
        let result = exchange();
        // Closing the file is not enough: a child process between fork and exec shares the descriptor.
        manifest.unlock().and(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_layer_is_nested_at_one_path_and_stays_readable() {
        let folder = tempfile::tempdir().unwrap();
        let layer = Layer { dir: folder.path().join("files"), mounted_with: Vec::new() };
        std::fs::create_dir(&layer.dir).unwrap();
        std::fs::write(layer.dir.join("a"), "text").unwrap();
        assert_eq!(layer.nested_at("opt/x".as_ref()), None, "a folder with no manifest is not in a store");

        std::fs::write(folder.path().join("manifest"), "").unwrap();
        std::fs::create_dir_all(folder.path().join("mounted/left/over")).unwrap();
        let top = layer.nested_at("opt/x".as_ref()).unwrap();
        assert_eq!(std::fs::read_dir(&top).unwrap().count(), 1);
        for file in [top.join("opt/x/a"), layer.dir.join("a")] {
            assert_eq!(std::fs::read_to_string(file).unwrap(), "text");
        }
        assert_eq!(layer.nested_at("opt".as_ref()), None);
        assert_eq!(layer.nested_at("opt/x".as_ref()), Some(top));
    }
}
