//! Plans how a sandbox's files get into its guest (its container or virtual machine): by mount or by upload.
//!
//! There are two kinds of files. A "tree" is one of the task's folders, such as its checkout, and is either a read-only
//! folder of the host or a stack of layers. A layer is a cached folder with the files that differ from the layers below
//! it. A host mount is a host path, such as a download cache, that the sandbox sees at the same path.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use prebake_api::{Access, Content, Entry, HostMount, Result, SandboxSpec, Tree};
use serde::Serialize;

use super::archive::{cached_tar_gz, write_tar};
use crate::STATE_DIR;
use crate::script::Script;

/// The maximum number of paths in one `rm` command. This keeps the command line within the system's length limit.
const MAX_PATHS_PER_COMMAND: usize = 200;

/// Where a guest runs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Location {
    /// The guest can mount this host's folders. `writes_as_user` says that the files which the guest's root user
    /// creates in those folders belong to the user who runs prebake.
    ThisHost { writes_as_user: bool },
    /// The guest is on another machine, so every file has to be uploaded.
    Remote,
}

/// The mounts and the uploads that give a guest its files.
#[derive(Default)]
pub(crate) struct GuestFiles {
    /// The `--mount=...` arguments for the container engine.
    pub mount_args: Vec<String>,
    pub archives: Vec<Archive>,
    /// The name and the content of each host mount that is a single file. These files are uploaded on their own,
    /// because they may hold secrets and so must stay out of cached archives.
    pub(super) small_files: Vec<(String, Vec<u8>)>,
    /// Runs in the guest after the uploads, and moves everything into place.
    pub(super) setup_script: Script,
}

/// A tar archive to upload.
#[derive(Serialize)]
pub(crate) struct Archive {
    pub host_path: PathBuf,
    /// Where the setup script expects the archive.
    pub guest_path: String,
}

impl GuestFiles {
    /// Plans the files of the sandbox that `spec` describes, and packs the archives that the plan needs.
    pub fn plan(spec: &SandboxSpec<'_>, location: Location) -> Result<Self> {
        let mut files = Self::default();
        for tree in spec.trees.values() {
            files.add_tree(tree, location, spec)?;
        }
        // Sorting puts a folder before the paths inside it.
        for HostMount { path, access } in BTreeSet::from_iter(spec.host_mounts) {
            match (access, location) {
                (Access::Read, Location::ThisHost { .. })
                | (_, Location::ThisHost { writes_as_user: true }) => files.mount(path, path, *access),
                (Access::Read, Location::Remote) if path.is_dir() => files.upload_host_folder(path, spec)?,
                (Access::Read, Location::Remote) => files.upload_host_file(path)?,
                // This guest cannot write to the host as the user, so a writable host mount becomes an empty folder,
                // and a cache is left out.
                (Access::Write, _) => _ = files.setup_script.command("mkdir -p", [path]),
                (Access::Cache, _) => {}
            }
        }
        Ok(files)
    }

    fn add_tree(&mut self, tree: &Tree, location: Location, spec: &SandboxSpec<'_>) -> Result<()> {
        let tree_path = Path::new(&tree.mount.path);
        if let (Content::Host(folder), Location::ThisHost { .. }) = (&tree.content, location) {
            self.mount(folder, tree_path, Access::Read);
        } else {
            self.upload_tree(tree, location, spec)?;
        }
        // A masked path is one in a host folder that commands must not see. It is removed, or covered by an empty
        // mount.
        for (masked_path, empty_source) in tree.masks(spec.scratch)? {
            if location == Location::Remote {
                self.setup_script.command("rm -rf", [tree_path.join(masked_path)]);
            } else {
                self.mount(&empty_source, &tree_path.join(masked_path), Access::Read);
            }
        }
        // Programs in a host folder have their install path hard-coded. So the guest gets a symlink from that path to
        // the tree, unless the path exists already or cannot be created.
        if let Some(original_path) = tree.original_path() {
            let script = &mut self.setup_script;
            script.code("{ mkdir -p").args(original_path.parent());
            script.code(" && [ ! -e").args([original_path]).code(" ]");
            script.code(" && ln -s").args([tree_path, original_path]).code("; } 2> /dev/null\n");
        }
        Ok(())
    }

