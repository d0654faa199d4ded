//! The root file system of a `native` sandbox.
//!
//! As in a container, one writable file system holds `/tmp`, the home folder and the writable trees, so files can be
//! renamed and linked between them. Its programs come from the tree at `/`, which is called the *image* here. With no
//! image, the host's programs are mounted on it read-only.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Content, Entry, Explain, Result, SandboxSpec, Tree};
use prebake_util::listing;
use serde::{Deserialize, Serialize};

use super::{HOSTNAME, Layout, LayoutEntry};
use crate::overlay::{LayerStack, Overlay, TreeMode};
use crate::root_writes::{ImageWrites, RootWrites};
use crate::snapshot::root_copy_folder;
use crate::user::{DEFAULT_GROUPS, DEFAULT_PASSWD, ROOT_HOME, User, read_accounts};

/// Programs read the number and the kind of the host's processors here.
const CPU_FOLDER: &str = "/sys/devices/system/cpu";

const APT_SETTINGS_FOLDER: &str = "/etc/apt/apt.conf.d";

/// Apt downloads as another user, and checks that the switch took place. A sandbox has only one user.
const APT_SETTINGS: &str = "APT::Sandbox::User \"root\";\n";

const DEFAULT_FOLDER_MODE: u32 = 0o755;
const SHARED_FOLDER_MODE: u32 = 0o1777;

/// What is mounted at `/`.
#[derive(Serialize, Deserialize)]
pub(crate) enum Root {
    Overlay(Overlay),
    /// A folder of the host with copies of the trees. `has_skeleton` is true if it comes from a snapshot, and so has the
    /// layout's files and mount points already.
    Copy {
        folder: PathBuf,
        has_skeleton: bool,
    },
}

impl Layout {
    /// Adds everything that a `native` sandbox has, and returns its root file system.
    pub fn add_root(&mut self, spec: &SandboxSpec<'_>, user: &User, mode: TreeMode) -> Result<Root> {
        let image_tree = spec.trees.iter().find(|(_, tree)| tree.mount.is_root());
        let no_image = Content::default();
        let image = image_tree.map_or(&no_image, |(_, tree)| &tree.content);
        self.add_standard_folders(image, user)?;
        match image_tree {
            Some(_) => self.add_image_settings(image, spec, user)?,
            None => self.add_host_system(spec, user),
        }
        self.add_files_from_host(spec)?;
        let (stacks, merged_trees) = self.add_trees(image, spec, mode)?;
        self.fit_to_image(image)?;

        let root = match mode {
            TreeMode::Overlay => {
                let image_stack = image_tree.map(|_| image_stack(image, &merged_trees));
                Root::Overlay(self.create_overlay("root", image_stack.into_iter().chain(stacks).collect())?)
            }
            TreeMode::Copy => {
                let folder = root_copy_folder(spec.scratch);
                if spec.snapshot.is_none() {
                    copy_root(image, &merged_trees, spec, &folder)?;
                }
                Root::Copy { folder, has_skeleton: spec.snapshot.is_some() }
            }
        };
        let folder = match &root {
            Root::Overlay(overlay) => overlay.upper.clone(),
            Root::Copy { folder, .. } => folder.clone(),
        };
        let image = image_tree.map(|(name, tree)| self.image_writes(name, tree)).transpose()?;
        self.root_writes = Some(RootWrites { folder, mode, trees: merged_trees, image });
        Ok(root)
    }

    fn add_standard_folders(&mut self, image: &Content, user: &User) -> Result<()> {
        for path in ["/tmp", "/var/tmp"] {
            self.add(path, LayoutEntry::Folder { mode: SHARED_FOLDER_MODE });
        }
        for path in ["/proc", "/dev", ROOT_HOME, &user.home] {
            if image.find(&image.resolve(path.as_ref())?).is_none() {
                self.add(path, LayoutEntry::Folder { mode: DEFAULT_FOLDER_MODE });
            }
        }
        if Path::new(CPU_FOLDER).exists() {
            self.add(CPU_FOLDER, LayoutEntry::ReadOnlyBind(CPU_FOLDER.into()));
        }
        Ok(())
    }

    /// Adds the files in `/etc` that differ from the image's own.
    fn add_image_settings(&mut self, image: &Content, spec: &SandboxSpec<'_>, user: &User) -> Result<()> {
        self.add("/etc/hostname", LayoutEntry::File(format!("{HOSTNAME}\n")));
        if spec.allows_network {
            let resolver = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
            self.add("/etc/resolv.conf", LayoutEntry::File(resolver));
        }
        let apt_folder = Path::new(APT_SETTINGS_FOLDER);
        if image.find(&image.resolve(apt_folder)?).is_some_and(|entry| entry.meta.is_dir()) {
            self.add(apt_folder.join("00prebake"), LayoutEntry::File(APT_SETTINGS.into()));
        }
        if !user.is_root() {
            let passwd = user.added_to_passwd(&read_accounts(spec, "etc/passwd", DEFAULT_PASSWD)?);
            let groups = user.added_to_groups(&read_accounts(spec, "etc/group", DEFAULT_GROUPS)?);
            self.add("/etc/passwd", LayoutEntry::File(passwd));
            self.add("/etc/group", LayoutEntry::File(groups));
        }
        Ok(())
    }

