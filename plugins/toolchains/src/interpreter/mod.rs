//! The Python interpreter of an environment: the step that provides it, and what later steps need to know about it.

mod lock;
mod select_conda;
mod toolchain;

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{Content, Context, Result, Tree, Trees, fail};
use prebake_util::process;
use sha2::{Digest, Sha256};

pub(crate) use self::select_conda::SelectConda;
use crate::{PYTHON_TREE, conda};

/// Python 3.5 to 3.14.
const SUPPORTED_MINOR_VERSIONS: RangeInclusive<u32> = 5..=14;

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

/// Replaces the step's interpreter with one of the same version that also has the conda `packages`.
pub(crate) fn add_packages(packages: &[String], context: &mut dyn Context) -> Result<()> {
    let current = Interpreter::from_trees(context.trees())?;
    let python = format!("3.{}", current.minor_version);
    let requested = conda::requested_packages(&current.prefix);
    let mut all_packages = requested.unwrap_or_else(|| vec![format!("python={python}"), "pip".into()]);
    all_packages.extend_from_slice(packages);
    let prefix = create_prefix(&prefix_name(&python, &all_packages), &all_packages, context)?;
    if let Some(tree) = context.trees_mut().get_mut(PYTHON_TREE) {
        tree.content = Content::Host(fs_err::canonicalize(prefix)?);
        tree.mount.built_at = None;
    }
    Ok(())
}

/// Returns the conda prefix `name`. If it does not exist, this creates it with `packages`, which must include Python.
fn create_prefix(name: &str, packages: &[String], context: &dyn Context) -> Result<PathBuf> {
    conda::ensure_prefix(name, packages, context, |prefix| {
        let script = include_str!("../scripts/compile_stdlib.py");
        run_on_host(prefix, &["-W", "ignore", "-c", script], context).map(drop)
    })
}

/// Returns the name of the folder for the prefix with this Python version and these extra packages.
fn prefix_name(python: &str, packages: &[String]) -> String {
    if packages.is_empty() {
        return format!("python-{python}");
    }
    format!("python-{python}-{}", hex::encode(&Sha256::digest(packages.join("\n"))[..6]))
}
