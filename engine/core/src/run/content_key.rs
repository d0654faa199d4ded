//! Lets the nodes of a step with `share: true` take each other's results.
//!
//! A node's cache key is computed while planning, from the keys of its inputs. Two inputs with different keys, such as
//! the same files of two commits, can still turn out equal. The *content key* is computed once the inputs have ended,
//! from their files and outputs. A copy of the node's record is saved under that key.

use prebake_api::Result;
use prebake_util::files::Lock;
use serde_json::json;

use super::join::join_needs;
use super::state::RunState;
use crate::key::Key;
use crate::plan::Node;
use crate::store::{Record, TimeSpan};

/// The right to use or to make the result under one content key.
pub(super) struct ContentClaim {
    key: Key,
    /// The result that another node has made, if it may be used.
    pub result: Option<Record>,
    _lock: Lock,
}

pub(super) enum Claim {
    NotShared,
    /// Another thread or process is making the result.
    Busy,
    Claimed(Box<ContentClaim>),
}

pub(super) fn claim(run: &RunState<'_>, planned: &Node<'_>) -> Result<Claim> {
    let Some(key) = content_key(run, planned)? else { return Ok(Claim::NotShared) };
    let store = run.engine.store;
    store.lease([key].into_iter())?;
    let Some(lock) = store.try_lock_key(key)? else { return Ok(Claim::Busy) };
    let run_start_ms = TimeSpan::since(run.start).start_ms;
    // A result of this very run satisfies `--rebuild` and `--rerun`.
    let is_usable = |record: &Record| {
        !planned.redo.forbids_reuse_of(record)
            || record.span.is_some_and(|span| span.start_ms >= run_start_ms)
    };
    let result = store.load_record(key).ok().filter(is_usable);
    store.touch_record(key);
    Ok(Claim::Claimed(Box::new(ContentClaim { key, result, _lock: lock })))
}

impl ContentClaim {
    /// Offers the node's `record` to later nodes, unless it came from an earlier one.
    pub fn save(&self, record: &Record, run: &RunState<'_>) -> Result<()> {
        if self.result.is_some() {
            return Ok(());
        }
        let copy = Record { key: self.key, inputs: Default::default(), row_count: 0, ..record.clone() };
        run.engine.store.save_record(&copy)
    }
}

/// Returns `None` if the node's result cannot be shared. If an input has left the store, running the node reports that.
fn content_key(run: &RunState<'_>, planned: &Node<'_>) -> Result<Option<Key>> {
    let pipeline = run.plan.pipeline;
    let expanded = &planned.expanded;
    if !pipeline.steps[expanded.step].is_shared_by_content
        || expanded.defer
        || expanded.planning_error.is_some()
    {
        return Ok(None);
    }
    let loaded = run.input_results(planned).map(|input| run.engine.store.load_record(input.key).ok());
    let Some(inputs) = loaded.collect::<Option<Vec<_>>>() else { return Ok(None) };
    if inputs.iter().any(|input| !input.environment.deferred.is_empty()) {
        return Ok(None);
    }
    let trees = join_needs(run, planned, &inputs)?.trees;
    let outputs_by_node = inputs.into_iter().map(|input| (input.key, input.outputs)).collect();
    let mut params = run.plan.recipe(planned)?.resolved(&outputs_by_node).params;
    params.retain(|name, _| !expanded.unkeyed_params(pipeline).contains(name));
    let mut context = expanded.key_context(pipeline);
    context["needs"] = json!(trees);
    context["references"].take();
    Ok(Some(Key::of(&json!({"params": params, "context": context}))))
}
