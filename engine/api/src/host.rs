//! What a plugin may know about the machine and the run that it is part of.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use crate::{CancelToken, Result};

/// The environment variable that tells a worker of a cluster job how many cores its scheduler has reserved for it.
pub const RESERVED_CORES_VARIABLE: &str = "PREBAKE_RESERVED_CORES";

/// Returns how many cores this process may keep busy. That is all the cores that it can see, unless a cluster's
/// scheduler has reserved fewer for it.
pub fn usable_cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| {
        let visible = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
        let reserved = std::env::var(RESERVED_CORES_VARIABLE).ok().and_then(|text| text.parse().ok());
        visible.min(reserved.unwrap_or(visible)).get()
    });
    *CORES
}

/// The settings of the current run on this machine. None of them is part of a cache key.
#[derive(Clone, Debug)]
pub struct Host {
    /// The folder for download caches and downloaded tools. Several stores (caches of step results) may share it.
    pub downloads: PathBuf,
    /// Whether downloads are forbidden.
    pub offline: bool,
    /// Whether the step's sandboxes run the programs of a container image, and not the host's. This is set only while
    /// [`Step::pin`](crate::Step::pin) runs, and is `false` at other times. See [`Self::pins`] for what pinning is.
    pub in_image: bool,
    /// The values that [`Step::pin`](crate::Step::pin) has looked up. To pin is to replace a name whose meaning can
    /// change, such as a git branch, with its current value, such as a commit.
    pub pins: Pins,
    /// Tells the plugin when to give up.
    pub cancel: CancelToken,
}

/// Remembers what each changeable name meant when the run was planned, such as the commit of each git branch.
///
/// Clones share one table. In a run on a cluster, the coordinating process hands its table to the workers, so that they
/// all use the same values.
#[derive(Clone, Debug, Default)]
pub struct Pins(Arc<Mutex<BTreeMap<String, Result<String>>>>);

impl Pins {
    /// Returns the value of `name`. Only the first call for a name runs `resolve`. Later calls get its result, even a
    /// failure. The name may be written to disk, so it must hold no secret.
    pub fn get_or_resolve(&self, name: String, resolve: impl FnOnce() -> Result<String>) -> Result<String> {
        self.0.lock().entry(name).or_insert_with(resolve).clone()
    }

    /// Returns the names that were resolved successfully, with their values.
    pub fn resolved(&self) -> BTreeMap<String, String> {
        self.0.lock().iter().filter_map(|(name, value)| Some((name.clone(), value.clone().ok()?))).collect()
    }

    /// Adds the names that another process has resolved.
    pub fn extend(&self, pins: BTreeMap<String, String>) {
        self.0.lock().extend(pins.into_iter().map(|(name, value)| (name, Ok(value))));
    }
}
