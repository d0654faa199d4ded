//! The programs that installs use, each fetched once into the downloads folder.

use std::path::{Path, PathBuf};

use prebake_api::{Context, Result};
use prebake_util::files;

use crate::conda;
use crate::interpreter::{Interpreter, run_python};

/// The code in `caches/wheels.rs` and its scripts know the layout of this release's cache.
const UV: &str = "0.12.21";

/// The prefix whose `bin` holds uv. It comes from the user's package index, or else from conda-forge.
pub(crate) fn uv(interpreter: &Interpreter, context: &dyn Context) -> Result<PathBuf> {
    let (host, name) = (context.host(), format!("uv-{UV}"));
    let home = host.downloads.join("tools").join(&name);
    let _lock = (!home.exists())
        .then(|| files::lock(&home.with_added_extension("lock"), &host.cancel))
        .transpose()?;
    if home.exists() {
        return Ok(home);
    }
    let part = home.with_added_extension("part");
    files::remove_all(&part)?;
    let (target, wanted) = (part.to_string_lossy(), format!("uv=={UV}"));
    let mut pip = vec![
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-cache-dir",
        "--no-user",
        "--only-binary=:all:",
    ];
    pip.extend(["--ignore-requires-python", "--target", &target, &wanted]);
    pip.extend(host.offline.then_some("--no-index"));
    match run_python(&interpreter.prefix, &pip, context) {
        Ok(_) if part.join("bin/uv").is_file() => {
            files::sync(&part.join("bin/uv"))?;
            fs_err::rename(&part, &home)?
        }
        Err(failure) if failure.is_stop() => return Err(failure),
        _ => {
            conda::prefix(&name, &[format!("uv={UV}")], host, context.log(), |_| Ok(()))?;
            fs_err::os::unix::fs::symlink(Path::new("../conda").join(&name), &home)?;
        }
    }
    Ok(home)
}

/// The prefix whose `bin` holds ccache.
pub(crate) fn ccache(context: &dyn Context) -> Result<PathBuf> {
    conda::prefix("ccache", &["ccache".into()], context.host(), context.log(), |_| Ok(()))
}
