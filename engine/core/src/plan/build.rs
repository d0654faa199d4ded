//! Makes a plan: evaluates the pipeline's steps for each row of the dataset ("expands" the row), joins the steps of all
//! rows into one DAG, and checks the cache for each node. Steps with equal cache keys count as one *distinct step*, and
//! become one node.

use std::collections::{BTreeSet, HashMap};

use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::{Host, Registry};
use typed_index_collections::{TiVec, ti_vec};

use super::expand_rows::RowExpander;
use super::expand_steps::StepExpander;
use super::expanded_row::{DistinctStep, ExpandedRow};
use super::node::{Node, Redo, State};
use super::request::Request;
use super::warnings::KeyChange;
use super::{Plan, PlannedRow, export_paths};
use crate::dataset::Dataset;
use crate::diagnostic::Diagnostic;
use crate::dsl::Pipeline;
use crate::ids::{NodeId, StepId};
use crate::key::Key;
use crate::store::Store;

/// Tracks whether a distinct step is in the DAG yet. The step becomes a node when the first selected row needs it.
#[expect(
    clippy::large_enum_variant,
    reason = "every slot starts as `Pending`, so a box would save no memory"
)]
enum NodeSlot {
    Pending(DistinctStep),
    Added(NodeId),
}

impl<'a> Plan<'a> {
    /// Plans the rows of `dataset` that `request` selects. The error lists the mistakes that were found in evaluating
    /// the pipeline for those rows.
    pub fn new(
        pipeline: &'a Pipeline,
        dataset: &Dataset,
        request: &Request<'_>,
        store: &Store,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Vec<Diagnostic>> {
        let earlier_exports = store.export_owners().map_err(Diagnostic::from)?;
        let step_expander = StepExpander { pipeline, registry, host };
        let mut expander = RowExpander::new(
            step_expander,
            request,
            store,
            export_paths::steps_needed_for_export_paths(pipeline),
        );
        expander.expand_dataset(dataset)?;
        let export_owners =
            export_paths::resolve_collisions(pipeline, &mut expander, dataset, &earlier_exports)?;

        let RowExpander {
            rows, distinct_steps, param_store, row_warning, selector, match_spell_checker, ..
        } = expander;
        let mut plan = Self {
            pipeline,
            dataset: dataset.name.clone(),
            warnings: row_warning.into_iter().chain(match_spell_checker.warnings()).collect(),
            deselected_ids: selector.deselected_ids,
            graph: DiGraph::with_capacity(distinct_steps.len(), 0),
            param_store,
            nodes_by_key: HashMap::with_capacity(distinct_steps.len()),
            rows: TiVec::new(),
            export_owners,
        };
        let mut slots: Vec<NodeSlot> = distinct_steps.into_iter().map(NodeSlot::Pending).collect();
        let mut key_changes = ti_vec![Vec::new(); pipeline.steps.len()];
        for row in rows.into_iter().filter(|row| row.is_selected) {
            plan.add_row(row, &mut slots, &mut key_changes);
        }
        drop(slots);

        // Protect the nodes' results from garbage collection before checking the cache, so that no result is deleted
        // after it has been counted as cached. If `keep_params` is false, the plan drops the parameters of its steps.
        // Such a plan cannot be run, so it needs no protection.
        if request.keep_params && store.exists() {
            plan.protect_from_gc(store).map_err(Diagnostic::from)?;
        }
        plan.check_cache(store, request)?;
        plan.warnings.extend(plan.step_shared_by_fewer_rows_warning(&key_changes));
        plan.warnings.extend(plan.unused_rerun_warnings(request));
        plan.warnings.extend(host.pins.take_warnings());
        plan.warnings.extend(plan.outdated_pin_warnings(&host.pins));
        Ok(plan)
    }

    /// Adds a row's steps to the DAG, and reuses the nodes that earlier rows added. For each step that the
    /// row has run before, appends the old and the new cache key to `key_changes[step]`.
    fn add_row(
        &mut self,
        row: ExpandedRow,
        slots: &mut [NodeSlot],
        key_changes: &mut TiVec<StepId, Vec<KeyChange>>,
    ) {
        let row_id = self.rows.next_key();
        let mut row_nodes = Vec::new();
        for &(step, distinct_step) in row.steps() {
            let last_key = row.last_run.as_ref().and_then(|last_run| last_run.keys[step]);
            let slot = &mut slots[distinct_step];
            let node_id = match *slot {
                NodeSlot::Added(node_id) => node_id,
                NodeSlot::Pending(_) => NodeId::from(self.graph.node_count()),
            };
            if let NodeSlot::Pending(pending) = std::mem::replace(slot, NodeSlot::Added(node_id)) {
                self.add_node(pending, last_key, &row_nodes);
            }
            let node = self.node_mut(node_id);
            // Two steps of one row can have the same key.
            if node.rows.last() != Some(&row_id) {
                node.rows.push(row_id);
            }
            key_changes[step].extend(last_key.map(|old| KeyChange { old, new: node.key() }));
            row_nodes.push((step, node_id));
        }
        let matches_last_run = row.last_run.as_ref().is_some_and(|last_run| {
            let keys: BTreeSet<Key> = row_nodes.iter().map(|&(_, node)| self.node(node).key()).collect();
            last_run.is_complete && keys == last_run.keys.iter().flatten().copied().collect()
        });
        self.rows.push(PlannedRow {
            id: row.id,
            group: row.group,
            changed_columns: row.changed_columns,
            unchanged_columns_digest: row.unchanged_columns_digest,
            last_status: row.last_run.map(|last_run| last_run.status),
            matches_last_run,
            is_not_marked_as_run: row.is_not_marked_as_run,
            nodes: row_nodes,
            pins: row.pins,
        });
    }

    /// Appends a node and its edges. `last_key` is the step's cache key in the row's last run. `earlier_row_nodes`
    /// holds the nodes of the row's earlier steps. A step with `always: true` waits for all of them.
    fn add_node(
        &mut self,
        pending: DistinctStep,
        last_key: Option<Key>,
        earlier_row_nodes: &[(StepId, NodeId)],
    ) {
        let DistinctStep { expanded, params, change_since_last_run, .. } = pending;
        let step = &self.pipeline.steps[expanded.step];
        let inputs: BTreeSet<NodeId> = if step.always {
            earlier_row_nodes.iter().map(|&(_, node)| node).collect()
        } else {
            expanded.inputs().map(|key| self.nodes_by_key[&key]).collect()
        };
        let node_id = NodeId::from(self.graph.node_count());
        self.nodes_by_key.insert(expanded.key, node_id);
        let node = self.graph.add_node(Node {
            step_name: &step.name,
            state: if step.always { State::RunsEveryTime } else { State::Run },
            // The root cause of running this node. By default, a node is its own cause.
            cause: node_id,
            reason: change_since_last_run.unwrap_or_default(),
            is_new: false,
            last_key,
            params,
            expanded,
            rows: Vec::new(),
            stored_result: None,
            redo: Redo::No,
        });
        for input in inputs {
            self.graph.add_edge(NodeIndex::new(input.into()), node, ());
        }
    }
}
