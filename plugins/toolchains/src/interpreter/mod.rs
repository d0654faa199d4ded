//! The Python interpreter of an environment: the step that provides it, and what later steps need to know about it.

mod lock;
mod select_conda;

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{Content, Context, Result, Tree, Trees, fail};
use prebake_util::process;

pub(crate) use self::select_conda::SelectConda;
use crate::PYTHON_TREE;

/// Python 3.5 to 3.13.
const SUPPORTED_MINOR_VERSIONS: RangeInclusive<u32> = 5..=13;

/// The interpreter that the step `select-conda` chose, as a later step sees it.
pub(crate) struct Interpreter {
    /// The folder on the host that holds `bin/python`.
    pub prefix: PathBuf,
    /// The second number of the version, such as 11 for Python 3.11.
    pub minor_version: u32,
}

impl Interpreter {
    /// Finds the interpreter among the trees (the mounted folders) that a step received.
    pub fn from_trees(trees: &Trees) -> Result<Self> {
        let Some(Tree { content: Content::Host(prefix), .. }) = trees.get(PYTHON_TREE) else {
            fail!("it has no interpreter: `select-conda` must be among what it needs");
        };
        let has_stdlib = |minor: &u32| prefix.join(format!("lib/python3.{minor}/os.py")).is_file();
        match SUPPORTED_MINOR_VERSIONS.rev().find(has_stdlib) {
            Some(minor_version) => Ok(Self { prefix: prefix.clone(), minor_version }),
            None => fail!("{} holds no standard library", prefix.display()),
        }
    }
}

/// Runs `bin/python` in the folder `prefix` with no sandbox, and returns its output. The user's `PYTHON…` variables are
/// ignored.
pub(crate) fn run_on_host(prefix: &Path, arguments: &[&str], context: &dyn Context) -> Result<String> {
    let mut command = Command::new(prefix.join("bin/python"));
    let output = process::run(command.arg("-I").args(arguments), b"", context.log(), context.cancel())?;
    Ok(String::from_utf8_lossy(&output).into())
}