    /// Adds the trees other than the image. A writable tree is merged into the root file system if possible, and
    /// otherwise gets a mount. Returns the overlay's stacks for the merged trees, and their relative paths by name.
    fn add_trees(
        &mut self,
        image: &Content,
        spec: &SandboxSpec<'_>,
        mode: TreeMode,
    ) -> Result<(Vec<LayerStack>, BTreeMap<String, PathBuf>)> {
        let mut trees: Vec<_> =
            spec.trees.iter().enumerate().filter(|(_, (_, tree))| !tree.mount.is_root()).collect();
        // Sorting puts a tree before the trees inside it.
        trees.sort_by_key(|(_, (_, tree))| Path::new(&tree.mount.path));
        let mut stacks = Vec::new();
        let mut merged_trees = BTreeMap::new();
        for (index, (name, tree)) in trees {
            let path = PathBuf::from(tree.mount.path.trim_start_matches('/'));
            let can_merge = matches!(tree.content, Content::Layers { .. })
                && image.resolve(&path)? == path
                && !merged_trees.values().any(|other| path.starts_with(other))
                && !self.is_inside_mount(tree.mount.path.as_ref())
                // The sandbox that a snapshot comes from may have given the tree a mount.
                && !self.upper_folder(&index.to_string()).exists();
            let stack = if can_merge && mode == TreeMode::Overlay {
                LayerStack::nested(&tree.content, &path)
            } else {
                None
            };
            if stack.is_some() || (can_merge && mode == TreeMode::Copy) {
                self.add(&tree.mount.path, LayoutEntry::Folder { mode: DEFAULT_FOLDER_MODE });
                stacks.extend(stack);
                merged_trees.insert(name.clone(), path);
            } else {
                self.mount_tree(index, name, tree, spec, mode)?;
            }
        }
        Ok((stacks, merged_trees))
    }

    /// Returns whether `path` is at or below something other than a folder of the root file system.
    fn is_inside_mount(&self, path: &Path) -> bool {
        let mut outer_entries = self.mounts_and_files.iter().filter(|(outer, _)| path.starts_with(outer));
        outer_entries.any(|(_, entry)| !matches!(entry, LayoutEntry::Folder { .. }))
    }

    /// Keeps the layout's entries, which lie in a layer above the image, from changing the image's links and folders. A
    /// folder in a higher layer would hide a link of the same path, and would set the mode of a folder.
    fn fit_to_image(&mut self, image: &Content) -> Result<()> {
        if image.layers().is_empty() {
            return Ok(());
        }
        let mut entries = Vec::new();
        for (path, entry) in std::mem::take(&mut self.mounts_and_files) {
            let resolved = entry.resolve(&path, |path| image.read_link(path)).explain(path.display())?;
            let is_blocked_alias =
                matches!(entry, LayoutEntry::Alias { .. }) && image.find(&resolved).is_some();
            if !is_blocked_alias {
                entries.push((resolved, entry));
            }
        }
        let covered_paths = entries.iter().map(|(path, _)| path).chain(image.hidden());
        for parent in BTreeSet::from_iter(covered_paths.flat_map(|path| path.ancestors().skip(1))) {
            let mode =
                image.find(parent).filter(|entry| entry.meta.is_dir()).map(|entry| entry.meta.mode() & 0o777);
            if let Some(mode) = mode.filter(|mode| *mode != DEFAULT_FOLDER_MODE) {
                self.add(parent, LayoutEntry::Folder { mode });
            }
        }
        self.mounts_and_files.extend(entries);
        Ok(())
    }

    /// Describes which of the writes to the root file system are changes to the image.
    fn image_writes(&self, name: &str, tree: &Tree) -> Result<ImageWrites> {
        let mut unstored_paths = Vec::new();
        for path in &tree.mount.temporary {
            unstored_paths.push(tree.content.resolve(path)?);
        }
        let own_entries =
            self.mounts_and_files.iter().filter(|(_, entry)| !matches!(entry, LayoutEntry::Folder { .. }));
        unstored_paths.extend(own_entries.map(|(path, _)| path.strip_prefix("/").unwrap_or(path).to_owned()));
        Ok(ImageWrites { tree_name: name.to_owned(), content: tree.content.clone(), unstored_paths })
    }
}

/// Returns the image's layers, with whatever the image has at the path of a merged tree hidden.
fn image_stack(image: &Content, merged_trees: &BTreeMap<String, PathBuf>) -> LayerStack {
    let mut stack = LayerStack::of(image);
    for path in merged_trees.values().filter(|path| image.find(path).is_some()) {
        stack.hidden_paths.retain(|hidden| !Path::new(hidden).starts_with(path));
        stack.hidden_paths.push(path.into());
    }
    stack
}

/// Fills `folder` with copies of the image and of the merged trees.
fn copy_root(
    image: &Content,
    merged_trees: &BTreeMap<String, PathBuf>,
    spec: &SandboxSpec<'_>,
    folder: &Path,
) -> Result<()> {
    let mut entries = image.entries()?;
    for path in merged_trees.values() {
        Entry::remove(&mut entries, path);
    }
    listing::copy(entries, folder, None, spec.cancel)?;
    for (name, path) in merged_trees {
        spec.trees[name].copy_to(&folder.join(path), None, spec.cancel)?;
    }
    Ok(())
}
