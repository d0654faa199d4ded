//! A node of a plan's DAG: one step with its parameters filled in, which one or more rows need.

use super::expand_steps::ExpandedStep;
use super::param_store::StoredParams;
use crate::ids::{NodeId, RowId};
use crate::key::Key;
use crate::status_outputs::StatusOutputs;
use crate::store::{Record, RecordSummary};

/// One unit of work, which has one cache key.
pub struct Node<'a> {
    /// The step's name in the pipeline.
    pub step_name: &'a str,
    pub state: State,
    /// The root cause of running this node: the node itself, or the earlier node that it has to follow.
    pub cause: NodeId,
    /// Whether the node must run only because this store has never attempted it.
    pub is_new: bool,
    /// Why the node must run. It is empty if the node is cached, or runs only because an input does.
    pub(super) reason: String,
    /// The cache key that this step had in the last run of the node's first row.
    pub(super) last_key: Option<Key>,
    pub(super) params: StoredParams,
    /// What the node does, apart from its parameters.
    pub(crate) expanded: ExpandedStep,
    /// The rows that need the node.
    pub(crate) rows: Vec<RowId>,
    /// The result that the store had while planning. It is out of date unless the node is cached.
    pub(crate) stored_result: Option<RecordSummary>,
    pub(crate) redo: Redo,
}

impl Node<'_> {
    /// Returns the node's cache key.
    pub fn key(&self) -> Key {
        self.expanded.key
    }

    /// Returns the rows that need the node.
    pub fn rows(&self) -> &[RowId] {
        &self.rows
    }
}

/// What a run will do with a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The store has a result that is up to date.
    Cached,
    /// The node must run.
    Run,
    /// The node runs last for its row, whatever failed, and is never cached.
    Always,
}

/// Whether the user has asked to run a node again although it is cached.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Redo {
    No,
    /// `--rerun` selects one of the node's rows, so the node runs again if its result has the output `status`.
    IfItGaveStatus,
    /// `--rebuild` names the node's step.
    Always,
}

impl Redo {
    /// Whether the request rules out using `record` as the node's result.
    pub fn rules_out(self, record: &Record) -> bool {
        self == Self::Always || (self == Self::IfItGaveStatus && StatusOutputs::has_status(&record.outputs))
    }
}
