//! The caches that all installs on a host share: wheels, compiled objects and bytecode.
//!
//! An install runs untrusted code: a task's scripts, an sdist's `setup.py`, a package's `.pth` file. The install's
//! sandbox can therefore write to none of these caches. It can only ask for a package to be downloaded, or for source
//! code to be compiled. A trusted sandbox, which runs only prebake's own commands, then does that work. No file
//! that untrusted code made enters a shared cache.

mod bytecode;
mod objects;
mod tools;
mod wheels;

use std::path::Path;

use prebake_api::{Access, Context, HostMount, Result, Session, Tree};
use prebake_util::Network;

pub(crate) use self::bytecode::BytecodeCache;
pub(crate) use self::objects::ObjectCache;
pub(crate) use self::wheels::WheelCache;
use crate::PYTHON_TREE;

/// Creates a folder if needed, and returns its canonical path, which is the same on the host and in a sandbox.
fn ensure_folder(path: &Path) -> Result<String> {
    fs_err::create_dir_all(path)?;
    Ok(fs_err::canonicalize(path)?.to_string_lossy().into())
}

/// Returns the folder of the shared cache `name`, and creates it if needed.
fn cache_folder(name: &str, context: &dyn Context) -> Result<String> {
    ensure_folder(&context.host().downloads.join("caches").join(name))
}

/// Lets a sandbox see a path of the host.
fn host_mount(path: &str, access: Access) -> HostMount {
    HostMount { path: path.into(), access }
}

/// Starts a sandbox on the host's programs that mounts only the Python interpreter and `host_mounts`. The step's other
/// "trees" (mounted folders, such as the venv and the checkout) are left out, and so are their environment variables.
fn start_trusted_sandbox(
    network: Network,
    host_mounts: &[HostMount],
    context: &mut dyn Context,
) -> Result<Session> {
    start_sandbox_with(|name, _| name == PYTHON_TREE, network, host_mounts, context)
}

/// Starts a sandbox with only those of the step's trees that `is_mounted` accepts.
fn start_sandbox_with(
    is_mounted: fn(&str, &Tree) -> bool,
    network: Network,
    host_mounts: &[HostMount],
    context: &mut dyn Context,
) -> Result<Session> {
    let all_trees = context.trees().clone();
    context.trees_mut().retain(|name, tree| is_mounted(name, tree));
    let session = context.sandbox(network == Network::On, host_mounts);
    *context.trees_mut() = all_trees;
    session
}

/// Returns whether the sandbox of `session` can see the host folder `path`, which was shared with [`Access::Cache`]. A
/// sandbox on another machine cannot.
fn is_cache_visible(session: &mut Session, path: &str) -> Result<bool> {
    let script = r#"[[ ! -d $1 ]] || printf 'using the cache %s' "${1##*/}""#;
    Ok(!session.script_without_echo(script, &[path])?.text.is_empty())
}
