//! A running sandbox of the backend `native` or `bubblewrap`.
//!
//! Both backends mount each tree (a stored folder, such as a checkout) at the path that the pipeline gives it, so they
//! differ only in how a sandbox starts.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{
    CancelToken, Changes, ChangesRequest, Command, Io, ReadChanges, Result, Sandbox, SandboxSpec, fail,
};
use prebake_util::files;

use crate::layout::{Layout, TreeWrites};
use crate::resident::ResidentProcess;
use crate::{overlay, snapshot};

pub(crate) struct MountedSandbox {
    /// The helper process inside the sandbox, which starts each command.
    resident: ResidentProcess,
    layout: Layout,
    warnings: Vec<String>,
}

impl MountedSandbox {
    /// Starts to enforce the limits of a sandbox whose mounts are in place. `overlay_problem` says why the trees are
    /// copies, if they were meant to be overlays.
    pub fn start(
        backend: &str,
        spec: &SandboxSpec<'_>,
        mut resident: ResidentProcess,
        layout: Layout,
        overlay_problem: Option<String>,
    ) -> Result<Box<dyn Sandbox>> {
        // The helper is in a new PID namespace, and so is a child of the process that was spawned.
        let resident_depth = 1;
        resident.enforce_limits(spec, resident_depth)?;
        let warning = overlay_problem.map(|problem| {
            format!("the {backend} backend makes private copies, which is slower, since {problem}")
        });
        Ok(Box::new(Self { resident, layout, warnings: Vec::from_iter(warning) }))
    }
}

impl Sandbox for MountedSandbox {
    fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn has_own_network(&self) -> bool {
        !self.layout.uses_host_network
    }

    fn put(&mut self, name: &str, content: &[u8]) -> Result<String> {
        files::replace(&self.layout.inbox_on_host().join(name), content)?;
        Ok(format!("{}/{name}", self.layout.inbox_in_sandbox))
    }

    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        self.resident.run(command, io, cancel)
    }

    /// Pauses the sandbox during the copy. A background process could otherwise swap a folder for a symlink, and so
    /// have files of the host copied.
    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()> {
        self.resident.while_paused(|| snapshot::take(&self.layout.scratch, to, cancel))
    }

    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        _: &CancelToken,
    ) -> Result<()> {
        let changes = match self.layout.tree_writes.get(request.tree) {
            Some(TreeWrites::OverlayUpper(dir)) => Changes { dir: dir.clone(), removed: Vec::new() },
            Some(TreeWrites::FullCopy(dir)) => Changes::whole(dir.clone()),
            None => fail!("the sandbox has no writable tree `{}`", request.tree),
        };
        self.resident.while_paused(|| read(&changes))
    }

    fn finish(mut self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        self.resident.stop();
        // The caller still has to read the changes, so dropping the sandbox must not remove them.
        self.layout.large_folders.clear();
        let mut changes = BTreeMap::new();
        for (name, writes) in std::mem::take(&mut self.layout.tree_writes) {
            match writes {
                TreeWrites::OverlayUpper(dir) => changes.insert(name, overlay::into_changes(dir)?),
                TreeWrites::FullCopy(dir) => changes.insert(name, Changes::whole(dir)),
            };
        }
        Ok(changes)
    }
}

impl Drop for MountedSandbox {
    /// Removes the large folders in parallel while the kernel unmounts, since all of that mostly waits for the disk.
    fn drop(&mut self) {
        self.resident.stop();
        std::thread::scope(|scope| {
            for folder in &self.layout.large_folders {
                let _ = std::thread::Builder::new().spawn_scoped(scope, || files::remove_all(folder));
            }
        });
    }
}
