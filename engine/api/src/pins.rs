//! What moving names, such as branches, stood for when a run was planned.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Result;

/// Clones share one table. A cluster's coordinator hands its table to the workers, so that they all build the same.
#[derive(Clone, Debug, Default)]
pub struct Pins(Arc<Mutex<BTreeMap<String, Result<String>>>>);

impl Pins {
    fn table(&self) -> MutexGuard<'_, BTreeMap<String, Result<String>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns what `name` is pinned to. Only the first call for a name runs `resolve`. The name may be saved, so
    /// it must hold no secret.
    pub fn get_or_resolve(&self, name: String, resolve: impl FnOnce() -> Result<String>) -> Result<String> {
        self.table().entry(name).or_insert_with(resolve).clone()
    }

    /// Returns the names that were resolved, with their values.
    pub fn resolved(&self) -> BTreeMap<String, String> {
        let table = self.table();
        table.iter().filter_map(|(name, value)| Some((name.clone(), value.clone().ok()?))).collect()
    }

    /// Takes over the pins of another process.
    pub fn extend(&self, pins: BTreeMap<String, String>) {
        self.table().extend(pins.into_iter().map(|(name, value)| (name, Ok(value))));
    }
}