    fn mount(&mut self, host_path: &Path, guest_path: &Path, access: Access) {
        // Container engines parse the value of `--mount` as a line of CSV.
        let field = |key, path: &Path| format!("\"{key}={}\"", path.to_string_lossy().replace('"', "\"\""));
        let paths = [field("source", host_path), field("destination", guest_path)].join(",");
        let mode = if access == Access::Write { "" } else { ",readonly" };
        self.mount_args.push(format!("--mount=type=bind,{paths}{mode}"));
    }

    fn upload_tree(&mut self, tree: &Tree, location: Location, spec: &SandboxSpec<'_>) -> Result<()> {
        let tree_path = Path::new(&tree.mount.path);
        self.setup_script.command("rm -rf", [tree_path]).command("mkdir -p", [tree_path]);
        match &tree.content {
            // Each layer is an archive of its own, so that a layer which many tasks share is uploaded only once.
            Content::Layers { layers, hidden: hidden_paths } if location == Location::Remote => {
                let mut folders = BTreeSet::new();
                for layer in layers {
                    let entries = Entry::list_without_changing_modes(&layer.dir)?;
                    for (path, entry) in &entries {
                        if entry.meta.is_dir() {
                            folders.insert(path.clone());
                        } else if folders.remove(path) {
                            // `tar` cannot replace a folder of a lower layer with a file.
                            self.setup_script.command("rm -rf", [tree_path.join(path)]);
                        }
                    }
                    self.add_archive(cached_tar_gz(&entries, spec)?, tree_path);
                }
                for paths in hidden_paths.chunks(MAX_PATHS_PER_COMMAND) {
                    self.setup_script.command("rm -rf", paths.iter().map(|path| tree_path.join(path)));
                }
            }
            // On this host an upload is cheap, so the layers are merged and not compressed.
            Content::Layers { .. } => {
                let host_path = spec.scratch.join(format!("archive-{}.tar", self.archives.len()));
                write_tar(&tree.content.entries()?, fs_err::File::create(&host_path)?, spec.cancel)?;
                self.add_archive(host_path, tree_path);
            }
            Content::Host(_) => self.add_archive(cached_tar_gz(&tree.content.entries()?, spec)?, tree_path),
        }
        Ok(())
    }

    fn upload_host_file(&mut self, path: &Path) -> Result<()> {
        let name = format!("share-{}", self.small_files.len());
        self.setup_script.command("mkdir -p", path.parent());
        self.setup_script.command("mv -f", [Path::new(&format!("{STATE_DIR}/inbox/{name}")), path]);
        self.small_files.push((name, fs_err::read(path)?));
        Ok(())
    }

    fn upload_host_folder(&mut self, folder: &Path, spec: &SandboxSpec<'_>) -> Result<()> {
        let mut entries = Entry::list_without_changing_modes(folder)?;
        // A symlink to a file outside the folder is replaced by that file. Folders of certificates have many such
        // links.
        for entry in entries.values_mut().filter(|entry| entry.meta.is_symlink()) {
            let Ok(target) = entry.source.canonicalize() else { continue };
            if target.is_file() && !target.starts_with(folder) {
                entry.meta = fs_err::metadata(&target)?;
                entry.source = target;
            }
        }
        self.setup_script.command("mkdir -p", [folder]);
        self.add_archive(cached_tar_gz(&entries, spec)?, folder);
        Ok(())
    }

    /// Adds the `.tar` or `.tar.gz` at `host_path` to the uploads. The setup script unpacks it into `destination`.
    fn add_archive(&mut self, host_path: PathBuf, destination: &Path) {
        let guest_path = format!("{STATE_DIR}/archive-{}", self.archives.len());
        let is_gzipped = host_path.extension().is_some_and(|extension| extension == "gz");
        // `o` ignores the owners in the archive, and `p` keeps its file modes.
        let flags = if is_gzipped { "-xzopf" } else { "-xopf" };
        self.setup_script.command(&format!("tar {flags} {guest_path} -C"), [destination]);
        self.setup_script.command("rm", [&guest_path]);
        self.archives.push(Archive { host_path, guest_path });
    }
}
