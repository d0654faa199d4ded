//! Cuts the calling process off from the host's network, processes and files, with Linux namespaces.
//!
//! The caller is the long-lived helper process that later starts each of a sandbox's commands. Every command therefore
//! inherits the isolation.

mod kernel_limits;
mod mounts;
mod namespaces;
mod skeleton;

use std::io;
use std::num::NonZeroU32;

use prebake_util::process;
use rustix::mount::{MountFlags, mount};
use rustix::thread::UnshareFlags;
use serde::{Deserialize, Serialize};

use crate::layout::{HOSTNAME, Layout, Root};
use crate::seccomp::{self, RenameListener};
use crate::user::User;

/// What a sandbox is cut off from.
#[derive(Serialize, Deserialize)]
pub(crate) enum Isolation {
    /// The process stays in the namespaces that it was started in.
    Inherited,
    /// The host's network is hidden.
    Network,
    /// The host's network and processes are hidden. Its files stay visible.
    NetworkAndProcesses { max_processes: Option<NonZeroU32> },
    /// The host's processes are hidden, and the sandbox sees only `root` and what `layout` lists. The layout also says
    /// whether the host's network is hidden.
    Full { layout: Box<Layout>, root: Root, user: User },
}

impl Isolation {
    /// Isolates this process. If the host's processes are to be hidden, the call forks and returns only in the child.
    /// If a listener is returned, every rename of a later command waits for its answer.
    pub fn apply(&self) -> Result<Option<RenameListener>, SetupError> {
        kernel_limits::become_first_oom_victim();
        let private_processes = UnshareFlags::NEWPID | UnshareFlags::NEWNS;
        match self {
            Self::Inherited => {}
            Self::Network => namespaces::enter(UnshareFlags::NEWNET, None, None)?,
            Self::NetworkAndProcesses { max_processes } => {
                namespaces::enter(private_processes | UnshareFlags::NEWNET, None, *max_processes)?;
                let mount_flags = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC;
                mount("proc", "/proc", "proc", mount_flags, c"")
                    .map_err(|error| SetupError::denied("mounting /proc", error))?;
            }
            Self::Full { layout, root, user } => {
                let mut flags = private_processes | UnshareFlags::NEWUTS | UnshareFlags::NEWIPC;
                flags.set(UnshareFlags::NEWNET, !layout.uses_host_network);
                namespaces::enter(flags, Some(user), layout.max_processes)?;
                rustix::system::sethostname(HOSTNAME.as_bytes())
                    .map_err(|error| SetupError::denied("naming the host", error))?;
                mounts::build_and_enter_root(layout, root)?;
                return Ok(seccomp::install(user, matches!(root, Root::Overlay(_))));
            }
        }
        Ok(None)
    }
}

/// Why a sandbox could not be set up. The variant tells a backend whether to try a weaker setup, and the text is for
/// the user.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum SetupError {
    /// The host forbids user namespaces, or something that a sandbox must do inside them.
    NamespacesDenied(String),
    /// The host cannot mount an overlay file system.
    OverlayFailed(String),
    Other(String),
}

impl SetupError {
    /// Returns an error of the given `variant` for a failed `action`. If a resource such as memory has run out, the
    /// result is always `Other`, because a shortage does not mean that the host lacks a feature.
    pub fn new(variant: fn(String) -> Self, action: &str, error: io::Error) -> Self {
        match process::exhausted_resource(&error) {
            Some(shortage) => Self::Other(format!("{shortage}: {error}")),
            None => variant(format!("{action}: {error}")),
        }
    }

    /// Returns [`Self::NamespacesDenied`] for a failed `action` that should work wherever user namespaces are allowed.
    /// As in [`Self::new`], a lack of resources gives `Other` instead.
    fn denied(action: &str, error: impl Into<io::Error>) -> Self {
        Self::new(Self::NamespacesDenied, action, error.into())
    }

    pub fn into_message(self) -> String {
        let (Self::NamespacesDenied(message) | Self::OverlayFailed(message) | Self::Other(message)) = self;
        message
    }
}
