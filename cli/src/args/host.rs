//! What options come to on this host, where they are not given.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Explain, Failure, Host, Result};
use prebake_core::Store;

use super::Places;

/// `name` in the user's cache folder.
fn cached(name: &str, variable: &str) -> Result<PathBuf> {
    let cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    let cache = cache.or_else(|| Some(std::env::home_dir()?.join(".cache")));
    let cache = cache.ok_or_else(|| Failure::new(format!("you have no home folder, so set {variable}")))?;
    Ok(cache.join("prebake").join(name))
}

impl Places {
    /// `recorded` is the store that a row was built in. It counts if it is still there.
    pub fn store(&self, recorded: Option<&Path>) -> Result<Store> {
        store(self.store.as_deref().or(recorded.filter(|path| path.is_dir())))
    }
}

pub fn store(given: Option<&Path>) -> Result<Store> {
    let path = given.map_or_else(|| cached("store", "PREBAKE_STORE"), |path| Ok(path.to_owned()))?;
    Store::at(&path, &downloads().unwrap_or_default())
}

pub fn downloads() -> Result<PathBuf> {
    let given = std::env::var_os("PREBAKE_DOWNLOADS").filter(|dir| !dir.is_empty());
    let downloads = given.map_or_else(|| cached("downloads", "PREBAKE_DOWNLOADS"), |dir| Ok(dir.into()))?;
    std::path::absolute(downloads).explain("PREBAKE_DOWNLOADS")
}

pub fn host(offline: bool, cancel: CancelToken) -> Result<Host> {
    Ok(Host { downloads: downloads()?, offline, in_image: false, pins: Default::default(), cancel })
}

pub(super) fn jobs(given: Option<NonZeroUsize>) -> usize {
    given.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
}

pub fn pool(given: Option<NonZeroUsize>) -> Result<rayon::ThreadPool> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(jobs(given)).build()?)
}
