//! Backends run commands over trees. They do not know what a command is for.

mod limits;

use std::collections::BTreeMap;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::limits::{LimitSettings, Limits};
use crate::{CancelToken, Changes, ChangesRequest, ReadChanges, Result, Share, Trees};

pub trait Backend: Send + Sync {
    /// Its `environment_class`.
    fn name(&self) -> &'static str;

    /// Checks the keys of `environment` that are not common to all backends, and returns those it has no use for.
    /// A backend that takes `image` runs that image's programs, and not the host's.
    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>>;

    fn defaults(&self) -> Defaults {
        Defaults::default()
    }

    /// For a backend that rests on something outside this program: what was found, or how to install it. It
    /// starts nothing, and connects to nothing.
    fn examine(&self) -> Option<Result<String>> {
        None
    }

    /// Whether its sandboxes run on another machine, and so use none of this host's cores or memory.
    fn is_remote(&self) -> bool {
        false
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>>;
}

/// The values of the common keys, where `environment` gives none.
pub struct Defaults {
    /// In a plain sandbox. Empty for the caller's own working folder.
    pub cwd: &'static str,
    /// In a plain sandbox. The command is its last argument.
    pub interpreter: &'static [&'static str],
    /// In seconds.
    pub timeout: u64,
}

impl Default for Defaults {
    fn default() -> Self {
        Self { cwd: "/", interpreter: &["bash", "-c"], timeout: 30 }
    }
}

pub struct SandboxSpec<'a> {
    pub options: &'a Map<String, Value>,
    pub trees: &'a Trees,
    /// The working folder of a plain sandbox: one of no row, in which commands get the variables of the
    /// backend's own system beneath their own.
    pub plain: Option<&'a str>,
    /// The limits that the user set. A backend reports each that it cannot hold in [`Sandbox::warnings`].
    pub limits: Limits,
    /// The limits that the user neither set nor lifted. They suit this host, so a sandbox elsewhere ignores them. A
    /// backend says nothing of one that it cannot hold.
    pub default_limits: Limits,
    /// A folder that [`Sandbox::snapshot`] filled, over the same trees. The sandbox starts with those files.
    pub snapshot: Option<&'a Path>,
    pub shares: &'a [Share],
    pub network: bool,
    /// Host folders that must stay out of sight even where a system folder contains them.
    pub secret: &'a [PathBuf],
    /// An empty folder on the store's file system. The caller removes it.
    pub scratch: &'a Path,
    /// For what later sandboxes can use again.
    pub downloads: &'a Path,
    /// No image may be downloaded.
    pub offline: bool,
    pub cancel: &'a CancelToken,
}

/// A running sandbox. Files and background processes last between commands; dropping it ends them all.
pub trait Sandbox: Send {
    /// What it was asked for and could not give, as sentences for the user.
    fn warnings(&self) -> &[String];

    /// Whether it has a network and an `/etc/hosts` of its own, so that a service in it disturbs no one.
    fn has_own_network(&self) -> bool {
        false
    }

    /// Whether its commands can reach the host's network, whatever was asked for. A backend that does not say is
    /// assumed to let them, unless the sandbox has a network of its own.
    fn reaches_network(&self) -> bool {
        !self.has_own_network()
    }

    /// Whether it takes more than [`Io::Capture`].
    fn has_streams(&self) -> bool {
        true
    }

    /// Rewrites the mount paths in `text` to where the trees really are.
    fn locate(&self, text: &str) -> String {
        text.to_owned()
    }

    /// Makes `content` readable in the sandbox, outside every tree, and returns its path there.
    fn put(&mut self, name: &str, content: &[u8]) -> Result<String>;

    /// Returns the exit code. When `cancel` ends, so does all that the command started.
    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32>;

    /// Saves what commands have changed into the empty folder `to`, in a form of the backend's own.
    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()>;

    /// Calls `read` with what commands have changed in one tree so far. The sandbox goes on afterwards.
    ///
    /// The default copies the whole tree out with the sandbox's own `tar`. A backend that can reach the files by itself
    /// should do that, since commands may have damaged the sandbox's programs.
    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        cancel: &CancelToken,
    ) -> Result<()> {
        read(&request.copy_out(self, cancel)?)
    }

    /// Ends the sandbox and tells what became of each writable tree.
    fn finish(self: Box<Self>) -> Result<BTreeMap<String, Changes>>;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Command {
    pub argv: Vec<String>,
    /// The whole environment, apart from `HOME` and `TMPDIR`, which the backend supplies.
    pub env: BTreeMap<String, String>,
    pub cwd: String,
    /// No more output than this is kept, so a backend need not carry more: the start and the end will do.
    pub most_output: usize,
}

pub enum Io<'a> {
    /// No input. Both output streams go to the function, in order.
    Capture(&'a mut dyn FnMut(&[u8])),
    /// These are the three standard streams.
    Attach([BorrowedFd<'a>; 3]),
    /// This is all three, and the controlling terminal.
    Terminal(BorrowedFd<'a>),
}

/// A second entry point of the binary, for work that needs a process with one thread. It runs in place
/// of the command line when `name` is the first argument.
pub struct Helper {
    pub name: &'static str,
    pub main: fn() -> ExitCode,
}
