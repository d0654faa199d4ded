//! The entry point of `prebake cache gc`. The store is the on-disk cache of step results, and each run registers its
//! output folder with the store. This module finds the results that the dataset rows in those folders still use, so
//! that the garbage collector keeps them.

use std::collections::HashSet;

use prebake_api::{CancelToken, Explain, Result};

use super::readable_row_files;
use crate::key::Key;
use crate::store::{GcPolicy, GcReport, Store};

impl Store {
    /// Removes the results that `policy` does not keep. The results of rows in a registered output folder are kept too,
    /// unless the policy ignores output folders.
    pub fn collect_garbage(&self, policy: &GcPolicy, cancel: &CancelToken) -> Result<GcReport> {
        let find_output_keys = || keys_of_all_rows(self).explain("cannot tell what an output folder uses");
        self.collect_garbage_with_output_keys(policy, find_output_keys, cancel)
    }
}

/// Returns the cache keys of all rows in all output folders that are registered with `store`.
fn keys_of_all_rows(store: &Store) -> Result<HashSet<Key>> {
    let mut keys = HashSet::new();
    for output_dir in store.registered_output_dirs()? {
        // No sandbox can be started for a row whose file is damaged, so such a row needs no results.
        for row in readable_row_files(&output_dir, |_| ())? {
            keys.extend(row?.keys());
        }
    }
    Ok(keys)
}
