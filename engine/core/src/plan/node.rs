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
    /// The root cause of running this node. If this node runs only because an earlier node runs, `cause` is the earlier
    /// node's id. Otherwise `cause` is this node's own id.
    pub cause: NodeId,
    /// Whether the node must run only because it is new: the store (the on-disk cache) has no earlier attempt at it.
    pub is_new: bool,
    /// Why the node must run. It is empty if the node is cached, or runs only because an input does.
    pub(super) reason: String,
    /// The cache key that this step had when the row `rows[0]` was last run.
    pub(super) last_key: Option<Key>,
    pub(super) params: StoredParams,
    /// What the node does, apart from its parameters.
    pub(crate) expanded: ExpandedStep,
    /// The rows that need the node.
    pub(crate) rows: Vec<RowId>,
    /// The result that the store had while planning. Unless `state` is `Cached`, this result is out of date.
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
    /// The step has `always: true`. The node runs after its row's other nodes, even if they failed, and is never
    /// cached.
    RunsEveryTime,
}

/// Whether the user has asked to run a node again although it is cached.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Redo {
    No,
    /// One of the node's rows last ended with a status that was passed to `--rerun`. The node runs again only if its
    /// stored result has an output called `status`, which is how a node gives a row its status.
    IfResultHasStatus,
    /// `--rebuild` names the node's step.
    Always,
}

impl Redo {
    /// Whether the user's `--rerun` or `--rebuild` forbids reusing `record`, a stored result of the node.
    pub fn forbids_reuse_of(self, record: &Record) -> bool {
        self == Self::Always
            || (self == Self::IfResultHasStatus && StatusOutputs::has_status(&record.outputs))
    }
}
