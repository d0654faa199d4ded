//! Downloads uv, which manages the wheel cache, and ccache, which manages the compiler cache. Each program is fetched
//! once, into prebake's downloads folder on the host.

use std::path::{Path, PathBuf};

use prebake_api::{Context, Result};
use prebake_util::files;

use crate::conda;
use crate::interpreter::{Interpreter, run_on_host};

/// `wheels.rs` and its scripts depend on the cache layout of exactly this release.
const UV_VERSION: &str = "0.12.21";

/// Returns the folder that holds `bin/uv`, and downloads uv if needed. Uv comes from the user's package index or,
/// failing that, from conda-forge.
pub(super) fn uv_prefix(interpreter: &Interpreter, context: &dyn Context) -> Result<PathBuf> {
    let name = format!("uv-{UV_VERSION}");
    let prefix = context.host().downloads.join("tools").join(&name);
    if prefix.exists() {
        return Ok(prefix);
    }
    let _lock = files::lock(&prefix.with_added_extension("lock"), context.cancel())?;
    if prefix.exists() {
        return Ok(prefix);
    }
    // `prefix` may be a link to a conda prefix that has since been deleted.
    let _ = fs_err::remove_file(&prefix);
    let staging = prefix.with_added_extension("part");
    files::remove_all(&staging)?;
    let target = staging.to_string_lossy();
    let requirement = format!("uv=={UV_VERSION}");
    let mut pip_install = vec!["-m", "pip", "install", "--quiet", "--no-deps", "--no-cache-dir", "--no-user"];
    pip_install.extend([
        "--only-binary=:all:",
        "--ignore-requires-python",
        "--target",
        &target,
        &requirement,
    ]);
    pip_install.extend(context.host().offline.then_some("--no-index"));
    match run_on_host(&interpreter.prefix, &pip_install, context) {
        Ok(_) if staging.join("bin/uv").is_file() => {
            files::sync(&staging.join("bin/uv"))?;
            fs_err::rename(&staging, &prefix)?;
        }
        Err(failure) if failure.is_cancellation() => return Err(failure),
        _ => {
            conda::ensure_prefix(&name, &[format!("uv={UV_VERSION}")], context, |_| Ok(()))?;
            fs_err::os::unix::fs::symlink(Path::new("../conda").join(&name), &prefix)?;
        }
    }
    Ok(prefix)
}

/// Returns the folder that holds `bin/ccache`, and downloads ccache from conda-forge if needed.
pub(super) fn ccache_prefix(context: &dyn Context) -> Result<PathBuf> {
    conda::ensure_prefix("ccache", &["ccache".into()], context, |_| Ok(()))
}
