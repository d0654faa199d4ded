//! Turns a pipeline and a dataset into a plan. A plan is a DAG of the work for all rows, and says which nodes are
//! cached.
//!
//! Each step is *expanded* for each row: its expressions are evaluated, and it gets a cache key. Steps with equal keys
//! become one node, which their rows share. Planning runs no step and stores no result. [`Plan::new`], in `build.rs`,
//! shows the stages in order.

mod build;
mod check_cache;
mod differences;
mod environment;
mod expand_rows;
mod expand_steps;
mod expanded_row;
mod explain;
mod export_paths;
mod misspelt_matches;
mod node;
mod overwrites;
mod param_store;
mod queries;
mod read_batches;
mod request;
mod row_mistakes;
mod row_pins;
mod selection;
mod shard;
mod warnings;

use std::collections::HashMap;

use petgraph::Direction;
use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::Status;
use serde_json::{Map, Value};
use typed_index_collections::TiVec;

use self::expand_steps::ExpandedStep;
pub use self::explain::StepExplanation;
pub(crate) use self::node::Redo;
pub use self::node::{Node, State};
use self::param_store::ParamStore;
pub use self::queries::{RowCounts, RowStep};
pub use self::request::{Request, Shard, Slice};
use self::row_pins::RowPin;
use crate::dataset::DatasetName;
use crate::dsl::{Pipeline, PipelineStep};
use crate::ids::{NodeId, RowId, StepId};
use crate::key::Key;
use crate::recipe::Recipe;
use crate::store::{ExportOwners, Store};

/// Planning reports at most this many errors.
const MAX_REPORTED_MISTAKES: usize = 20;

/// The DAG for the selected rows of one dataset.
pub struct Plan<'a> {
    pub pipeline: &'a Pipeline,
    pub dataset: DatasetName,
    pub warnings: Vec<String>,
    /// The ids of the rows that `--filter` and `--slice` selected, but that [`Request::only_ids`] or [`Request::shard`]
    /// left out.
    pub deselected_ids: Vec<String>,
    /// Each node comes after the nodes that it needs. An edge leads from an input to its consumer.
    graph: DiGraph<Node<'a>, ()>,
    param_store: ParamStore,
    /// The node for each cache key.
    pub(crate) nodes_by_key: HashMap<Key, NodeId>,
    /// The selected rows, in the dataset's order.
    pub(crate) rows: TiVec<RowId, PlannedRow>,
    /// Lists the exported files that rows may share. An exported file is one that a step writes outside the cache. Each
    /// entry has the cache key of the node that writes the file, and the rows that rely on the file.
    pub(crate) export_owners: ExportOwners,
}

/// A selected row, without its columns.
pub(crate) struct PlannedRow {
    pub id: String,
    /// The row's value in the column by which reports group the rows.
    pub group: Option<String>,
    /// The column values that the pipeline or the planner set for this row. The keys are the columns' names as the
    /// dataset spells them.
    pub changed_columns: Map<String, Value>,
    /// A hash of the columns that are not in `changed_columns`.
    pub unchanged_columns_digest: Key,
    /// The status with which the row's last run in this output folder ended.
    pub last_status: Option<Status>,
    /// True if the row's last run used the same cache keys as `nodes`, and every step of that run gave a result.
    matches_last_run: bool,
    /// Whether a lookup table gives the row `has_run: false`.
    is_not_marked_as_run: bool,
    /// Each step whose `if` condition holds for the row, with the step's node, in running order.
    pub nodes: Vec<(StepId, NodeId)>,
    /// The values that the row's steps got from servers, in this run or an earlier one.
    pub pins: Vec<RowPin>,
}

impl<'a> Plan<'a> {
    /// Returns the nodes in the order of their ids.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node<'a>> {
        self.graph.raw_nodes().iter().map(|node| &node.weight)
    }

    pub fn node_ids(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        (0..self.graph.node_count()).map(NodeId::from)
    }

    pub fn node(&self, node: NodeId) -> &Node<'a> {
        &self.graph[NodeIndex::new(node.into())]
    }

    fn node_mut(&mut self, node: NodeId) -> &mut Node<'a> {
        &mut self.graph[NodeIndex::new(node.into())]
    }

    /// Returns the nodes that must end before `node` starts.
    pub fn dependencies_of(&self, node: NodeId) -> Vec<NodeId> {
        let inputs = self.graph.neighbors_directed(NodeIndex::new(node.into()), Direction::Incoming);
        let mut needs: Vec<_> = inputs.map(|input| NodeId::from(input.index())).collect();
        needs.sort_unstable();
        needs
    }

    /// Returns the index of each row, with its id in the dataset.
    pub fn rows(&self) -> impl Iterator<Item = (RowId, &str)> {
        self.rows.keys().zip(self.row_ids())
    }

    /// Returns the id that each row has in the dataset.
    pub fn row_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.rows.iter().map(|row| row.id.as_str())
    }

    /// Returns the pipeline's step that `node` was expanded from.
    fn step_of(&self, node: &Node<'_>) -> &'a PipelineStep {
        &self.pipeline.steps[node.expanded.step]
    }

    /// Returns what a plugin needs to run `node`. Fails unless the plan was made with [`Request::keep_params`].
    pub(crate) fn recipe(&self, node: &Node<'_>) -> prebake_api::Result<Recipe> {
        let ExpandedStep { key, references, .. } = &node.expanded;
        let kind = self.step_of(node).description.name.to_owned();
        Ok(Recipe {
            key: *key,
            kind,
            params: self.param_store.get(&node.params)?,
            references: references.clone(),
        })
    }

    /// Protects the results of the plan's nodes from a concurrent `prebake cache gc`.
    pub(crate) fn protect_from_gc(&self, store: &Store) -> prebake_api::Result<()> {
        store.lease(self.nodes().filter(|node| node.state != State::RunsEveryTime).map(Node::key))
    }
}
