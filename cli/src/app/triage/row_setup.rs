//! Collects facts about the environment of a row (a task), and turns a repair into changes to step parameters. A repair
//! is a change to the row's interpreter or packages.

use std::collections::{BTreeMap, HashSet};

use prebake_api::{AnyStep, Registry, Repair, Result, RowFacts};
use prebake_core::{Plan, RowFile, RowId, RowStep, Store};
use serde_json::{Map, Value};

/// Returns the columns that give a parameter its value. The arguments are the step's name, and the parameter's name and
/// value.
pub(super) type FindColumns<'a> = &'a dyn Fn(&str, &str, &Value) -> Vec<String>;

/// The steps that build one row's environment, and what they know about the row.
pub(super) struct RowSetup<'a> {
    /// What the steps know about the row, such as its interpreter's version and its installed packages.
    pub facts: RowFacts,
    /// The steps, in running order.
    steps: Vec<SetupStep<'a>>,
}

struct SetupStep<'a> {
    name: String,
    plugin: &'a dyn AnyStep,
    params: Map<String, Value>,
    /// For each parameter that is a column of the row, the names of that column.
    columns_by_param: BTreeMap<String, Vec<String>>,
}

impl<'a> RowSetup<'a> {
    /// Finds the steps of `row` in `plan`, and collects what they know about the row. `file` is the row's result file
    /// from an earlier run. It is used to look up the steps' outputs in `store`.
    pub fn new(
        plan: &Plan<'_>,
        row: RowId,
        file: &RowFile,
        find_columns: FindColumns<'_>,
        store: &Store,
        registry: &'a Registry,
    ) -> Result<Self> {
        let earlier_step_runs = file.steps(store);
        let mut setup = Self { facts: RowFacts::default(), steps: Vec::new() };
        for RowStep { name, kind, params } in plan.steps_of(row, store)? {
            let Some(plugin) = registry.step(kind) else { continue };
            let outputs =
                earlier_step_runs.iter().find(|run| run.name == name).and_then(|run| run.outputs(store));
            setup.facts.add(plugin.facts(params.clone(), outputs.as_ref()));
            // No repair changes the tests, whose parameters are large.
            if plugin.describe().validates {
                continue;
            }
            let mut columns_by_param: BTreeMap<_, _> = params
                .iter()
                .map(|(param, value)| (param.clone(), find_columns(name, param, value)))
                .collect();
            columns_by_param.retain(|_, columns| !columns.is_empty());
            setup.steps.push(SetupStep { name: name.to_owned(), plugin, params, columns_by_param });
        }
        Ok(setup)
    }

    /// Returns the changes that carry out `repair`, as they go under `overrides.<row id>` in a pipeline file.
    ///
    /// If a parameter is a column of the row, the column is changed. `prebake export` then writes a row that passes with
    /// the original pipeline.
    pub fn overrides(&self, repair: &Repair) -> Map<String, Value> {
        let mut seen_kinds = HashSet::new();
        let mut row_changes = Map::new();
        let mut changes_by_step = Map::new();
        for SetupStep { name, plugin, params, columns_by_param } in &self.steps {
            // Each step is told whether it is the first of its kind, so that a package is added only once.
            let is_first = seen_kinds.insert(plugin.describe().name);
            let mut step_changes = Map::new();
            for (key, value) in plugin.repair_overrides(params.clone(), repair, is_first) {
                // A key that ends in `+` appends to a list.
                let (param, suffix) = key.split_at(key.trim_end_matches('+').len());
                match columns_by_param.get(param) {
                    Some(columns) => {
                        row_changes.extend(
                            columns.iter().map(|column| (format!("{column}{suffix}"), value.clone())),
                        );
                    }
                    None => drop(step_changes.insert(key, value)),
                }
            }
            if !step_changes.is_empty() {
                changes_by_step.insert(name.clone(), step_changes.into());
            }
        }
        let sections = [("row", row_changes), ("steps", changes_by_step)].into_iter();
        sections
            .filter(|(_, changes)| !changes.is_empty())
            .map(|(name, changes)| (name.into(), changes.into()))
            .collect()
    }
}
