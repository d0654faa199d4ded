//! A running sandbox of the backend `native`, `bubblewrap` or `local`. Those backends differ only in how they start the
//! sandbox.
//!
//! A "tree" is one of the task's folders, such as its checkout. `native` and `bubblewrap` mount each tree at its mount
//! path, such as `/testbed`. `local` copies each tree to another folder, its "real path". So `local` has to "relocate":
//! to replace the mount path with the real path in files and commands.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{
    CancelToken, Changes, ChangesRequest, Command, Entry, Io, ReadChanges, Result, Sandbox, SandboxSpec, fail,
};
use prebake_util::{Relocation, files};

use crate::layout::{Layout, TreeWrites};
use crate::resident::ResidentProcess;
use crate::{overlay, snapshot};

/// Relocating a file reads all of it into memory. A file above this size is assumed to be data, and is not changed.
const MAX_RELOCATED_FILE_BYTES: u64 = 256 << 20;

pub(crate) struct HostSandbox {
    /// The "resident" process: a helper that lives as long as the sandbox, and starts each command.
    pub resident: ResidentProcess,
    /// Where the sandbox's files are on the host.
    pub layout: Layout,
    /// Maps each tree's mount path to its real path, if the trees are not mounted.
    pub relocation: Option<Relocation>,
    /// The copied trees whose files need relocating, because they contain mount paths. Each entry is a folder, relative
    /// to the sandbox's temporary folder `layout.scratch`.
    pub relocated_copies: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

impl HostSandbox {
    /// Creates the sandbox once `layout` has been mounted, and starts to enforce the sandbox's resource limits.
    /// `overlay_problem` says why the trees are copies, if they were meant to be overlays.
    pub fn mounted(
        backend: &str,
        spec: &SandboxSpec<'_>,
        mut resident: ResidentProcess,
        layout: Layout,
        overlay_problem: Option<String>,
    ) -> Result<Box<dyn Sandbox>> {
        // To be in a new PID namespace, the resident process runs one level below the process that prebake spawned.
        let resident_depth = 1;
        resident.enforce_limits(spec, resident_depth)?;
        let warnings = Vec::from_iter(overlay_problem.map(|problem| {
            format!("the {backend} backend makes private copies, which is slower, since {problem}")
        }));
        Ok(Box::new(Self { resident, layout, relocation: None, relocated_copies: Vec::new(), warnings }))
    }

    /// Rewrites real paths back to mount paths in the files below `folder`, if this sandbox relocates.
    fn restore_mount_paths(&self, folder: &Path) -> Result<()> {
        let Some(relocation) = &self.relocation else { return Ok(()) };
        relocate_files(folder, &relocation.reversed())
    }
}

impl Sandbox for HostSandbox {
    fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Returns whether the sandbox has both a private network and a private `/etc/hosts`. `layout.mounts_and_files`
    /// lists what is mounted or created in the sandbox. If that list is empty, the sandbox sees the host's
    /// `/etc/hosts`.
    fn has_own_network(&self) -> bool {
        !self.layout.uses_host_network && !self.layout.mounts_and_files.is_empty()
    }

    fn reaches_network(&self) -> bool {
        self.layout.uses_host_network
    }

    fn uses_host_files(&self) -> bool {
        self.relocation.is_some()
    }

    fn resolve_mount_paths(&self, text: &str) -> String {
        self.relocation.as_ref().map_or_else(|| text.to_owned(), |relocation| relocation.rewrite_text(text))
    }

    fn write_temp_file(&mut self, name: &str, content: &[u8]) -> Result<String> {
        // The inbox is a folder that prebake writes to, and that the sandbox's commands can read.
        files::replace(&self.layout.inbox_on_host().join(name), content)?;
        Ok(format!("{}/{name}", self.layout.inbox_in_sandbox))
    }

    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        self.resident.run(command, io, cancel)
    }

    /// Copies the sandbox's writable files to `to`. The sandbox is paused during the copy. Otherwise a background
    /// process could replace a folder with a symlink, and trick prebake into copying files of the host.
    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()> {
        self.resident.while_paused(|| snapshot::take(&self.layout.scratch, to, cancel))?;
        for copy in &self.relocated_copies {
            self.restore_mount_paths(&to.join(copy))?;
        }
        Ok(())
    }

    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        _: &CancelToken,
    ) -> Result<()> {
        self.resident.while_paused(|| {
            let changes = match (self.layout.tree_writes.get(request.tree), &self.layout.root_writes) {
                (Some(TreeWrites::OverlayUpper(dir)), _) => {
                    Some(Changes { dir: dir.clone(), removed: Vec::new() })
                }
                (Some(TreeWrites::FullCopy(dir)), _) => Some(Changes::replace_all(dir.clone())),
                (None, Some(root)) => root.changes_of(request.tree, request.scratch.join("unchanged"))?,
                (None, None) => None,
            };
            let Some(changes) = changes else { fail!("the sandbox has no writable tree `{}`", request.tree) };
            read(&changes)
        })
    }

    fn finish(mut self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        self.resident.stop();
        // The caller still has to read the changes, so `drop` must not remove the folders that hold them.
        self.layout.large_folders.clear();
        let mut changes = match self.layout.root_writes.take() {
            Some(root) => root.into_changes(&self.layout.scratch)?,
            None => BTreeMap::new(),
        };
        for (name, writes) in std::mem::take(&mut self.layout.tree_writes) {
            match writes {
                TreeWrites::OverlayUpper(dir) => changes.insert(name, overlay::into_changes(dir)?),
                TreeWrites::FullCopy(dir) => {
                    // These files go into the cache, which all backends share, so they must not contain real paths.
                    self.restore_mount_paths(&dir)?;
                    changes.insert(name, Changes::replace_all(dir))
                }
            };
        }
        Ok(changes)
    }
}

impl Drop for HostSandbox {
    /// Ends the sandbox and removes its large folders. Each folder gets its own thread, because removal mostly waits
    /// for the disk. The kernel unmounts the sandbox at the same time.
    fn drop(&mut self) {
        self.resident.stop();
        std::thread::scope(|scope| {
            for folder in &self.layout.large_folders {
                let _ = std::thread::Builder::new().spawn_scoped(scope, || files::remove_all(folder));
            }
        });
    }
}

/// Rewrites the paths that `relocation` lists in every readable file below `folder`.
pub(crate) fn relocate_files(folder: &Path, relocation: &Relocation) -> Result<()> {
    for entry in Entry::list_making_readable(folder)?.values() {
        let is_readable = entry.meta.mode() & 0o400 != 0;
        if is_readable && entry.meta.len() <= MAX_RELOCATED_FILE_BYTES {
            relocation.rewrite_in_place(&entry.source, &entry.meta)?;
        }
    }
    Ok(())
}
