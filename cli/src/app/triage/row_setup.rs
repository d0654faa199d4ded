//! Collects facts about the environment of a row (a task), and turns a repair into changes to step parameters. A repair
//! is a change to the row's interpreter or packages.

use std::collections::HashSet;

use prebake_api::{AnyStep, Registry, Repair, Result, RowFacts};
use prebake_core::{Plan, RowFile, RowId, RowStep, Store};
use serde_json::{Map, Value};

/// The steps that build one row's environment, and what they know about the row.
pub(super) struct RowSetup<'a> {
    /// What the steps know about the row, such as its interpreter's version and its installed packages.
    pub facts: RowFacts,
    /// Each step's name and plugin, in running order.
    steps: Vec<(String, &'a dyn AnyStep)>,
}

impl<'a> RowSetup<'a> {
    /// Finds the steps of `row` in `plan`, and collects what they know about the row. `file` is the row's result file
    /// from an earlier run. It is used to look up the steps' outputs in `store`.
    pub fn new(
        plan: &Plan<'_>,
        row: RowId,
        file: &RowFile,
        store: &Store,
        registry: &'a Registry,
    ) -> Result<Self> {
        let earlier_step_runs = file.steps(store);
        let mut setup = Self { facts: RowFacts::default(), steps: Vec::new() };
        for RowStep { name, kind, params } in plan.steps_of(row, store)? {
            let Some(plugin) = registry.step(kind) else { continue };
            let outputs =
                earlier_step_runs.iter().find(|run| run.name == name).and_then(|run| run.outputs(store));
            setup.facts.add(plugin.facts(params, outputs.as_ref()));
            setup.steps.push((name.to_owned(), plugin));
        }
        Ok(setup)
    }

    /// Returns the changes to step parameters that carry out `repair`, by step name. In a pipeline file, this map goes
    /// under `overrides.<row id>.steps`.
    pub fn overrides(&self, repair: &Repair) -> Map<String, Value> {
        let mut seen_kinds = HashSet::new();
        let mut overrides = Map::new();
        for (name, plugin) in &self.steps {
            // Each step is told whether it is the first of its kind, so that a package is added only once.
            let is_first = seen_kinds.insert(plugin.describe().name);
            let changes = plugin.repair_overrides(repair, is_first);
            if !changes.is_empty() {
                overrides.insert(name.clone(), changes.into());
            }
        }
        overrides
    }
}
