//! The traits [`Backend`] and [`Sandbox`]. A backend starts sandboxes, and a sandbox runs commands with some trees
//! (named folders) mounted. Neither knows what a command is for.
//!
//! Most sandboxes hold the trees that were built for a row (one task of a dataset). A *plain* sandbox belongs to no
//! row, and has no such trees.

mod changes;
mod limits;

use std::collections::BTreeMap;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub(crate) use self::changes::copy_folder_with_tar;
pub use self::changes::{ChangesRequest, ReadChanges};
pub use self::limits::{LimitSettings, Limits};
use crate::{CancelToken, Changes, HostMount, Result, Trees};

/// A way to run sandboxes, such as Linux namespaces or Docker. A pipeline configures it under the key `environment`.
pub trait Backend: Send + Sync {
    /// Returns the name by which `environment.environment_class` selects this backend.
    fn name(&self) -> &'static str;

    /// Checks `options`, the backend-specific keys of `environment`. Returns the keys that this backend does not use.
    /// The key `image` is special: if a backend uses it, the engine assumes that commands run inside that container
    /// image.
    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>>;

    /// Returns the keys of `environment` that belong to this backend. Setting such a key while another backend is
    /// selected gives only a warning, so one `environment` block can serve several backends. Setting a key that belongs
    /// to no backend is an error.
    fn option_keys(&self) -> &'static [&'static str] {
        &[]
    }

    /// Returns this backend's defaults for the keys of `environment` that are common to all backends.
    fn defaults(&self) -> Defaults {
        Defaults::default()
    }

    /// Looks for the external software that this backend needs, for `prebake doctor`. Returns what was found, or a
    /// failure that says how to install it, or `None` if the backend needs none. This must start nothing, and connect
    /// to nothing.
    fn check_installed(&self) -> Option<Result<String>> {
        None
    }

    /// Returns whether the sandboxes run on another machine, and so use none of this host's cores or memory.
    fn is_remote(&self) -> bool {
        false
    }

    /// Returns whether this backend can mount a tree as the root file system. See [`crate::Mount::is_root`].
    fn supports_root_tree(&self) -> bool {
        false
    }

    /// Starts a sandbox.
    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>>;
}

/// A backend's default values for the keys of `environment` that are common to all backends.
pub struct Defaults {
    /// The working directory in a plain sandbox. Empty text stands for the caller's own working directory.
    pub cwd: &'static str,
    /// The program and arguments that run a command's text in a plain sandbox. That text is added as the last argument.
    pub interpreter: &'static [&'static str],
    /// The time limit of one command, in seconds.
    pub timeout_seconds: u64,
}

impl Default for Defaults {
    fn default() -> Self {
        Self { cwd: "/", interpreter: &["bash", "-c"], timeout_seconds: 30 }
    }
}

/// Everything that a backend needs to start one sandbox.
pub struct SandboxSpec<'a> {
    /// The keys of `environment` that are this backend's own.
    pub options: &'a Map<String, Value>,
    /// The trees to mount.
    pub trees: &'a Trees,
    /// The working directory if this is a plain sandbox, and otherwise `None`. Commands in a plain sandbox inherit the
    /// environment variables of the host or image, and [`Command::env`] overrides the inherited values.
    pub cwd_without_row: Option<&'a str>,
    /// The limits that the user set. A backend adds a warning to [`Sandbox::warnings`] for each limit that it cannot
    /// enforce.
    pub limits: Limits,
    /// The defaults for the limits that the user did not mention. They are sized for this host, so a remote sandbox
    /// ignores them. A backend gives no warning for a default that it cannot enforce.
    pub default_limits: Limits,
    /// A folder that [`Sandbox::snapshot`] filled from a sandbox with the same trees. The new sandbox starts with the
    /// files of that snapshot.
    pub snapshot: Option<&'a Path>,
    /// The host paths to make visible, besides the trees.
    pub host_mounts: &'a [HostMount],
    /// Whether commands may use the host's network.
    pub allows_network: bool,
    /// Whether the sandbox belongs to a pipeline step other than the one that runs the row's tests. Such a step runs as
    /// root, whichever user the backend's options name.
    pub is_for_building: bool,
    /// Host folders that commands must not see, even if they are inside a system folder that is visible.
    pub hidden_folders: &'a [PathBuf],
    /// An empty folder for the backend to use, on the same file system as the store (the cache of built trees). The
    /// caller removes it.
    pub scratch: &'a Path,
    /// The folder in which the backend may cache files for later sandboxes.
    pub downloads: &'a Path,
    /// Whether downloading an image is forbidden.
    pub offline: bool,
    /// Tells the backend when to give up on starting the sandbox.
    pub cancel: &'a CancelToken,
}

