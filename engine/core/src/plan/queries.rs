//! Answers the questions that commands ask about a finished plan: which steps will run, which backends and programs
//! they need, and which are bound to fail.
//!
//! A *node* of the plan is a step with a row's parameters filled in. A step is "turned on" for a row if the step's
//! condition holds for that row.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use prebake_api::{AnyStep, Failure, Registry, Result};
use serde::Serialize;
use serde_json::{Map, Value};

use super::node::{Node, Redo, State};
use super::{MAX_REPORTED_MISTAKES, Plan, PlannedRow, shard};
use crate::diagnostic::Diagnostic;
use crate::dsl::{BackendChoice, PipelineStep};
use crate::ids::RowId;
use crate::store::Store;

/// A step of the pipeline, with the parameters that it has for one row.
pub struct RowStep<'a> {
    pub name: &'a str,
    /// The plugin's kind of step, such as `shell`.
    pub kind: &'static str,
    pub params: Map<String, Value>,
}

/// A count of some of the selected rows.
#[derive(Default, Serialize)]
pub struct RowCounts<'a> {
    pub rows: usize,
    /// The count for each value of the pipeline's `dataset.group` column. A row without a value is in no group.
    pub groups: BTreeMap<&'a str, usize>,
}

impl<'a> Plan<'a> {
    /// Returns the plugins for the kinds of step that the pipeline uses.
    pub fn plugins<'r>(&self, registry: &'r Registry) -> Vec<&'r dyn AnyStep> {
        let kinds: BTreeSet<_> = self.pipeline.steps.iter().map(|step| step.description.name).collect();
        kinds.into_iter().filter_map(|kind| registry.step(kind)).collect()
    }

    pub(super) fn nodes_to_run(&self) -> impl Iterator<Item = &Node<'a>> {
        self.nodes().filter(|node| node.state != State::Cached)
    }

    /// Returns the kinds of step that will run.
    pub fn kinds_to_run(&self) -> BTreeSet<&'static str> {
        self.nodes_to_run().map(|node| self.step_of(node).description.name).collect()
    }

    /// Returns the backends on which some node will start a sandbox.
    pub fn backends(&self) -> Vec<&BackendChoice> {
        let mut backends = Vec::new();
        for node in self.nodes_to_run().filter(|node| self.step_of(node).description.sandboxed) {
            let backend = self.pipeline.backend_of(node.expanded.step);
            if !backends.contains(&backend) {
                backends.push(backend);
            }
        }
        backends
    }

    /// Returns the programs that steps require on the host, each with the number of rows that need it.
    pub fn host_programs(&self) -> BTreeMap<&str, usize> {
        let mut rows_by_program = BTreeMap::<&str, BTreeSet<RowId>>::new();
        for node in self.nodes() {
            for program in &node.expanded.host_programs {
                rows_by_program.entry(program).or_default().extend(&node.rows);
            }
        }
        rows_by_program.into_iter().map(|(program, rows)| (program, rows.len())).collect()
    }

    /// Counts the rows to which a lookup table gives `has_run: false`. A row that will not be built is not counted.
    /// Returns `None` if there are no such rows.
    pub fn rows_not_marked_as_run(&self) -> Option<RowCounts<'_>> {
        let mut counts = RowCounts::default();
        for (row_id, row) in self.rows.iter_enumerated() {
            if row.is_not_marked_as_run && self.reason_not_built(row_id).is_none() {
                counts.rows += 1;
                if let Some(group) = &row.group {
                    *counts.groups.entry(group).or_default() += 1;
                }
            }
        }
        (counts.rows > 0).then_some(counts)
    }

    /// Describes the rows that need `node`, such as `flask-123 and 3 more`. The text is used in messages.
    pub fn describe_rows(&self, node: &Node<'_>) -> String {
        let first = &self.rows[node.rows[0]].id;
        if node.rows.len() == 1 { first.clone() } else { format!("{first} and {} more", node.rows.len() - 1) }
    }

    /// Splits the rows into at most `count` shards, one for each machine, and returns the row ids in each shard. With
    /// `skip_up_to_date`, a row that a run would not change is in no shard.
    pub fn shards(&self, count: usize, skip_up_to_date: bool) -> Vec<Vec<&str>> {
        let rows: Vec<_> =
            self.rows.iter().filter(|row| !(skip_up_to_date && self.is_up_to_date(row))).collect();
        let nodes_by_row =
            rows.iter().map(|row| row.nodes.iter().map(|&(_, node)| node.into()).collect()).collect();
        let costs: Vec<_> = self.nodes().map(|node| node.expanded.cost_seconds.into()).collect();
        let shards = shard::split(nodes_by_row, &costs, count).into_iter().filter(|shard| !shard.is_empty());
        shards.map(|shard| shard.into_iter().map(|row| rows[row].id.as_str()).collect()).collect()
    }

    /// Returns whether a run would leave the row unchanged. That requires that the row's cache keys are those of its
    /// last run, that the user asked to redo none of its nodes, and that its exported files still exist.
    fn is_up_to_date(&self, row: &PlannedRow) -> bool {
        let mut nodes = row.nodes.iter().map(|&(_, node)| self.node(node));
        row.matches_last_run
            && nodes.all(|node| {
                node.redo == Redo::No && node.expanded.export.as_ref().is_none_or(|path| path.exists())
            })
    }

    /// Returns the steps that are turned on for a row, in running order. Fails unless the plan was made with
    /// [`Request::keep_params`](super::Request::keep_params).
    pub fn steps_of(&self, row: RowId, store: &Store) -> Result<Vec<RowStep<'a>>> {
        let describe = |(step, node): (&'a PipelineStep, _)| {
            Ok(RowStep {
                name: &step.name,
                kind: step.description.name,
                params: self.resolved_params(node, store)?,
            })
        };
        self.steps_with_nodes(row).map(describe).collect()
    }

    /// Returns the parameters of the step that runs a row's tests, if such a step is turned on. Fails unless
    /// the plan was made with [`Request::keep_params`](super::Request::keep_params).
    pub fn validation_params(&self, row: RowId, store: &Store) -> Result<Option<Map<String, Value>>> {
        self.validating_node(row).map(|node| self.resolved_params(node, store)).transpose()
    }

    /// Returns a node's parameters. A parameter that refers to another step's output is filled in if `store` has that
    /// output.
    fn resolved_params(&self, node: &Node<'a>, store: &Store) -> Result<Map<String, Value>> {
        let recipe = self.recipe(node)?;
        let outputs = node
            .expanded
            .referenced_keys()
            .filter_map(|key| Some((key, store.load_record(key).ok()?.outputs)));
        Ok(recipe.resolved(&outputs.collect()).params)
    }

    /// Returns why the row will not be built at all, if that is known from planning. The reason is the planning error
    /// of a *gate*, which is a step that decides whether the row is built, such as `refuse`.
    pub fn reason_not_built(&self, row: RowId) -> Option<&Failure> {
        let mut gates = self.steps_with_nodes(row).filter(|(step, _)| step.description.gates_row);
        gates.find_map(|(_, node)| node.expanded.planning_error.as_ref())
    }

    /// Returns the failures that are known before anything runs. If a step fails with the same message for several
    /// rows, that message is returned once. At most `MAX_REPORTED_MISTAKES` are returned.
    pub fn planning_errors(&self) -> Vec<Diagnostic> {
        let mut reported = HashSet::new();
        let mut mistakes = Vec::new();
        for node in self.nodes() {
            if let Some(failure) = &node.expanded.planning_error
                && mistakes.len() < MAX_REPORTED_MISTAKES
                && reported.insert((node.step_name, &failure.message))
            {
                let mistake = Diagnostic::at(&self.step_of(node).span, failure.summary());
                mistakes.push(mistake.note(format!("for {}", self.describe_rows(node))));
            }
        }
        mistakes
    }

    fn steps_with_nodes(&self, row: RowId) -> impl Iterator<Item = (&'a PipelineStep, &Node<'a>)> {
        self.rows[row].nodes.iter().map(|&(step, node)| (&self.pipeline.steps[step], self.node(node)))
    }
}
