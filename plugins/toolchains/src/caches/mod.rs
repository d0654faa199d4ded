//! The caches that all installs on a host share: wheels, compiled objects and bytecode.
//!
//! An install runs foreign code: a row's scripts, an sdist's `setup.py`, a package's `.pth` file. Its sandbox can
//! therefore write to none of these caches. It says what it needs, as data, and a second sandbox that runs only our
//! own commands downloads or compiles that. No file that foreign code made is ever copied into a shared cache.

mod bytecode;
mod objects;
mod wheels;

use std::path::Path;

use prebake_api::{Access, Context, Result, Session, Share};

pub(crate) use self::bytecode::BytecodeCache;
pub(crate) use self::objects::ObjectCache;
pub(crate) use self::wheels::WheelCache;
use crate::PYTHON;

/// Makes the folder if need be, and returns the path under which the host and a sandbox both know it.
fn folder(path: &Path) -> Result<String> {
    fs_err::create_dir_all(path)?;
    Ok(fs_err::canonicalize(path)?.to_string_lossy().into())
}

fn shared_folder(name: &str, context: &dyn Context) -> Result<String> {
    folder(&context.host().downloads.join("caches").join(name))
}

fn share(path: &str, access: Access) -> Share {
    Share { path: path.into(), access }
}

/// Starts a sandbox with the interpreter alone. The venv and the checkout are left out, with their variables.
fn trusted_sandbox(network: bool, shares: &[Share], context: &mut dyn Context) -> Result<Session> {
    let all = context.trees().clone();
    context.trees_mut().retain(|name, _| name == PYTHON.0);
    let session = context.sandbox(network, shares);
    *context.trees_mut() = all;
    session
}

/// Whether a sandbox has a share of [`Access::Cache`]. One on another machine does not.
fn sees(session: &mut Session, path: &str) -> Result<bool> {
    let script = r#"[[ ! -d $1 ]] || printf 'using the cache %s' "${1##*/}""#;
    Ok(!session.quiet_script(script, &[path])?.text.is_empty())
}
