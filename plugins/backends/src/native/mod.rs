//! The backend `native`: user namespaces, and each tree as a copy-on-write overlay or else a private copy.

mod enter;
mod layout;
mod upper;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use prebake_api::{Backend, Changes, Command, Failure, Io, Result, Sandbox, SandboxSpec, Watch, fail};
use serde_json::{Map, Value};

pub(crate) use self::layout::Layout;
use self::layout::{HOME, INBOX, Writable};
use crate::resident::{Refusal, Resident};
use crate::snapshot;

const NO_NAMESPACES: &str = "\
On Ubuntu 23.10 and later, an administrator must allow user namespaces for this program in AppArmor.
In Docker, pass --security-opt for seccomp=unconfined, apparmor=unconfined and systempaths=unconfined.
Elsewhere, see the sysctl user.max_user_namespaces.
To run with no isolation at all, pass --environment-class local.";

#[derive(Default)]
pub(crate) struct Native {
    /// Why overlays do not work here, once that is known.
    no_overlay: OnceLock<String>,
}

struct NativeSandbox {
    resident: Resident,
    writable: BTreeMap<String, Writable>,
    scratch: PathBuf,
    inbox: PathBuf,
    litter: Vec<PathBuf>,
    limits: Vec<String>,
    own_network: bool,
}

impl Backend for Native {
    fn name(&self) -> &'static str {
        "native"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        if options.get("overlay").is_some_and(|overlay| !overlay.is_boolean()) {
            fail!("`overlay` must be true or false");
        }
        Ok(options.keys().filter(|key| *key != "overlay").cloned().collect())
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let wanted = spec.options.get("overlay") != Some(&Value::Bool(false));
        if wanted && let Err(cause) = upper::check_file_system(spec.scratch) {
            let _ = self.no_overlay.set(cause);
        }
        let spawn = || Resident::spawn(Path::new(HOME), Path::new("/tmp"));
        let mut resident = spawn()?;
        snapshot::restore(spec)?;
        loop {
            let overlay = wanted && self.no_overlay.get().is_none();
            let (layout, writable) = Layout::new(spec, overlay)?;
            match resident.enter(Some(&layout)) {
                Ok(()) => {}
                Err(Refusal::Overlay(cause)) if overlay && spec.snapshot.is_none() => {
                    let _ = self.no_overlay.set(cause);
                    resident = spawn()?;
                    continue;
                }
                Err(Refusal::Namespaces(cause)) => {
                    return Err(Failure::new(format!(
                        "this host does not allow a native sandbox: {cause}\n{NO_NAMESPACES}"
                    )));
                }
                Err(Refusal::Overlay(cause) | Refusal::Other(cause)) => {
                    fail!("cannot start a native sandbox: {cause}")
                }
            }
            let slower =
                |cause| format!("the native backend makes private copies, which is slower, since {cause}");
            let limits = self.no_overlay.get().map(slower).into_iter().collect();
            return Ok(Box::new(NativeSandbox {
                resident,
                writable,
                scratch: spec.scratch.into(),
                inbox: layout.inbox(),
                litter: layout.folders,
                limits,
                own_network: !spec.network,
            }));
        }
    }
}

impl Sandbox for NativeSandbox {
    fn limits(&self) -> &[String] {
        &self.limits
    }

    fn has_own_network(&self) -> bool {
        self.own_network
    }

    fn locate(&self, text: &str) -> String {
        text.to_owned()
    }

    fn put(&mut self, name: &str, content: &[u8]) -> Result<String> {
        prebake_api::files::write(&self.inbox.join(name), content)?;
        Ok(format!("{INBOX}/{name}"))
    }

    fn run(&mut self, command: &Command, io: Io<'_>, watch: &Watch) -> Result<i32> {
        self.resident.run(command, io, watch)
    }

    /// A background process could otherwise swap a folder for a link, and have files of the host copied.
    fn snapshot(&mut self, to: &Path, watch: &Watch) -> Result<()> {
        self.resident.while_paused(|| snapshot::take(&self.scratch, to, watch))
    }

    fn finish(mut self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        self.resident.stop();
        self.litter.clear();
        let changes = std::mem::take(&mut self.writable).into_iter().map(|(name, writable)| match writable {
            Writable::Upper(dir) => Ok((name, upper::changes(dir)?)),
            Writable::Copy(dir) => Ok((name, Changes::whole(dir))),
        });
        changes.collect()
    }
}

/// Removing a folder mostly waits for the disk, and so does unmounting. All of it goes on at once.
impl Drop for NativeSandbox {
    fn drop(&mut self) {
        self.resident.stop();
        std::thread::scope(|scope| {
            for folder in &self.litter {
                let _ = std::thread::Builder::new()
                    .spawn_scoped(scope, || prebake_api::files::remove_all(folder));
            }
        });
    }
}
