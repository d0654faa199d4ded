//! Loads the environment that an earlier run built for a row (one task of a dataset), so that sandboxes can start
//! from it.
//!
//! The store is the on-disk cache of step results, and a *record* is one step's saved result.

use prebake_api::{Failure, Log, Result, RowResult, fail};

use super::context::StepContext;
use super::join::join_environments;
use super::state::Warnings;
use super::{Engine, Environment};
use crate::output::{RowEnvironment, RowFile};

impl Engine<'_> {
    /// Loads the environment of `row` from the store. Also runs the row's deferred steps, which run each time that the
    /// environment is opened instead of during the build.
    pub fn load_environment(&self, row: &RowFile, row_environment: &RowEnvironment) -> Result<Environment> {
        let RowResult { id, status, cause, .. } = &row.result;
        // `nodes` holds the cache keys of the records whose files make up the environment.
        if row_environment.nodes.is_empty() {
            fail!("`{id}` has no environment: it ended as {status} ({cause})")
        }
        // Prefer the record of the step that ran the row's tests. That record names the exact files that were tested,
        // even if earlier steps have been rebuilt since then. Loading that record also keeps garbage collection
        // from deleting the files that the step saved beside its log. Grading needs those files.
        let keys = match row_environment.validated_by.as_ref().and_then(|step| row.keys_by_step.get(step)) {
            Some(key) if self.store.has_record(*key) => vec![*key],
            _ => row_environment.nodes.clone(),
        };
        let warnings = Warnings::default();
        let mut context =
            StepContext::new(self, keys[0], self.host.cancel.clone(), Log::default(), &warnings);
        let mut records = Vec::new();
        for key in keys {
            let (record, guard) = self.store.load_record_with_guard(key).map_err(|reason| {
                let problem = if self.store.has_record(key) { "cannot be read from" } else { "is not in" };
                let store = self.store.path().display();
                Failure::new(format!("the environment of `{id}` {problem} the store {store}: {reason}"))
            })?;
            // The guard is a lock that keeps the garbage collector from deleting the record and its files.
            context.record_guards.push(guard);
            records.push(record);
        }
        let inputs_of = |key| {
            self.store
                .read_record_as_saved(key)
                .map_or(Vec::new(), |record| record.inputs.into_keys().collect())
        };
        let environment = join_environments(&Vec::from_iter(&records), &inputs_of, self.store)?;
        for key in row.keys() {
            self.store.touch_record(key);
        }
        context.load_environment(&environment)?;
        Ok(context.into_environment())
    }
}
