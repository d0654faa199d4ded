//! Builds the lock file of `prebake lock`.
//!
//! A step that chooses versions, such as a package install, has a text output named `lock` that lists the exact
//! versions that it chose. That text is the step's *lock*. The lock file holds the lock of each step for each row
//! (task), so that a later run chooses the same versions.

use std::collections::BTreeMap;

use prebake_api::Failure;
use prebake_core::RowFile;
use serde::Serialize;
use serde_json::Value;

use super::AppError;
use super::host::Locations;

/// The start of every lock file. A file that starts like this may be replaced without `--force`.
pub const HEADER: &str =
    "# Written by `prebake lock`. A pipeline takes it with --set lock=FILE.\nschema: 1\nentries:\n";

/// One entry of the lock file: one step's lock, and all the rows for which the step produced that lock.
#[derive(Serialize)]
pub struct LockEntry {
    /// The rows' ids, under the name of the dataset's id column. For example, `{instance_id: [a, b]}`.
    #[serde(rename = "match")]
    ids_by_column: BTreeMap<String, Vec<String>>,
    /// The lock, under the step's name. The map has only this one key.
    #[serde(rename = "set")]
    lock_by_step: BTreeMap<String, String>,
}

/// What the rows of one entry have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EntryKey<'a> {
    step_name: &'a str,
    lock: String,
    id_column: &'a str,
}

/// Reads the locks of `rows` from the store (the cache of step results), and merges equal locks into one entry.
pub fn collect_entries(rows: &[RowFile], locations: &Locations) -> Result<Vec<LockEntry>, AppError> {
    let mut ids_by_key = BTreeMap::<EntryKey<'_>, Vec<String>>::new();
    for row in rows {
        let store = locations.store_of(row)?;
        let id = &row.result.id;
        let stale_row_error = || {
            let store = store.path().display();
            let message = format!("the store {store} no longer has what `{id}` was built from");
            AppError::with_help(message, "run the row again, and then lock it")
        };
        // `invocation` records how prebake was called when it ran the row.
        let id_column = &row.invocation.as_ref().ok_or_else(stale_row_error)?.id_column;
        for step in row.steps(&store) {
            let mut outputs = match step.outputs(&store) {
                Some(outputs) => outputs,
                // A row that did not pass may have a step with no result, such as tests that timed out.
                None if !row.result.ok => continue,
                None => return Err(stale_row_error()),
            };
            if let Some(Value::String(lock)) = outputs.remove("lock") {
                let key = EntryKey { step_name: step.name, lock, id_column };
                ids_by_key.entry(key).or_default().push(id.clone());
            }
        }
    }
    let mut groups: Vec<_> = ids_by_key.into_iter().collect();
    // Entries are sorted by step and row id, not by the lock's text. A changed version then changes only one line of
    // the file, and moves no entry.
    groups.sort_by_cached_key(|(key, ids)| (key.step_name, ids[0].clone()));
    let entries = groups.into_iter().map(|(key, ids)| LockEntry {
        ids_by_column: [(key.id_column.to_owned(), ids)].into(),
        lock_by_step: [(key.step_name.to_owned(), key.lock)].into(),
    });
    Ok(entries.collect())
}

/// Returns the text of the lock file.
pub fn to_yaml(entries: &[LockEntry]) -> Result<String, Failure> {
    Ok(HEADER.to_owned() + &serde_yaml::to_string(entries)?)
}
