//! The backend `native`: user namespaces, and each tree as a copy-on-write overlay or else a private copy.

mod enter;
mod layout;
mod sandbox;
mod upper;

use prebake_api::{Backend, Defaults, Failure, Result, Sandbox, SandboxSpec, fail};
use prebake_util::SYSTEM_PATH;
use serde_json::{Map, Value};

pub(crate) use self::enter::whiteouts;
pub(crate) use self::layout::{HOME, Item, Layout};
pub(crate) use self::sandbox::Mounted;
pub(crate) use self::upper::why_no_overlay;
use crate::resident::{Isolation, Refusal, Resident};
use crate::snapshot;

/// What lies beneath each command's variables.
pub(crate) const OWN_VARIABLES: [(&str, &str); 4] =
    [("HOME", HOME), ("TMPDIR", "/tmp"), ("PATH", SYSTEM_PATH), ("LANG", "C.UTF-8")];

const NO_NAMESPACES: &str = "\
On Ubuntu 23.10 and later, an administrator must allow user namespaces for this program in AppArmor.
In Docker, pass --security-opt for seccomp=unconfined, apparmor=unconfined and systempaths=unconfined.
Elsewhere, see the sysctl user.max_user_namespaces.
To run with no isolation at all, pass --environment-class local.";

pub(crate) struct Native;

impl Backend for Native {
    fn name(&self) -> &'static str {
        "native"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        if options.get("overlay").is_some_and(|overlay| !overlay.is_boolean()) {
            fail!("`environment.overlay` must be true or false");
        }
        Ok(options.keys().filter(|key| *key != "overlay").cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: HOME, ..Defaults::default() }
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let wanted = spec.options.get("overlay") != Some(&Value::Bool(false));
        let mut no_overlay = if wanted { why_no_overlay(spec)? } else { None };
        let spawn = || Resident::spawn(Resident::itself().envs(OWN_VARIABLES));
        let mut resident = spawn()?;
        snapshot::restore(spec)?;
        loop {
            let overlay = wanted && no_overlay.is_none();
            let (layout, writable) = Layout::new(spec, overlay)?;
            match resident.enter(&Isolation::Full(layout.clone())) {
                Ok(()) => {}
                Err(Refusal::Overlay(cause)) if overlay && spec.snapshot.is_none() => {
                    no_overlay = Some(cause);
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
            resident.guard(spec, 1)?;
            return Ok(Box::new(Mounted::new(self.name(), resident, layout, writable, no_overlay)));
        }
    }
}
