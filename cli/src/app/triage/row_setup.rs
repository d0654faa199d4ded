//! Asks the steps of a row (a task) how its environment is built, and how they would carry out a repair.

use std::collections::HashSet;

use prebake_api::{AnyStep, Facts, Registry, Repair, Result};
use prebake_core::{Plan, RowFile, RowId, RowStep, Store};
use serde_json::{Map, Value};

/// The steps that build one row's environment, and what they know about the row.
pub(super) struct RowSetup<'a> {
    pub facts: Facts,
    /// Each step's name and plugin, in running order.
    steps: Vec<(String, &'a dyn AnyStep)>,
}

impl<'a> RowSetup<'a> {
    /// `file` is what the row's earlier run left in the output folder.
    pub fn new(
        plan: &Plan<'_>,
        row: RowId,
        file: &RowFile,
        store: &Store,
        registry: &'a Registry,
    ) -> Result<Self> {
        let earlier_runs = file.steps(store);
        let mut setup = Self { facts: Facts::default(), steps: Vec::new() };
        for RowStep { name, kind, params } in plan.steps_of(row, store)? {
            let Some(plugin) = registry.step(kind) else { continue };
            let outputs = earlier_runs.iter().find(|run| run.name == name).and_then(|run| run.outputs(store));
            setup.facts.add(plugin.facts(params, outputs.as_ref()));
            setup.steps.push((name.to_owned(), plugin));
        }
        Ok(setup)
    }

    /// Returns `repair` as the `steps` of the row's `overrides`: the parameters to change, by the name of their step.
    pub fn overrides(&self, repair: &Repair) -> Map<String, Value> {
        let mut seen_kinds = HashSet::new();
        let mut overrides = Map::new();
        for (name, plugin) in &self.steps {
            let is_first = seen_kinds.insert(plugin.describe().name);
            let changes = plugin.repair_overrides(repair, is_first);
            if !changes.is_empty() {
                overrides.insert(name.clone(), changes.into());
            }
        }
        overrides
    }
}
