//! Trees: the named folders, such as a git checkout or a Python venv, that steps produce and sandboxes mount.
//!
//! The *store* is prebake's cache on disk. It keeps a tree as a stack of *layers*, where a layer holds the files that
//! one step added or changed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use prebake_util::{Relocation, files, listing};
use serde::{Deserialize, Serialize};

use crate::{CancelToken, Entry, Explain, Layer, Result};

/// Trees by name.
pub type Trees = BTreeMap<String, Tree>;

/// A function that copies one plugin's trees into `destination`, and returns the folders that it created. `store` is
/// the path of the store. The copies must work without the store and without a sandbox.
pub type RestoreTreesFn =
    fn(trees: &Trees, destination: &Path, store: &Path, cancel: &CancelToken) -> Result<Vec<PathBuf>>;

/// A folder that sandboxes mount.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tree {
    /// How the tree appears in a sandbox.
    pub mount: Mount,
    /// Where the tree's files are on the host.
    pub content: Content,
}

/// How a tree appears in a sandbox.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mount {
    /// The mount path: the absolute path of the tree in a sandbox. A tree at `/` is the root file system, and takes the
    /// place of the host's programs and libraries.
    #[serde(rename = "at")]
    pub path: String,
    /// Whether the tree is the working directory of commands.
    pub workdir: bool,
    /// The working directory of commands if no tree has [`Mount::workdir`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_cwd: Option<String>,
    /// A folder to add to the `PATH`. The folders of writable trees come before those of read-only trees.
    pub bin: Option<String>,
    /// Environment variables for every command.
    pub env: BTreeMap<String, String>,
    /// Whether the tree's text files and links contain mount paths. A copy at another path needs those paths rewritten.
    pub relocate: bool,
    /// A script that runs in the sandbox before changes to the tree are stored.
    #[serde(rename = "before_keep")]
    pub script_before_store: Option<String>,
    /// A script that brings the tree up to date after files in the working directory were edited. Its arguments are the
    /// paths of the edited files.
    pub after_edit: Option<String>,
    /// A script that starts the tree's services. It runs in each sandbox that is cut off from the host's network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_start: Option<String>,
    /// For a [`Content::Host`] folder that has moved: the path at which the folder was built. Its files still refer to
    /// that old path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub built_at: Option<PathBuf>,
    /// For a [`Content::Host`] folder: the relative paths of files and folders that sandboxes see as empty.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub masked: BTreeSet<PathBuf>,
    /// For a root file system: the relative paths of the folders, such as `tmp`, whose changes are never stored.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub temporary: BTreeSet<PathBuf>,
    /// The latest modification time that the engine has given to files of this tree, so that their times are in the
    /// order in which they were written. It is `None` if the tree has no such files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest_ordered_time: Option<i64>,
}

impl Mount {
    /// Returns whether the tree is a root file system.
    pub fn is_root(&self) -> bool {
        self.path == "/"
    }

    /// Adds a user's script to [`Mount::on_start`]. Bash runs the script, unless it starts with `#!`.
    pub fn add_service(&mut self, script: &str) -> Result<()> {
        let start = format!("service={}\n{}", shlex::try_quote(script)?, include_str!("start_service.sh"));
        self.on_start.get_or_insert_default().push_str(&start);
        Ok(())
    }
}

/// Returns the tree that is the root file system, if `trees` has one.
pub fn root_tree(trees: &Trees) -> Option<&Tree> {
    trees.values().find(|tree| tree.mount.is_root())
}

/// Where a tree's files are on the host. The default is an empty, writable tree.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    /// A stack of folders in the store, of which sandboxes get a merged, writable view.
    Layers {
        /// The layers, lowest first. A file in a higher layer replaces one of the same path in a lower layer.
        layers: Vec<Layer>,
        /// The files and folders that are left out of the merged view. A folder is left out with all its contents.
        hidden: Vec<PathBuf>,
    },
    /// A folder of the host, which sandboxes see read-only.
    Host(PathBuf),
}

impl Default for Content {
    fn default() -> Self {
        Self::Layers { layers: Vec::new(), hidden: Vec::new() }
    }
}

/// The changes to a tree. To apply them, delete the `removed` paths, and then copy the contents of `dir` over the tree.
#[derive(Debug)]
pub struct Changes {
    /// A folder with the new and changed files.
    pub dir: PathBuf,
    /// The relative paths of the deleted files and folders. A folder's path stands for all its contents too.
    pub removed: Vec<PathBuf>,
}

