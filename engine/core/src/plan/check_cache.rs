//! Decides which nodes of a plan are cached. For each node that must run, it also finds out why.
//!
//! A *node* is a pipeline step with a row's parameters filled in. A *record* is a node's saved result in the store, the
//! on-disk cache.

use prebake_api::Status;
use rayon::prelude::*;

use super::Plan;
use super::node::{Node, Redo, State};
use super::request::Request;
use crate::diagnostic::CheckResult;
use crate::ids::NodeId;
use crate::store::{CacheMiss, Record, RecordSummary, Store};

/// The number of records that are read in one parallel batch. It limits how many records are in memory at once.
const RECORDS_PER_BATCH: usize = 4096;

/// A node's stored result, or the store's explanation of why it has none.
type CacheLookup = Result<Record, CacheMiss>;

impl<'a> Plan<'a> {
    /// Sets the state of each node. The nodes are visited in order, so a node's inputs are decided before the
    /// node.
    pub(super) fn check_cache(&mut self, store: &Store, request: &Request<'_>) -> CheckResult<()> {
        let steps_to_rebuild = request.steps_to_rebuild(self.pipeline)?;
        // A step with `always: true` runs every time, so its nodes are never cached.
        let cacheable: Vec<NodeId> =
            self.node_ids().filter(|&node| self.node(node).state != State::RunsEveryTime).collect();
        for batch in cacheable.chunks(RECORDS_PER_BATCH) {
            // An export is a file that a step wrote outside the store. A record is valid only if its export is intact.
            let lookups: Vec<CacheLookup> = batch
                .par_iter()
                .map(|&node| store.load_record_and_check_export(self.node(node).key()))
                .collect();
            for (&node_id, stored) in batch.iter().zip(lookups) {
                let rerun_status = self.rerun_status(self.node(node_id), request);
                let node = self.node_mut(node_id);
                if steps_to_rebuild.contains(&node.expanded.step) {
                    node.redo = Redo::Always;
                } else if rerun_status.is_some() {
                    // `--rerun` repeats only the nodes whose stored result has an output called `status`.
                    node.redo = Redo::IfResultHasStatus;
                }
                let reason = self.direct_reason_to_run(self.node(node_id), &stored, rerun_status, store);
                let inherited_cause = self.input_to_run(self.node(node_id)).map(|input| input.cause);
                let node = self.node_mut(node_id);
                match (&reason, inherited_cause) {
                    (Some(_), _) => node.cause = node_id,
                    (None, Some(cause)) => node.cause = cause,
                    (None, None) => node.state = State::Cached,
                }
                node.is_new = matches!(reason, Some(CacheMiss::NeverBuilt));
                node.reason = reason.map(|reason| reason.to_string()).unwrap_or_default();
                node.stored_result = stored.ok().map(RecordSummary::from);
            }
        }
        Ok(())
    }

    /// Returns why the node itself must run. Returns `None` if the node is up to date, or if it runs only because one
    /// of its inputs runs.
    fn direct_reason_to_run(
        &self,
        node: &Node<'a>,
        stored: &CacheLookup,
        rerun_status: Option<&Status>,
        store: &Store,
    ) -> Option<CacheMiss> {
        if let Some(failure) = &node.expanded.planning_error {
            return Some(format!("will fail: {}", failure.summary()).into());
        }
        let has_input_to_run = self.input_to_run(node).is_some();
        // `last_key` is the cache key that the step had in the row's previous run.
        let has_result_for_last_key =
            || node.last_key.is_some_and(|key| key != node.key() && store.load_record(key).is_ok());
        match stored {
            Ok(_) if node.redo == Redo::Always => Some("--rebuild asks for it".into()),
            Ok(record) if node.redo.forbids_reuse_of(record) => {
                rerun_status.map(|status| format!("--rerun {status} asks for it").into())
            }
            Ok(_) if has_input_to_run => None,
            Ok(record) => {
                // An input may have run again after this record was saved. The input's cache key is then unchanged, but
                // its files may differ.
                let was_rebuilt = |input: &&Node<'a>| {
                    input.stored_result.as_ref().is_none_or(|result| !record.was_built_from(result))
                };
                self.inputs_of(node)
                    .find(was_rebuilt)
                    .map(|input| format!("{} was rebuilt", input.step_name).into())
            }
            // At this point `node.reason` still holds what `add_node` put there: a description of how the step has
            // changed since the row's last run.
            Err(_) if !node.reason.is_empty() => Some(node.reason.clone().into()),
            Err(_) if has_input_to_run && node.last_key.is_some() => None,
            Err(_) if has_result_for_last_key() => Some("what it needs has changed".into()),
            Err(miss) => Some(miss.clone()),
        }
    }

    fn inputs_of(&self, node: &Node<'a>) -> impl Iterator<Item = &Node<'a>> {
        node.expanded.inputs().map(|key| self.node(self.nodes_by_key[&key]))
    }

    /// Returns the first of the node's inputs that must run.
    fn input_to_run(&self, node: &Node<'a>) -> Option<&Node<'a>> {
        self.inputs_of(node).find(|input| input.state == State::Run)
    }

    /// Returns a status given to `--rerun`, if one of the node's rows ended its last run with that status.
    fn rerun_status<'r>(&self, node: &Node<'a>, request: &'r Request<'_>) -> Option<&'r Status> {
        let mut last_statuses = node.rows.iter().filter_map(|&row| self.rows[row].last_status.as_ref());
        last_statuses.find_map(|last_status| request.rerun.iter().find(|status| *status == last_status))
    }

    /// Says why a node will or will not run. If the node runs only because of an earlier node, the text names that
    /// earlier node and gives its reason.
    pub fn reason(&self, node: &Node) -> String {
        let cause = self.node(node.cause);
        match node.state {
            State::RunsEveryTime => "always runs".into(),
            State::Cached => "up to date".into(),
            State::Run if cause.key() == node.key() => node.reason.clone(),
            State::Run => format!("follows {}: {}", cause.step_name, cause.reason),
        }
    }
}
