//! Backends run commands over trees. They do not know what a command is for.

use std::collections::BTreeMap;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Changes, Result, Trees, Watch};

pub trait Backend: Send + Sync {
    /// Its `environment_class`.
    fn name(&self) -> &'static str;

    /// Checks the other keys of the pipeline's `environment`, and returns those it has no use for.
    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>>;

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>>;
}

pub struct SandboxSpec<'a> {
    pub options: &'a Map<String, Value>,
    pub trees: &'a Trees,
    /// A folder that [`Sandbox::snapshot`] filled, over the same trees. The sandbox starts with those files.
    pub snapshot: Option<&'a Path>,
    pub shares: &'a [Share],
    pub network: bool,
    /// Host folders that must stay out of sight even where a system folder contains them.
    pub secret: &'a [PathBuf],
    /// An empty folder on the store's file system. The caller removes it.
    pub scratch: &'a Path,
    pub watch: &'a Watch,
}

/// A host path that a sandbox sees under the same name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Share {
    pub path: PathBuf,
    pub access: Access,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    Read,
    Write,
}

/// A running sandbox. Files and background processes last between commands; dropping it ends them all.
pub trait Sandbox: Send {
    /// What it was asked for and could not give, as sentences for the user.
    fn limits(&self) -> &[String];

    /// Whether it has a network and an `/etc/hosts` of its own, so that a service in it disturbs no one.
    fn has_own_network(&self) -> bool {
        false
    }

    /// Rewrites the mount paths in `text` to where the trees really are.
    fn locate(&self, text: &str) -> String;

    /// Makes `content` readable in the sandbox, outside every tree, and returns its path there.
    fn put(&mut self, name: &str, content: &[u8]) -> Result<String>;

    /// Returns the exit code. When `watch` ends, so does all that the command started.
    fn run(&mut self, command: &Command, io: Io<'_>, watch: &Watch) -> Result<i32>;

    /// Saves what commands have changed into the empty folder `to`, in a form of the backend's own.
    fn snapshot(&mut self, to: &Path, watch: &Watch) -> Result<()>;

    /// Ends the sandbox and tells what became of each writable tree.
    fn finish(self: Box<Self>) -> Result<BTreeMap<String, Changes>>;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Command {
    pub argv: Vec<String>,
    /// The whole environment, apart from `HOME` and `TMPDIR`, which the backend supplies.
    pub env: BTreeMap<String, String>,
    pub cwd: String,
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