impl Changes {
    /// Returns the changes that replace the whole tree with `dir`.
    pub fn replace_all(dir: PathBuf) -> Self {
        // The empty path is the tree's root.
        Self { dir, removed: vec![PathBuf::new()] }
    }
}

impl Content {
    /// Returns the layers, lowest first. A folder of the host has none.
    pub fn layers(&self) -> &[Layer] {
        match self {
            Self::Layers { layers, .. } => layers,
            Self::Host(_) => &[],
        }
    }

    /// Returns the paths that are left out of the layers' merged view.
    pub fn hidden(&self) -> &[PathBuf] {
        match self {
            Self::Layers { hidden, .. } => hidden,
            Self::Host(_) => &[],
        }
    }

    /// Returns the file, folder or link at the relative `path`, with all layers merged. No link is followed.
    pub fn find(&self, path: &Path) -> Option<Entry> {
        match self {
            Self::Host(dir) => listing::find_in_layers([dir.as_path()], path),
            Self::Layers { hidden, .. } if hidden.iter().any(|hidden| path.starts_with(hidden)) => None,
            Self::Layers { layers, .. } => {
                listing::find_in_layers(layers.iter().map(|layer| layer.dir.as_path()), path)
            }
        }
    }

    /// Returns the target of the symbolic link at the relative `path`, or `None` if no link is there.
    pub fn read_link(&self, path: &Path) -> Option<PathBuf> {
        std::fs::read_link(self.find(path)?.source).ok()
    }

    /// Reads the regular file at `path`, following links as if the tree were the root file system. Returns `None` if no
    /// such file is there.
    pub fn read_file(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        let file = self.find(&self.resolve(path)?).filter(|entry| entry.meta.is_file());
        Ok(file.map(|file| fs_err::read(file.source)).transpose()?)
    }

    /// Resolves the links in `path` as if the tree were the root file system, and returns a relative path.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf> {
        files::resolve_in_root(path, |path| self.read_link(path)).explain(path.display())
    }

    /// Lists the tree's files, folders and links by relative path, with all layers merged. A folder comes just before
    /// its content.
    pub fn entries(&self) -> Result<BTreeMap<PathBuf, Entry>> {
        match self {
            Self::Host(dir) => Entry::list_without_changing_modes(dir),
            Self::Layers { layers, hidden } => {
                let mut entries = listing::list_layers(layers.iter().map(|layer| layer.dir.as_path()))?;
                for path in hidden {
                    Entry::remove(&mut entries, path);
                }
                Ok(entries)
            }
        }
    }
}

impl Tree {
    /// Returns the path at which a [`Content::Host`] folder was built. Absolute paths inside the folder's files use
    /// this path, even if the folder has moved. Returns `None` for a tree of layers.
    pub fn original_path(&self) -> Option<&Path> {
        let Content::Host(dir) = &self.content else { return None };
        Some(self.mount.built_at.as_deref().unwrap_or(dir))
    }

    /// Returns a pair for each path of [`Mount::masked`] that exists: the path, and an empty file or folder in
    /// `scratch`. A sandbox backend hides the path by mounting the empty file or folder over it.
    pub fn masks(&self, scratch: &Path) -> Result<Vec<(&Path, PathBuf)>> {
        let Content::Host(dir) = &self.content else { return Ok(Vec::new()) };
        let mut masks = Vec::new();
        for path in &self.mount.masked {
            let Ok(resolved) = dir.join(path).canonicalize() else { continue };
            // A path through a link is skipped: a mount would follow the link, perhaps out of the folder.
            if !files::is_below(path) || resolved != dir.canonicalize()?.join(path) {
                continue;
            }
            let empty = scratch.join(if resolved.is_dir() { "empty-folder" } else { "empty-file" });
            if resolved.is_dir() {
                fs_err::create_dir_all(&empty)?;
            } else {
                fs_err::write(&empty, "")?;
            }
            masks.push((path.as_path(), empty));
        }
        Ok(masks)
    }

    /// Makes a writable copy of the tree at `destination`, with no hard links into the store. `relocation` replaces old
    /// paths with new ones in the copied files, and is applied only if [`Mount::relocate`] is set.
    pub fn copy_to(
        &self,
        destination: &Path,
        relocation: Option<&Relocation>,
        cancel: &CancelToken,
    ) -> Result<()> {
        let relocation = if self.mount.relocate { relocation } else { None };
        listing::copy(self.content.entries()?, destination, relocation, cancel)
    }
}
