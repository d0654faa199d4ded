//! One attempt to get the result of one node (build step) of the plan's DAG, on a worker thread. The attempt looks in
//! the store, which is this machine's cache, and then in the cache that machines share. If neither has a result, the
//! attempt runs the node's step. A saved result is called a *record*.
//!
//! An attempt does not wait for a node that another process is building, so that the thread is free for other nodes.

use std::time::Instant;

use prebake_api::{CancelToken, Log, Result, RowReport, StepReport, StepState};

use super::Engine;
use super::content_key::{self, Claim, ContentClaim};
use super::context::StepContext;
use super::execute::execute_node;
use super::state::{Outcome, RunState};
use crate::ids::{NodeId, RowId};
use crate::plan::{Node, Redo, State};
use crate::secrets;
use crate::store::{BuildLock, Cost, IfExists, Record, RecordSummary, TimeSpan, create_parent};

/// How an attempt ended, if it did not fail.
pub(super) enum Attempt {
    Ran(RecordSummary, Cost),
    /// The store or the shared cache had a result, perhaps from a process that finished after planning.
    FoundInCache(RecordSummary),
    /// Another process or machine is building the node. The caller should try again later.
    Busy,
}

enum CacheLookup {
    Hit(RecordSummary),
    /// Another machine is building the node.
    Busy,
    /// This process must build the node. With a shared cache, the lock keeps other machines from doing the same.
    Miss(Option<BuildLock>),
}

/// Makes one attempt. `on_start` is called if the node's step actually runs.
pub(super) fn attempt_node(run: &RunState<'_>, node: NodeId, on_start: &dyn Fn()) -> Result<Attempt> {
    let planned = run.plan.node(node);
    let engine = &Engine { backend: run.plan.pipeline.backend_of(planned.expanded.step), ..*run.engine };
    if planned.state == State::RunsEveryTime {
        on_start();
        // A step with `always: true` is not cached. It runs even after Ctrl-C, to record how its row (task) ended.
        let cancel = CancelToken::default().with_timeout(planned.expanded.timeout);
        let mut context = StepContext::new(engine, planned.key(), cancel, Log::default(), &run.warnings);
        context.row = Some(row_report(run, planned.rows[0])?);
        return Ok(Attempt::Ran(execute_node(run, planned, None, &mut context)?.into(), Cost::default()));
    }

    let Some(_lock) = engine.store.try_lock_key(planned.key())? else { return Ok(Attempt::Busy) };
    match look_in_caches(run, planned)? {
        CacheLookup::Hit(result) => Ok(Attempt::FoundInCache(result)),
        CacheLookup::Busy => Ok(Attempt::Busy),
        CacheLookup::Miss(_build_lock) => {
            let claim = match content_key::claim(run, planned)? {
                Claim::NotShared => None,
                Claim::Busy => return Ok(Attempt::Busy),
                Claim::Claimed(claim) => Some(claim),
            };
            on_start();
            build(run, engine, node, claim.as_deref())
        }
    }
}

/// Looks for a usable result in the store, and then in the shared cache. `--rebuild` and `--rerun` can forbid reusing a
/// result. `planned.redo` says how those options apply to this node.
fn look_in_caches(run: &RunState<'_>, planned: &Node<'_>) -> Result<CacheLookup> {
    let store = run.engine.store;
    let cancel = &run.engine.host.cancel;
    // The planner has found that this node will fail, so any result that an earlier run stored for the node is ignored.
    if planned.expanded.planning_error.is_some() {
        return Ok(CacheLookup::Miss(None));
    }
    let up_to_date_record = || {
        // An export is a file that the step wrote outside the store.
        let record = store.load_record_and_check_export(planned.key()).ok()?;
        // The record is up to date if it was built from the current results of all its inputs.
        run.input_results(planned).all(|input| record.was_built_from(input)).then_some(record)
    };
    if let Some(record) = up_to_date_record() {
        // A result that another process made after planning satisfies `--rebuild` and `--rerun` too.
        let is_newer_than_plan =
            planned.stored_result.as_ref().is_none_or(|old| old.execution_id != record.execution_id);
        if is_newer_than_plan || !planned.redo.forbids_reuse_of(&record) {
            return Ok(CacheLookup::Hit(sync_with_shared_cache(run, record, IfExists::Keep)?.into()));
        }
    }

    let cache = match run.options.shared_cache {
        Some(cache) if planned.redo != Redo::Always => cache,
        _ => return Ok(CacheLookup::Miss(None)),
    };
    let address = run.shared_cache_address(planned);
    let pull = || -> Result<Option<Record>> {
        let was_downloaded = cache.transfer(store, cancel).pull(address)?;
        Ok(if was_downloaded { up_to_date_record() } else { None })
    };
    let mut pulled = pull()?;
    let mut build_lock = None;
    if pulled.is_none() {
        let Some(lock) = cache.try_lock(address, cancel)? else { return Ok(CacheLookup::Busy) };
        build_lock = Some(lock);
        // The lock's previous holder may have uploaded the result since the first look.
        pulled = pull()?;
    }
    Ok(match pulled {
        Some(record) if !planned.redo.forbids_reuse_of(&record) => CacheLookup::Hit(record.into()),
        _ => CacheLookup::Miss(build_lock),
    })
}