/// A running sandbox. Files and background processes last from one command to the next. Dropping the sandbox ends all
/// its processes.
pub trait Sandbox: Send {
    /// Returns a warning for each request in the [`SandboxSpec`] that the backend could not meet.
    fn warnings(&self) -> &[String];

    /// Returns whether the sandbox has a network and an `/etc/hosts` of its own, so that a service in it cannot clash
    /// with a service on the host or in another sandbox.
    fn has_own_network(&self) -> bool {
        false
    }

    /// Returns whether commands can in fact reach the host's network, whatever [`SandboxSpec::allows_network`] asked
    /// for. The default assumes that they can, unless the sandbox has a network of its own.
    fn reaches_network(&self) -> bool {
        !self.has_own_network()
    }

    /// Returns whether commands work in the host's own file system, so that what they write outside the trees, the home
    /// folder and the temporary folder stays on the host.
    fn uses_host_files(&self) -> bool {
        false
    }

    /// Returns whether [`Sandbox::run`] supports [`Io::Attach`] and [`Io::Terminal`].
    fn supports_interactive_io(&self) -> bool {
        true
    }

    /// Replaces each tree's mount path in `text`, such as `/testbed`, with the tree's real location. A backend
    /// overrides this only if it cannot mount trees at their mount paths.
    fn resolve_mount_paths(&self, text: &str) -> String {
        text.to_owned()
    }

    /// Writes `content` to a file in the sandbox, outside every tree. Returns the file's path in the sandbox.
    fn write_temp_file(&mut self, name: &str, content: &[u8]) -> Result<String>;

    /// Runs a command, and returns its exit code. Cancelling kills the command and every process that it started.
    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32>;

    /// Saves what commands have changed into the empty folder `destination`, in a format that the backend chooses.
    fn snapshot(&mut self, destination: &Path, cancel: &CancelToken) -> Result<()>;

    /// Calls `read` with what commands have changed in one tree so far. The sandbox keeps running afterwards.
    ///
    /// The default copies the whole tree out with the sandbox's own `tar`. A backend that can read the files directly
    /// should override this method, because commands may have damaged the sandbox's programs.
    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        cancel: &CancelToken,
    ) -> Result<()> {
        read(&copy_folder_with_tar(self, request.mount_path, request.scratch, cancel)?)
    }

    /// Ends the sandbox, and returns the changes to each writable tree, by the tree's name.
    fn finish(self: Box<Self>) -> Result<BTreeMap<String, Changes>>;
}

/// A command to run in a sandbox.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Command {
    /// The program and its arguments.
    pub argv: Vec<String>,
    /// All the environment variables, apart from `HOME` and `TMPDIR`, which the backend supplies.
    pub env: BTreeMap<String, String>,
    /// The working directory.
    pub cwd: String,
    /// How many bytes of output the caller keeps. If the output is longer, a backend need only deliver its start and
    /// its end.
    pub max_output_bytes: usize,
}

/// What a command's standard streams are connected to.
pub enum Io<'a> {
    /// The command has no input. Its standard output and standard error go to this function, in the order written.
    Capture(&'a mut dyn FnMut(&[u8])),
    /// These descriptors are the standard input, standard output and standard error.
    Attach([BorrowedFd<'a>; 3]),
    /// This terminal is all three streams, and the command's controlling terminal.
    Terminal(BorrowedFd<'a>),
}

/// An extra entry point of the prebake binary. It is for work that only a single-threaded process can do, such as
/// entering a Linux namespace.
pub struct Helper {
    /// The first command-line argument that selects this helper.
    pub name: &'static str,
    /// The function that runs in place of prebake's usual commands.
    pub main: fn() -> ExitCode,
}
