//! The state of a run that is shared between the coordinator (the thread that schedules the work) and the worker
//! threads. It holds the plan, and how each node has ended so far. A node is one build step in the plan's DAG.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard};
use prebake_api::{Failure, FailureKind, Problem, Status};
use typed_index_collections::TiVec;

use super::{Engine, RunOptions};
use crate::dsl::BackendOptions;
use crate::ids::{NodeId, RowId};
use crate::key::Key;
use crate::plan::{Node, Plan};
use crate::store::{RecordSummary, SharedCache, TimeSpan};

pub(super) struct RunState<'a> {
    pub engine: &'a Engine<'a>,
    pub plan: &'a Plan<'a>,
    pub options: RunOptions<'a>,
    /// The outcome of each node that has ended. Only the coordinator sets these.
    pub outcomes: TiVec<NodeId, OnceLock<Outcome>>,
    /// When each node's last failed attempt ran.
    pub failed_attempt_times: Mutex<HashMap<NodeId, TimeSpan>>,
    pub warnings: Warnings,
    /// The number of nodes that are running.
    pub running_step_count: AtomicUsize,
    /// The sandbox backend's options, from the pipeline's `environment` block. Any `environment` blocks of individual
    /// steps are in this map too, under the key `steps`.
    pub backend_options: BackendOptions,
    pub start: Instant,
}

/// How a node ended.
pub(super) enum Outcome {
    /// The planner found the result in the store (this machine's cache). The result is in the node's `stored_result`.
    CachedAtPlanning,
    /// A worker found the result in the store or in the shared cache.
    FoundInCache(RecordSummary),
    Ran(RecordSummary),
    Failed(Failure),
    /// The node did not run, because a node that it needs failed.
    Blocked,
}

/// The warnings that steps and sandboxes gave, for example about a limit that the backend cannot enforce. Each distinct warning
/// is kept once, in order of arrival.
#[derive(Default)]
pub(super) struct Warnings(Mutex<Vec<String>>);

impl Warnings {
    pub fn add(&self, warning: &str) {
        let mut warnings = self.lock();
        if !warnings.iter().any(|known| known == warning) {
            warnings.push(warning.to_owned());
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, Vec<String>> {
        self.0.lock()
    }
}

impl<'a> RunState<'a> {
    pub fn new(engine: &'a Engine<'a>, plan: &'a Plan<'a>, options: RunOptions<'a>) -> Self {
        Self {
            engine,
            plan,
            options,
            outcomes: plan.nodes().map(|_| OnceLock::new()).collect(),
            failed_attempt_times: Mutex::default(),
            warnings: Warnings::default(),
            running_step_count: AtomicUsize::new(0),
            backend_options: plan.pipeline.environment_blocks(),
            start: Instant::now(),
        }
    }

    /// Returns the result of a node that has succeeded.
    pub fn result(&self, node: NodeId) -> Option<&RecordSummary> {
        match self.outcomes[node].get()? {
            Outcome::CachedAtPlanning => self.plan.node(node).stored_result.as_ref(),
            Outcome::FoundInCache(result) | Outcome::Ran(result) => Some(result),
            Outcome::Failed(_) | Outcome::Blocked => None,
        }
    }

    /// Returns the results of the node's inputs that succeeded. An input can have failed only if the node's step has
    /// `always: true`, because no other node runs after a failed input.
    pub fn input_results(&self, planned_node: &Node<'_>) -> impl Iterator<Item = &RecordSummary> {
        planned_node.expanded.inputs().filter_map(|key| self.result(self.plan.nodes_by_key[&key]))
    }

    /// Returns the hash under which the shared cache (a cache that several machines use) keeps the node's result. The
    /// hash covers the node's cache key, and the id of the execution that built each input. The inputs must have ended.
    pub fn shared_cache_address(&self, planned_node: &Node<'_>) -> Key {
        let inputs = self.input_results(planned_node).map(|input| (input.key, input.execution_id));
        SharedCache::address(planned_node.key(), &inputs.collect())
    }

    /// Returns whether the row's files in the output folder stay as its last run left them. They do if that run
    /// succeeded, and this run failed only because of the network. Such a failure says nothing about the row.
    pub fn keeps_last_status(&self, row: RowId) -> bool {
        let row = &self.plan.rows[row];
        if !row.last_status.as_ref().is_some_and(Status::is_ok) {
            return false;
        }
        let mut has_network_fault = false;
        for &(step, node) in &row.nodes {
            let Some(Outcome::Failed(failure)) = self.outcomes[node].get() else { continue };
            // Every failure of a user's script is transient, whatever its cause. Only the kinds of step that download
            // are retried by default, and they report a failure as transient only if the network caused it.
            let is_from_download = self.plan.pipeline.steps[step].description.retry.attempts > 1
                || matches!(failure.problem, Some(Problem::SourceNotFetched | Problem::HttpStatus(_)));
            match failure.kind {
                FailureKind::Transient if is_from_download => has_network_fault = true,
                FailureKind::Interrupted => {}
                _ => return false,
            }
        }
        has_network_fault
    }

    /// Returns when the node's result was built, or else when its last failed attempt ran.
    pub fn time_span(&self, node: NodeId) -> Option<TimeSpan> {
        match self.result(node) {
            Some(result) => result.span,
            None => self.failed_attempt_times.lock().get(&node).copied(),
        }
    }
}
