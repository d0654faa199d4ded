//! Downloads the results of a row's steps from the shared cache into the store, which is this machine's own cache. A
//! row that was built on one machine can then be opened in a sandbox on another.

use prebake_api::{CancelToken, Result, fail};

use super::{RowFile, SharedCacheAddresses, StepRun};
use crate::store::{SharedCache, Store};

impl Store {
    /// Downloads the results of `row` that this store lacks, if the row's run used a shared cache. If the shared cache
    /// has moved, `moved_cache` gives its new location, which is used in place of the location in the row's file.
    /// Returns the number of results that were missing.
    ///
    /// This also registers the row's output folder with the store, so that garbage collection keeps the row's results.
    /// Every command that opens a row calls this function first, so even a copied or moved output folder gets
    /// registered.
    pub fn pull_row(&self, row: &RowFile, moved_cache: Option<&str>, cancel: &CancelToken) -> Result<usize> {
        if self.exists() || row.shared_cache.is_some() {
            // The error is ignored, since a row must still open if the store's disk is full.
            let _ = self.register_output_dir(&row.output_dir);
        }
        let Some(SharedCacheAddresses { location, addresses }) = &row.shared_cache else { return Ok(0) };
        // `addresses` pairs each cache key with the address of its result in the shared cache.
        let mut pulled = 0;
        for step in row.steps(self) {
            let Some(&(_, address)) = addresses.iter().find(|(key, _)| *key == step.key) else { continue };
            // `is_export` means that the step wrote a file outside the store. Such a step's result is not downloaded.
            if step.is_export || has_result(self, &step) {
                continue;
            }
            let cache = SharedCache::open(moved_cache.unwrap_or(location))?;
            self.check_writable()?;
            // The lease keeps garbage collection from removing the row's results while this process runs.
            self.lease(row.keys())?;
            let _lock = self.lock_key(step.key, cancel)?;
            // Another process may have pulled the result while this one waited for the lock.
            if !has_result(self, &step) && !cache.transfer(self, cancel).pull(address)? {
                let id = &row.result.id;
                fail!("the shared cache {} lacks what {} gave `{id}`", cache.location(), step.name);
            }
            pulled += 1;
        }
        Ok(pulled)
    }
}

/// Whether `store` has the result that `step` produced, or a newer result with the same cache key.
fn has_result(store: &Store, step: &StepRun<'_>) -> bool {
    let stored_time_span = store.load_record(step.key).ok().and_then(|record| record.span);
    stored_time_span.is_some_and(|span| span.start_ms >= step.span.start_ms)
}
