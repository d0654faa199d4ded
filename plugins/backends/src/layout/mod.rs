//! The list of mounts, links and files that make up a sandbox's file system. Commands see only what is on this
//! list, and the task's own root file system if it has one.
//!
//! The list includes the task's trees. A tree is a folder such as a checkout or a virtual environment. Its content is
//! either a read-only folder of the host or a stack of layers. A layer is an immutable folder in prebake's cache. As in
//! overlayfs, a file in a higher layer hides the same path in lower layers.

mod host_system;
mod root;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use prebake_api::{Access, Content, HostMount, Result, SandboxSpec, Tree};
use prebake_util::{SYSTEM_PATH, files};
use serde::{Deserialize, Serialize};

pub(crate) use self::root::Root;
use crate::overlay::{LayerStack, Overlay, TreeMode};
use crate::root_writes::RootWrites;
use crate::snapshot::{PRIVATE_FOLDER, tree_copy_folder};
use crate::user::ROOT_HOME;

pub(crate) const HOSTNAME: &str = "sandbox";

/// The environment variables that every command gets, unless it sets them itself.
pub(crate) const BASE_ENV: [(&str, &str); 4] =
    [("HOME", ROOT_HOME), ("TMPDIR", "/tmp"), ("PATH", SYSTEM_PATH), ("LANG", "C.UTF-8")];

/// Describes one sandbox. For the backend `native`, it is sent as JSON to the process that creates the mounts.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Layout {
    /// The temporary folder on the host that holds the sandbox's own files.
    pub scratch: PathBuf,
    pub uses_host_network: bool,
    /// Where commands see the inbox, a read-only folder through which prebake hands them files.
    pub inbox_in_sandbox: String,
    /// The size limit of `/dev`, which holds `/dev/shm` and is in memory.
    pub max_dev_bytes: Option<u64>,
    pub max_processes: Option<NonZeroU32>,
    /// What to create at each path of the sandbox. The order matters, since a later path may lie inside an earlier one.
    #[serde(rename = "nodes")]
    pub mounts_and_files: Vec<(PathBuf, LayoutEntry)>,
    /// Where the writes go for each writable tree that has a mount of its own, by the tree's name.
    #[serde(skip)]
    pub tree_writes: BTreeMap<String, TreeWrites>,
    /// Where the writes go for the trees that are part of the root file system. Only the backend `native` has those.
    #[serde(skip)]
    pub root_writes: Option<RootWrites>,
    /// The folders in `scratch` that may take long to remove.
    #[serde(skip)]
    pub large_folders: Vec<PathBuf>,
}

/// What appears at one path of the sandbox.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum LayoutEntry {
    /// A read-only bind mount of this host path.
    ReadOnlyBind(PathBuf),
    /// A writable bind mount of this host path.
    WritableBind(PathBuf),
    Overlay(Overlay),
    /// A symlink with this target.
    Symlink(PathBuf),
    /// A second path for a host folder that is mounted at `mount_path`. The backend creates the alias as a symlink or
    /// as a second mount. The alias is skipped if something exists at its path already, or if that path cannot be
    /// created.
    Alias {
        host_folder: PathBuf,
        mount_path: PathBuf,
    },
    /// Hides a path inside a [`LayoutEntry::Alias`], by mounting the empty file or folder `empty_source` over the path.
    /// An alias that is a symlink needs no mask. The symlink points to `mount_path`, where the path is hidden already.
    AliasMask {
        empty_source: PathBuf,
    },
    /// A file with this content.
    File(String),
    /// An empty folder in memory, which hides what was at its path.
    EmptyFolder,
    /// A folder of the root file system, which keeps any content that it has.
    Folder {
        mode: u32,
    },
}

impl LayoutEntry {
    pub fn is_folder(&self) -> bool {
        match self {
            Self::ReadOnlyBind(source) | Self::WritableBind(source) => source.is_dir(),
            Self::Overlay(_) | Self::EmptyFolder | Self::Folder { .. } => true,
            Self::Symlink(_) | Self::Alias { .. } | Self::AliasMask { .. } | Self::File(_) => false,
        }
    }

    /// Returns where this entry goes if it is to appear at `path`, relative to a root whose links `read_link` reads. A
    /// link at the end of `path` is followed only for a folder.
    pub fn resolve(&self, path: &Path, read_link: impl Fn(&Path) -> Option<PathBuf>) -> io::Result<PathBuf> {
        if self.is_folder() {
            files::resolve_in_root(path, read_link)
        } else {
            files::resolve_parent_in_root(path, read_link)
        }
    }
}

/// The host folder that receives the writes to one tree.
#[derive(Clone)]
pub(crate) enum TreeWrites {
    /// The writable folder of an overlay, which holds only what has changed.
    OverlayUpper(PathBuf),
    FullCopy(PathBuf),
}

impl Layout {
    /// Returns a layout that has the limits and the network setting of `spec`, but no mounts or files yet.
    pub fn empty(spec: &SandboxSpec<'_>, inbox_in_sandbox: &str) -> Self {
        // The files in `/dev/shm` add to the memory that the processes use. If both could reach the default memory
        // limit, the host could run out. So by default those files get a quarter of that limit.
        let default_dev_bytes = spec.default_limits.memory.map(|size| size.0 / 4);
        Self {
            scratch: spec.scratch.to_owned(),
            uses_host_network: spec.allows_network,
            inbox_in_sandbox: inbox_in_sandbox.into(),
            max_dev_bytes: spec.limits.memory.map(|size| size.0).or(default_dev_bytes),
            max_processes: spec.limits.or(spec.default_limits).processes,
            ..Self::default()
        }
    }

