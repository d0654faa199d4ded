//! Trees: the named folders that steps hand on and sandboxes mount.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{CancelToken, Result, fail};
use prebake_util::{Relocation, files};

/// A listing refuses folders that are nested deeper than this, which bounds its recursion.
const MAX_DEPTH: usize = 200;

pub type Trees = BTreeMap<String, Tree>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tree {
    pub mount: Mount,
    pub content: Content,
}

/// How a tree appears in a sandbox.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mount {
    /// The absolute path.
    pub at: String,
    /// Commands start here.
    pub workdir: bool,
    /// A folder for the `PATH`. Those of writable trees come first.
    pub bin: Option<String>,
    pub env: BTreeMap<String, String>,
    /// Its text files and links name mount paths, which must be rewritten when it is used elsewhere.
    pub relocate: bool,
    /// A script that runs in the sandbox before changes to the tree are stored.
    pub before_keep: Option<String>,
    /// A script that brings the tree up to date after edits in the working folder, given their paths.
    pub after_edit: Option<String>,
    /// A script that starts the tree's services, in each sandbox that has no network but its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_start: Option<String>,
    /// For a folder of the host that has moved: the path that its files have built in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub built_at: Option<PathBuf>,
    /// For a folder of the host: the files and folders in it that sandboxes see as empty.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub masked: BTreeSet<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    /// Plain folders, lowest first, less the `hidden` paths. Sandboxes get a writable view.
    Layers { layers: Vec<Layer>, hidden: Vec<PathBuf> },
    /// A folder of the host, which sandboxes see read-only.
    Host(PathBuf),
}

impl Default for Content {
    fn default() -> Self {
        Self::Layers { layers: Vec::new(), hidden: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layer {
    /// Shared with other layers by hard links: never write here.
    pub dir: PathBuf,
    /// The trees that were mounted when it was made.
    pub beside: Vec<String>,
}

/// What became of a tree: the `removed` paths went, with all below them, then `dir` was laid on top.
#[derive(Debug)]
pub struct Changes {
    pub dir: PathBuf,
    pub removed: Vec<PathBuf>,
}

impl Changes {
    /// `dir` holds the whole new tree.
    pub fn whole(dir: PathBuf) -> Self {
        Self { dir, removed: vec![PathBuf::new()] }
    }
}

/// A file, folder or link in a tree.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Where it can be read.
    pub source: PathBuf,
    pub meta: Metadata,
    /// The index of the layer that supplies it.
    pub layer: usize,
}

impl Entry {
    /// Everything below `dir` by relative path, so that a folder comes just before its content.
    pub fn list(dir: &Path) -> Result<BTreeMap<PathBuf, Entry>> {
        let mut entries = BTreeMap::new();
        add_dir(&mut entries, dir, Path::new(""), None)?;
        Ok(entries)
    }

    /// The same for a folder that must stay as it is, even if that keeps a part from being read.
    pub fn list_stored(dir: &Path) -> Result<BTreeMap<PathBuf, Entry>> {
        let mut entries = BTreeMap::new();
        add_dir(&mut entries, dir, Path::new(""), Some(0))?;
        Ok(entries)
    }

    /// Takes `path` and all below it out of a listing.
    pub fn remove(entries: &mut BTreeMap<PathBuf, Entry>, path: &Path) {
        let below = entries.range(path.to_owned()..).map(|(below, _)| below);
        for below in below.take_while(|below| below.starts_with(path)).cloned().collect::<Vec<_>>() {
            entries.remove(&below);
        }
    }
}

/// What is stored, as the layer of this index, is never changed.
fn add_dir(
    entries: &mut BTreeMap<PathBuf, Entry>,
    dir: &Path,
    prefix: &Path,
    stored: Option<usize>,
) -> Result<()> {
    if prefix.components().count() > MAX_DEPTH {
        fail!("folders are nested more than {MAX_DEPTH} deep in {:.100}", prefix.to_string_lossy());
    }
    let layer = stored.unwrap_or_default();
    for item in fs_err::read_dir(dir)? {
        let item = item?;
        let (path, source, meta) = (prefix.join(item.file_name()), item.path(), item.metadata()?);
        if meta.is_dir() {
            // A sandbox's root user can read a folder of any mode; its owner outside cannot.
            if meta.mode() & 0o700 != 0o700 && stored.is_none() {
                files::set_mode(&source, 0o755)?;
            }
            add_dir(entries, &source, &path, stored)?;
        } else if layer > 0 {
            Entry::remove(entries, &path);
        }
        entries.insert(path, Entry { source, meta, layer });
    }
    Ok(())
}

impl Content {
    pub fn layers(&self) -> &[Layer] {
        match self {
            Self::Layers { layers, .. } => layers,
            Self::Host(_) => &[],
        }
    }

    /// The merged view, in the order of [`Entry::list`].
    pub fn entries(&self) -> Result<BTreeMap<PathBuf, Entry>> {
        match self {
            Self::Host(dir) => Entry::list_stored(dir),
            Self::Layers { layers, hidden } => {
                let mut entries = BTreeMap::new();
                for (index, layer) in layers.iter().enumerate() {
                    add_dir(&mut entries, &layer.dir, Path::new(""), Some(index))?;
                }
                for path in hidden {
                    Entry::remove(&mut entries, path);
                }
                Ok(entries)
            }
        }
    }
}

impl Tree {
    /// For a folder of the host: the path by which its own files name it.
    pub fn own_path(&self) -> Option<&Path> {
        let Content::Host(dir) = &self.content else { return None };
        Some(self.mount.built_at.as_deref().unwrap_or(dir))
    }

    /// Returns each path of [`Mount::masked`] that the host's folder has, with an empty file or folder to mount over
    /// it. Those are made in `scratch`.
    pub fn masks(&self, scratch: &Path) -> Result<Vec<(&Path, PathBuf)>> {
        let Content::Host(dir) = &self.content else { return Ok(Vec::new()) };
        let mut masks = Vec::new();
        for path in &self.mount.masked {
            // A mount would follow a link, perhaps out of the folder.
            let Ok(real) = dir.join(path).canonicalize() else { continue };
            if !files::is_below(path) || real != dir.canonicalize()?.join(path) {
                continue;
            }
            let empty = scratch.join(if real.is_dir() { "empty-folder" } else { "empty-file" });
            if real.is_dir() {
                fs_err::create_dir_all(&empty)?;
            } else {
                fs_err::write(&empty, "")?;
            }
            masks.push((path.as_path(), empty));
        }
        Ok(masks)
    }

    /// Makes a private copy at `to`, which shares no inode with the store.
    pub fn copy_to(&self, to: &Path, relocation: Option<&Relocation>, cancel: &CancelToken) -> Result<()> {
        let relocation = relocation.filter(|_| self.mount.relocate);
        fs_err::create_dir_all(to)?;
        for (path, Entry { source, meta, .. }) in self.content.entries()? {
            cancel.check()?;
            let target = to.join(path);
            if meta.is_dir() {
                fs_err::create_dir(&target)?;
                continue;
            } else if meta.is_symlink() {
                fs_err::os::unix::fs::symlink(fs_err::read_link(&source)?, &target)?;
            } else {
                reflink_copy::reflink_or_copy(&source, &target)?;
                files::set_mode(&target, meta.mode() | 0o200)?;
            }
            if let Some(relocation) = relocation {
                relocation.in_place(&target, &meta)?;
            }
            files::set_mtime(&target, meta.mtime())?;
        }
        Ok(())
    }
}