/// Runs the node's step and saves its result. The caller must hold the lock of the node's cache key.
fn build(
    run: &RunState<'_>,
    engine: &Engine<'_>,
    node: NodeId,
    claim: Option<&ContentClaim>,
) -> Result<Attempt> {
    let store = engine.store;
    let planned = run.plan.node(node);
    let key = planned.key();
    let start = Instant::now();
    // A record that can be read but not loaded has lost some of its layers.
    let record_with_missing_layers = match store.read_record_as_saved(key) {
        Ok(record) if store.load_record(key).is_err() => Some(record),
        _ => None,
    };
    store.invalidate_record(key)?;
    let log_path = store.log_path(key);
    create_parent(&log_path)?;
    let log = Log::to_file(fs_err::File::create(log_path)?.into());
    let cancel = engine.host.cancel.with_timeout(planned.expanded.timeout);
    let mut context = StepContext::new(engine, key, cancel, log.clone(), &run.warnings);
    context.running_step_count = Some(&run.running_step_count);

    let equal_result = claim.and_then(|claim| claim.result.as_ref());
    let result = execute_node(run, planned, equal_result, &mut context).and_then(|mut record| {
        // Note how many dataset rows use this result, and which groups (such as repositories) those rows belong to.
        let usage = run.plan.usage_of(node);
        record.groups = usage.groups;
        record.row_count = usage.row_count;
        record.span = Some(TimeSpan::since(start));
        // An old record may be unusable only because some of its layers (stored folders of files) are missing. If this
        // build recreated them exactly, keeping the old execution id lets later steps reuse their cached results.
        if let Some(old) = record_with_missing_layers
            && old.is_equivalent(&store.with_relative_paths(&record))
        {
            record.execution_id = old.execution_id;
            record.span = old.span;
        }
        store.save_record(&record)?;
        if let Some(claim) = claim {
            claim.save(&record, run)?;
        }
        // A rebuild that the user asked for must replace the shared cache's result too.
        let if_exists =
            if planned.redo.forbids_reuse_of(&record) { IfExists::Replace } else { IfExists::Keep };
        let record = sync_with_shared_cache(run, record, if_exists)?;
        let bytes = context.bytes_written() + record.export.as_ref().map_or(0, |export| export.size);
        Ok(Attempt::Ran(record.into(), Cost { executions: 1, seconds: start.elapsed().as_secs_f64(), bytes }))
    });
    result.map_err(|failure| {
        run.failed_attempt_times.lock().insert(node, TimeSpan::since(start));
        let message = log.redact(&failure.message);
        let failure = failure.with_message(message);
        log.write(&format!("error: {}", failure.summary()));
        failure
    })
}

/// Syncs `record` with the shared cache, and returns the record that all machines will use for this node. `if_exists`
/// says what to do if the shared cache has a result already. Without a shared cache, returns `record` unchanged.
fn sync_with_shared_cache(run: &RunState<'_>, record: Record, if_exists: IfExists) -> Result<Record> {
    let Some(cache) = run.options.shared_cache else { return Ok(record) };
    cache.transfer(run.engine.store, &run.engine.host.cancel).sync(record, if_exists)
}

/// Builds the report for a step with `always: true`. The report says how each ordinary step of `row` ended.
fn row_report<'a>(run: &'a RunState<'_>, row: RowId) -> Result<RowReport<'a>> {
    let row = &run.plan.rows[row];
    let mut steps = Vec::new();
    for &(step, node) in &row.nodes {
        let step = &run.plan.pipeline.steps[step];
        if step.always {
            continue;
        }
        let state = match (run.result(node), run.outcomes[node].get()) {
            (Some(result), _) => StepState::Done(&result.outputs),
            (_, Some(Outcome::Failed(failure))) => StepState::Failed(failure),
            _ => StepState::Blocked,
        };
        let planned = run.plan.node(node);
        let params = secrets::mask(run.plan.recipe(planned)?.params)?;
        let log = run.engine.store.log_path(planned.key());
        steps.push(StepReport { name: &step.name, params, state, log });
    }
    let output_dir = run.options.output_dir;
    let dir = output_dir.join(&row.id);
    Ok(RowReport { id: &row.id, dir, output_dir, environment: &run.backend_options, steps })
}
