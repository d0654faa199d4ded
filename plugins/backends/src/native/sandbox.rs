//! A running sandbox whose trees are mounted at their own paths.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{CancelToken, Changes, ChangesRequest, Command, Io, ReadChanges, Result, Sandbox, fail};
use prebake_util::files;

use super::layout::{Layout, Writable};
use super::upper;
use crate::resident::Resident;
use crate::snapshot;

pub(crate) struct Mounted {
    resident: Resident,
    layout: Layout,
    writable: BTreeMap<String, Writable>,
    limits: Vec<String>,
}

impl Mounted {
    pub fn new(
        backend: &str,
        resident: Resident,
        layout: Layout,
        writable: BTreeMap<String, Writable>,
        no_overlay: Option<String>,
    ) -> Self {
        let limits = Vec::from_iter(no_overlay.map(|cause| {
            format!("the {backend} backend makes private copies, which is slower, since {cause}")
        }));
        Self { resident, layout, writable, limits }
    }
}

impl Sandbox for Mounted {
    fn warnings(&self) -> &[String] {
        &self.limits
    }

    fn has_own_network(&self) -> bool {
        !self.layout.network
    }

    fn put(&mut self, name: &str, content: &[u8]) -> Result<String> {
        files::replace(&self.layout.inbox().join(name), content)?;
        Ok(format!("{}/{name}", self.layout.inbox_at))
    }

    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        self.resident.run(command, io, cancel)
    }

    /// A background process could otherwise swap a folder for a link, and have files of the host copied.
    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()> {
        self.resident.while_paused(|| snapshot::take(&self.layout.scratch, to, cancel))
    }

    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        _: &CancelToken,
    ) -> Result<()> {
        let changes = match self.writable.get(request.tree) {
            Some(Writable::Upper(dir)) => Changes { dir: dir.clone(), removed: Vec::new() },
            Some(Writable::Copy(dir)) => Changes::whole(dir.clone()),
            None => fail!("the sandbox has no writable tree `{}`", request.tree),
        };
        self.resident.while_paused(|| read(&changes))
    }

    fn finish(mut self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        self.resident.stop();
        self.layout.folders.clear();
        let changes = std::mem::take(&mut self.writable).into_iter().map(|(name, writable)| match writable {
            Writable::Upper(dir) => Ok((name, upper::changes(dir)?)),
            Writable::Copy(dir) => Ok((name, Changes::whole(dir))),
        });
        changes.collect()
    }
}

/// Removing a folder mostly waits for the disk, and so does unmounting. All of it goes on at once.
impl Drop for Mounted {
    fn drop(&mut self) {
        self.resident.stop();
        std::thread::scope(|scope| {
            for folder in &self.layout.folders {
                let _ = std::thread::Builder::new().spawn_scoped(scope, || files::remove_all(folder));
            }
        });
    }
}
