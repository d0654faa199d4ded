//! What the HTML report is made from: the rows (tasks) of one output folder, and the stores that cache their steps'
//! results.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use prebake_api::Result;
use prebake_core::{Key, RowFile, StepRun, Store};

use crate::app::host::Locations;

/// The rows of a report, with the lookups that several parts of the report need.
pub(super) struct ReportInput<'a> {
    pub rows: &'a [RowFile],
    pub locations: &'a Locations,
    /// The open stores, by path. Each [`RowFile`] has the path of the store that its row used. There can be several,
    /// because runs with different stores can share an output folder.
    stores: HashMap<&'a Path, Store>,
    /// For each step's cache key, the number of rows that use the step.
    row_counts_by_key: HashMap<Key, usize>,
}

impl<'a> ReportInput<'a> {
    pub fn new(rows: &'a [RowFile], locations: &'a Locations) -> Result<Self> {
        let mut stores = HashMap::new();
        let mut row_counts_by_key = HashMap::new();
        for row in rows {
            if !stores.contains_key(row.store.as_path()) {
                stores.insert(row.store.as_path(), locations.store(Some(&row.store))?);
            }
            // Two steps of one row can have the same key, and the row must still count once.
            for key in row.keys().collect::<HashSet<_>>() {
                *row_counts_by_key.entry(key).or_default() += 1;
            }
        }
        Ok(Self { rows, locations, stores, row_counts_by_key })
    }

    pub fn store_of(&self, row: &RowFile) -> &Store {
        &self.stores[row.store.as_path()]
    }

    /// Returns the row's steps that have run, in dependency order.
    pub fn steps_of(&self, row: &'a RowFile) -> Vec<StepRun<'a>> {
        row.steps(self.store_of(row))
    }

    /// Returns how many of the report's rows use the step. A step that several rows use ran only once.
    pub fn rows_using(&self, step: &StepRun<'_>) -> usize {
        self.row_counts_by_key[&step.key]
    }
}