    pub fn inbox_on_host(&self) -> PathBuf {
        self.scratch.join("inbox")
    }

    /// Adds this sandbox's own files, with one mount each for `/tmp`, the home folder and every tree. The host's
    /// programs and libraries must have been added first.
    pub fn add_separate_mounts(&mut self, spec: &SandboxSpec<'_>, mode: TreeMode) -> Result<()> {
        self.hide_secret_folders(spec);
        self.add_disk_backed_folder("/tmp", "tmp")?;
        self.add_disk_backed_folder(ROOT_HOME, "home")?;
        self.add_files_from_host(spec)?;
        for (index, (name, tree)) in spec.trees.iter().enumerate() {
            self.mount_tree(index, name, tree, spec, mode)?;
        }
        Ok(())
    }

    /// Adds `/etc/hosts`, the inbox and `spec.host_mounts`.
    fn add_files_from_host(&mut self, spec: &SandboxSpec<'_>) -> Result<()> {
        let mut hosts = format!("127.0.0.1 localhost {HOSTNAME}\n::1 localhost\n");
        if spec.allows_network {
            hosts += &std::fs::read_to_string("/etc/hosts").unwrap_or_default();
        }
        self.add("/etc/hosts", LayoutEntry::File(hosts));
        // `PRIVATE_FOLDER` holds the files on disk that the sandbox's commands can change.
        self.large_folders.push(self.scratch.join(PRIVATE_FOLDER));
        fs_err::create_dir_all(self.inbox_on_host())?;
        self.add(self.inbox_in_sandbox.clone(), LayoutEntry::ReadOnlyBind(self.inbox_on_host()));
        // Sorting puts a folder before the paths inside it.
        for HostMount { path, access } in BTreeSet::from_iter(spec.host_mounts) {
            match access {
                Access::Write => self.add(path, LayoutEntry::WritableBind(path.clone())),
                Access::Read | Access::Cache => self.add(path, LayoutEntry::ReadOnlyBind(path.clone())),
            }
        }
        Ok(())
    }

    fn add(&mut self, path: impl Into<PathBuf>, entry: LayoutEntry) {
        self.mounts_and_files.push((path.into(), entry));
    }

    /// Adds a writable folder that is backed by the disk, since a build can outgrow the memory.
    fn add_disk_backed_folder(&mut self, path: &str, name_on_host: &str) -> Result<()> {
        let source = self.scratch.join(PRIVATE_FOLDER).join(name_on_host);
        fs_err::create_dir_all(&source)?;
        self.add(path, LayoutEntry::WritableBind(source));
        Ok(())
    }

    /// Gives a tree a mount of its own. `index` is the tree's position in `spec.trees`.
    fn mount_tree(
        &mut self,
        index: usize,
        name: &str,
        tree: &Tree,
        spec: &SandboxSpec<'_>,
        mode: TreeMode,
    ) -> Result<()> {
        let mount_path = Path::new(&tree.mount.path);
        match &tree.content {
            Content::Host(folder) => {
                self.add(mount_path, LayoutEntry::ReadOnlyBind(folder.clone()));
                // Programs that were installed in the folder have its original path built in.
                let original_path = tree.original_path().unwrap_or(folder);
                let alias = LayoutEntry::Alias { host_folder: folder.clone(), mount_path: mount_path.into() };
                self.add(original_path, alias);
                for (masked_path, empty_source) in tree.masks(spec.scratch)? {
                    self.add(mount_path.join(masked_path), LayoutEntry::ReadOnlyBind(empty_source.clone()));
                    self.add(original_path.join(masked_path), LayoutEntry::AliasMask { empty_source });
                }
            }
            content if mode == TreeMode::Overlay => {
                let overlay = self.create_overlay(&index.to_string(), vec![LayerStack::of(content)])?;
                self.tree_writes.insert(name.to_owned(), TreeWrites::OverlayUpper(overlay.upper.clone()));
                self.add(mount_path, LayoutEntry::Overlay(overlay));
            }
            _ => {
                let copy = tree_copy_folder(spec.scratch, index);
                // A sandbox that starts from a snapshot (the saved files of another sandbox) has its copies already.
                if spec.snapshot.is_none() {
                    tree.copy_to(&copy, None, spec.cancel)?;
                }
                self.add(mount_path, LayoutEntry::WritableBind(copy.clone()));
                self.tree_writes.insert(name.to_owned(), TreeWrites::FullCopy(copy));
            }
        }
        Ok(())
    }

    /// Creates the writable folders of an overlay on the host. Each overlay of a sandbox needs its own `label`.
    fn create_overlay(&mut self, label: &str, stacks: Vec<LayerStack>) -> Result<Overlay> {
        let upper = self.upper_folder(label);
        let work = self.scratch.join(format!("work-{label}"));
        fs_err::create_dir_all(&upper)?;
        fs_err::create_dir_all(&work)?;
        self.large_folders.push(work.clone());
        Ok(Overlay { stacks, upper, work })
    }

    fn upper_folder(&self, label: &str) -> PathBuf {
        self.scratch.join(PRIVATE_FOLDER).join(format!("upper-{label}"))
    }
}
