//! The programs that installs use, each fetched once into the downloads folder.

use std::path::{Path, PathBuf};

use prebake_api::{Context, Result, fail, files};

use crate::conda;
use crate::interpreter::{Interpreter, run_python};

const UV: &str = "0.12.21";

/// The parts of that release's cache that installs share: all but what is built from local folders.
const UV_SHARED: [&str; 10] = [
    "archive-v0",
    "flat-index-v5",
    "git-v1",
    "interpreter-v4",
    "simple-v25",
    "wheels-v6",
    "sdists-v9/git",
    "sdists-v9/index",
    "sdists-v9/pypi",
    "sdists-v9/url",
];

const COMPILERS: [&str; 4] = ["cc", "gcc", "c++", "g++"];

/// The prefix whose `bin` holds uv. It comes from the user's package index, or else from conda-forge.
pub(crate) fn uv(interpreter: &Interpreter, context: &dyn Context) -> Result<PathBuf> {
    let (host, name) = (context.host(), format!("uv-{UV}"));
    let home = host.downloads.join("tools").join(&name);
    let _lock =
        (!home.exists()).then(|| files::lock(&home.with_added_extension("lock"), &host.watch)).transpose()?;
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

pub(crate) struct OwnCache {
    pub path: PathBuf,
    _lock: files::Lock,
}

impl Drop for OwnCache {
    fn drop(&mut self) {
        let _ = files::remove_all(&self.path);
    }
}

/// A cache for one install, made of links into the shared `cache`. Uv knows a local project by its path, which
/// all checkouts have in common, so in one cache they would wait for each other. This lies inside the shared
/// one, since uv moves files between the parts.
pub(crate) fn uv_cache(cache: &Path) -> Result<OwnCache> {
    // The first that is free, so what a killed install left is used again.
    let own = (0..).map(|number| cache.join(format!("install-{number}"))).find_map(|path| {
        let lock = files::try_lock(&path.with_extension("lock")).transpose()?;
        Some(lock.map(|lock| OwnCache { path, _lock: lock }))
    });
    let Some(own) = own.transpose()? else { fail!("too many installs at once") };
    files::remove_all(&own.path)?;
    for part in UV_SHARED {
        let link = own.path.join(part);
        fs_err::create_dir_all(cache.join(part))?;
        fs_err::create_dir_all(link.parent().unwrap_or(&link))?;
        fs_err::os::unix::fs::symlink(cache.join(part), link)?;
    }
    Ok(own)
}

/// The prefix whose `compilers` holds ccache under the compilers' names.
pub(crate) fn ccache(context: &dyn Context) -> Result<PathBuf> {
    conda::prefix("ccache", &["ccache".into()], context.host(), context.log(), |prefix| {
        fs_err::create_dir(prefix.join("compilers"))?;
        let link = |name| fs_err::os::unix::fs::symlink("../bin/ccache", prefix.join("compilers").join(name));
        Ok(COMPILERS.into_iter().try_for_each(link)?)
    })
}
