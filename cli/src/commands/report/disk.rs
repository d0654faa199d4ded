//! The HTML report's disk figures. A store caches the results of steps, and many output folders can use one store. So
//! the report gives both the size of the whole store and the part that this output folder's rows use.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use prebake_api::{CancelToken, Registry, Result};
use prebake_core::{GcPolicy, Key, Store};
use serde_json::{Value, json};

use super::input::ReportInput;
use crate::app::disk_usage;

/// Returns the figures for each store that the rows were built in. A store that is gone is left out.
pub(super) fn usage_by_store(input: &ReportInput<'_>, registry: &Registry) -> Result<Vec<Value>> {
    let mut keys_by_store = BTreeMap::<&Path, HashSet<Key>>::new();
    for row in input.rows {
        let store_path = input.locations.store.as_ref().unwrap_or(&row.store);
        keys_by_store.entry(store_path).or_default().extend(row.keys());
    }
    keys_by_store.retain(|path, _| path.is_dir());

    let mut usage = Vec::new();
    for (path, keys) in keys_by_store {
        let store = input.locations.store(Some(path))?;
        usage.push(
            json!({"total": disk_usage::measure(&store, registry)?, "outputFolderBytes": bytes_used_by(keys, &store)?}),
        );
    }
    Ok(usage)
}

/// Returns about how many bytes the results with these cache keys take, with their logs. Python interpreters are not
/// counted, because they are stored separately, as downloads.
///
/// The size comes from a dry run of the garbage collector, which is told to keep only these keys. The collector also
/// keeps the results that another process is using, so a concurrent run can make the size too large.
fn bytes_used_by(keys: HashSet<Key>, store: &Store) -> Result<u64> {
    let policy =
        GcPolicy { dry_run: true, keep: Some(keys), ignore_output_dirs: true, ..GcPolicy::default() };
    Ok(store.collect_garbage(&policy, &CancelToken::default())?.bytes_kept)
}
