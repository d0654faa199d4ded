//! This machine's defaults: where results and downloads are kept, and how many jobs run concurrently.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Explain, Host, Result, fail, usable_cores};
use prebake_core::{RowFile, Store};

/// The two folders that most commands work on.
#[derive(Clone, Default)]
pub struct Locations {
    /// The folder that has the status and the logs of each row (task).
    pub output_dir: PathBuf,
    /// The store, which caches the results of steps. It is `None` if the user named none.
    pub store: Option<PathBuf>,
}

impl Locations {
    /// Opens the first of these stores that applies: the store that the user named, `recorded_store` if that folder
    /// exists, or the default store. `recorded_store` is the store that a row of the output folder was built in.
    pub fn store(&self, recorded_store: Option<&Path>) -> Result<Store> {
        open_store(self.store.as_deref().or(recorded_store.filter(|path| path.is_dir())))
    }

    /// Opens the store that `row` was built in, unless the user named another.
    pub fn store_of(&self, row: &RowFile) -> Result<Store> {
        self.store(Some(&row.store))
    }
}

/// Opens the store at `path`, or else the default store.
pub fn open_store(path: Option<&Path>) -> Result<Store> {
    let path = match path {
        Some(path) => path.to_owned(),
        None => user_cache_dir("PREBAKE_STORE")?.join("store"),
    };
    Store::open(&path, &downloads_dir().unwrap_or_default())
}

/// Returns the folder for interpreters, mirrors of git repositories and other downloads. All stores share this folder.
pub fn downloads_dir() -> Result<PathBuf> {
    let dir = match std::env::var_os("PREBAKE_DOWNLOADS") {
        Some(dir) if !dir.is_empty() => dir.into(),
        _ => user_cache_dir("PREBAKE_DOWNLOADS")?.join("downloads"),
    };
    std::path::absolute(dir).explain("PREBAKE_DOWNLOADS")
}

/// Returns prebake's folder in the user's cache folder. If the user has no cache folder, the error advises setting the
/// environment variable `fallback_variable`.
fn user_cache_dir(fallback_variable: &str) -> Result<PathBuf> {
    let xdg_cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    match xdg_cache.or_else(|| Some(std::env::home_dir()?.join(".cache"))) {
        Some(cache) => Ok(cache.join("prebake")),
        None => fail!("you have no home folder, so set {fallback_variable}"),
    }
}

/// Returns the [`Host`], which tells pipeline steps and sandbox backends the settings of this machine and this run.
pub fn new_host(offline: bool, cancel: CancelToken) -> Result<Host> {
    // `pins` starts empty. It caches lookups such as the commit that a git branch points to.
    Ok(Host { downloads: downloads_dir()?, offline, in_image: false, pins: Default::default(), cancel })
}

/// Returns the requested number of concurrent jobs, or else the number of cores that this process may use.
pub fn job_count(requested: Option<NonZeroUsize>) -> usize {
    requested.map_or_else(usable_cores, usize::from)
}

/// Returns a pool with [`job_count`] threads.
pub fn thread_pool(requested_jobs: Option<NonZeroUsize>) -> Result<rayon::ThreadPool> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(job_count(requested_jobs)).build()?)
}
