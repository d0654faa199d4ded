//! The backend `native`, which isolates a sandbox with Linux user namespaces and needs no other program.
//!
//! The root file system is a copy-on-write overlay of the trees (stored folders, such as an image, a checkout or a
//! virtual environment). On a host that cannot mount overlays, the sandbox gets a private copy of each tree instead.

use prebake_api::{Backend, Defaults, Result, Sandbox, SandboxSpec, fail};
use serde_json::{Map, Value};

use crate::isolation::{Isolation, SetupError};
use crate::layout::{BASE_ENV, Layout};
use crate::overlay::{self, TreeMode};
use crate::resident::ResidentProcess;
use crate::sandbox::HostSandbox;
use crate::snapshot;
use crate::user::{self, ROOT_HOME, User};

/// The "inbox" is the folder in the sandbox where [`Sandbox::write_temp_file`] puts its files.
const INBOX_PATH: &str = "/run/prebake";

const OPTION_KEYS: &[&str] = &["overlay", "user"];

const NAMESPACES_HELP: &str = "\
On Ubuntu 23.10 and later, an administrator must allow user namespaces for this program in AppArmor.
In Docker, pass --security-opt for seccomp=unconfined, apparmor=unconfined and systempaths=unconfined.
Elsewhere, see the sysctl user.max_user_namespaces.
To run with no isolation at all, pass --environment-class local.";

pub(crate) struct Native;

impl Backend for Native {
    fn name(&self) -> &'static str {
        "native"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        OPTION_KEYS
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        if options.get("overlay").is_some_and(|overlay| !overlay.is_boolean()) {
            fail!("`environment.overlay` must be true or false");
        }
        user::parse_option(options.get("user"))?;
        Ok(options.keys().filter(|key| !OPTION_KEYS.contains(&key.as_str())).cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: ROOT_HOME, ..Defaults::default() }
    }

    fn supports_root_tree(&self) -> bool {
        true
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let wants_overlay = spec.options.get("overlay") != Some(&Value::Bool(false));
        let mut overlay_problem = if wants_overlay { overlay::find_problem(spec)? } else { None };
        let user = User::for_sandbox(spec)?;
        // The resident process is the helper that enters the namespaces, and then starts each command.
        let spawn =
            || ResidentProcess::spawn(ResidentProcess::command().envs(BASE_ENV).env("HOME", &user.home));
        let mut resident = spawn()?;
        snapshot::create_private_folder(spec)?;
        // If an overlay fails to mount, the loop runs a second time, with copies.
        loop {
            let can_overlay = wants_overlay && overlay_problem.is_none();
            let mut layout = Layout::empty(spec, INBOX_PATH);
            let root =
                layout.add_root(spec, &user, if can_overlay { TreeMode::Overlay } else { TreeMode::Copy })?;
            match resident.isolate(&Isolation::Full {
                layout: layout.clone().into(),
                root,
                user: user.clone(),
            }) {
                Ok(()) => return HostSandbox::mounted(self.name(), spec, resident, layout, overlay_problem),
                // A sandbox that starts from a snapshot of overlays cannot fall back to copies.
                Err(SetupError::OverlayFailed(reason)) if can_overlay && spec.snapshot.is_none() => {
                    overlay_problem = Some(reason);
                    resident = spawn()?;
                }
                Err(SetupError::NamespacesDenied(reason)) => {
                    fail!("this host does not allow a native sandbox: {reason}\n{NAMESPACES_HELP}")
                }
                Err(error) => fail!("cannot start a native sandbox: {}", error.into_message()),
            }
        }
    }
}
