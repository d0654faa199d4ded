//! One attempt at one node, on a worker thread. It never waits for another node or for a lock.

use std::collections::HashMap;
use std::ops::ControlFlow::{self, Break, Continue};
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Instant;

use prebake_api::{CancelToken, Context, Failure, Log, Outputs, Result, RowReport, StepReport, StepState};
use serde_json::{Map, Value};

use super::context::StepContext;
use super::join::join;
use super::{Engine, Outcome, RunOptions, Warnings};
use crate::key::Key;
use crate::plan::{Node, Plan, Redo, State};
use crate::recipe::Ingredients;
use crate::secrets;
use crate::store::{Claim, Cost, Export, Receipt, Record, SharedCache, TimeSpan};

/// What the workers and the coordinator share.
pub(super) struct Shared<'a> {
    pub engine: &'a Engine<'a>,
    pub plan: &'a Plan<'a>,
    pub how: RunOptions<'a>,
    /// By node. Only the coordinator sets them.
    pub outcomes: Vec<OnceLock<Outcome>>,
    /// By node: the last attempt that failed.
    pub failed_spans: Mutex<HashMap<usize, TimeSpan>>,
    pub limits: Warnings,
    /// How many nodes are at work.
    pub running: AtomicUsize,
    pub environment: Map<String, Value>,
}

pub(super) enum Attempt {
    Ran(Receipt, Cost),
    /// Another process finished it meanwhile.
    Found(Receipt),
    /// Another process holds its lock, or another machine its claim.
    Busy,
}

impl Shared<'_> {
    pub fn receipt(&self, node: usize) -> Option<&Receipt> {
        match self.outcomes[node].get()? {
            Outcome::Cached => self.plan.node(node).stored.as_ref(),
            Outcome::Done(receipt) => Some(receipt),
            _ => None,
        }
    }

    pub fn span(&self, node: usize) -> Option<TimeSpan> {
        let failed = || self.failed_spans.lock().unwrap_or_else(PoisonError::into_inner).get(&node).copied();
        self.receipt(node).map_or_else(failed, |receipt| receipt.span)
    }

    pub fn attempt(&self, at: usize, started: &dyn Fn()) -> Result<Attempt> {
        let (node, store) = (self.plan.node(at), self.engine.store);
        let engine = &Engine { backend: self.plan.pipeline.backend_at(node.work.step), ..*self.engine };
        if node.state == State::Always {
            started();
            // It also runs after Ctrl-C, to record what became of the row.
            let cancel = CancelToken::default().within(node.work.timeout);
            let mut context = StepContext::new(engine, node.key(), cancel, Log::default(), &self.limits);
            context.row = Some(self.report(node.rows[0])?);
            return Ok(Attempt::Ran(self.execute(node, &mut context)?.into(), Cost::default()));
        }

        let Some(_lock) = store.try_lock(node.key())? else { return Ok(Attempt::Busy) };
        let _claim = match self.find(node)? {
            Break(attempt) => return Ok(attempt),
            Continue(claim) => claim,
        };
        started();
        let began = Instant::now();
        let damaged = store.stored(node.key()).ok().filter(|_| store.record(node.key()).is_err());
        store.retract(node.key())?;
        let log = open_log(&store.log(node.key()))?;
        let cancel = self.engine.host.cancel.within(node.work.timeout);
        let mut context = StepContext::new(engine, node.key(), cancel, log.clone(), &self.limits);
        context.running = Some(&self.running);
        let result = self.execute(node, &mut context).and_then(|mut record| {
            (record.groups, record.rows) = self.plan.served_by(at);
            record.span = Some(TimeSpan::since(began));
            // It has come out the same, so all that was built on it is good again.
            if let Some(old) = damaged.filter(|old| old.is_like(&store.as_stored(&record))) {
                (record.id, record.span) = (old.id, old.span);
            }
            store.publish(&record)?;
            let replace = node.redo.refuses(&record);
            let record = self.shared(record, replace)?;
            let bytes = context.written.get() + record.export.as_ref().map_or(0, |export| export.size);
            Ok(Attempt::Ran(record.into(), Cost { nodes: 1, seconds: began.elapsed().as_secs_f64(), bytes }))
        });
        result.map_err(|failure| {
            let mut failed = self.failed_spans.lock().unwrap_or_else(PoisonError::into_inner);
            failed.insert(at, TimeSpan::since(began));
            let message = log.redact(&failure.message);
            let failure = failure.with_message(message);
            log.write(&format!("error: {}", failure.summary()));
            failure
        })
    }

    /// Looks for a result in the store, and then in the shared cache. If there is none, it is ours to build.
    fn find(&self, node: &Node<'_>) -> Result<ControlFlow<Attempt, Option<Claim>>> {
        let (store, cancel) = (self.engine.store, &self.engine.host.cancel);
        if node.work.doomed.is_some() {
            return Ok(Continue(None));
        }
        let stored = || {
            store
                .look_up(node.key())
                .ok()
                .filter(|record| self.inputs(node).all(|input| record.consumed(input)))
        };
        let is_new = |record: &Record| node.stored.as_ref().is_none_or(|planned| planned.id != record.id);
        if let Some(record) = stored().filter(|record| !node.redo.refuses(record) || is_new(record)) {
            return Ok(Break(Attempt::Found(self.shared(record, false)?.into())));
        }
        let Some(cache) = self.how.cache.filter(|_| node.redo != Redo::Always) else {
            return Ok(Continue(None));
        };
        let address = self.address(node);
        let pull = || Ok::<_, Failure>(cache.pull(address, store, cancel)?.then(stored).flatten());
        let (mut claim, mut found) = (None, pull()?);
        if found.is_none() {
            claim = cache.claim(address, cancel)?;
            // Its last holder may have finished just now.
            found = if claim.is_some() { pull()? } else { return Ok(Break(Attempt::Busy)) };
        }
        Ok(match found.filter(|record| !node.redo.refuses(record)) {
            Some(record) => Break(Attempt::Found(record.into())),
            None => Continue(claim),
        })
    }

    fn shared(&self, record: Record, replace: bool) -> Result<Record> {
        let Some(cache) = self.how.cache else { return Ok(record) };
        cache.agree(record, replace, self.engine.store, &self.engine.host.cancel)
    }

    /// In a shared cache.
    pub fn address(&self, node: &Node<'_>) -> Key {
        SharedCache::address(node.key(), self.inputs(node).map(|input| (input.key, input.id)))
    }

    /// Those that succeeded, which is all unless the node always runs.
    fn inputs(&self, node: &Node<'_>) -> impl Iterator<Item = &Receipt> {
        node.work.inputs().filter_map(|key| self.receipt(self.plan.index[&key]))
    }

    fn report(&self, row: usize) -> Result<RowReport<'_>> {
        let (row, steps) = (&self.plan.rows[row], &self.plan.pipeline.steps);
        let steps = row.nodes.iter().filter(|(step, _)| !steps[*step].always).map(|&(step, at)| {
            let state = match (self.receipt(at), self.outcomes[at].get()) {
                (Some(receipt), _) => StepState::Done(&receipt.outputs),
                (_, Some(Outcome::Failed(failure))) => StepState::Failed(failure),
                _ => StepState::Blocked,
            };
            let node = self.plan.node(at);
            Ok(StepReport {
                name: &steps[step].name,
                params: secrets::mask(self.plan.recipe(node)?.params)?,
                state,
                log: self.engine.store.log(node.key()),
            })
        });
        let (dir, output_dir) = (self.how.output_dir.join(&row.id), self.how.output_dir);
        Ok(RowReport {
            id: &row.id,
            dir,
            output_dir,
            environment: &self.environment,
            steps: steps.collect::<Result<_>>()?,
        })
    }

    fn execute(&self, node: &Node<'_>, context: &mut StepContext<'_>) -> Result<Record> {
        let work = &node.work;
        secrets::hide_in(context.log());
        let step = &self.plan.pipeline.steps[work.step];
        let mut recipe = self.plan.recipe(node)?;
        if step.description.per_row {
            // Such a step writes the row's output files, and may copy its own parameters into them.
            recipe.params = secrets::mask(recipe.params)?;
        }
        if let Some(failure) = &work.doomed {
            return Err(failure.clone());
        }
        let load = |input: &Receipt| {
            let gone = |reason| {
                Failure::new(format!("the result of a step that it needs has left the store: {reason}"))
                    .transient()
            };
            self.engine.store.hold(input.key).map_err(gone)
        };
        let inputs: Vec<Record>;
        (inputs, context.holds) = self.inputs(node).map(load).collect::<Result<_>>()?;
        let needed: Vec<_> = inputs.iter().filter(|input| work.needs.contains(&input.key)).collect();
        let needs = |key| self.plan.node(self.plan.index[&key]).work.needs.to_vec();
        let mut environment = join(&needed, &needs, self.engine.store)?;
        for input in &inputs {
            if !input.environment.deferred.iter().any(|recipe| recipe.key == input.key) {
                context.outputs.insert(input.key, secrets::unmask(input.outputs.clone())?);
            }
        }
        let builds = step.builds && node.state != State::Always;
        // What builds on a deferred step has to wait as well.
        let (outputs, export) = if work.defer || (builds && !environment.deferred.is_empty()) {
            context.log().note("deferred until a sandbox starts");
            environment.deferred.push(recipe.resolved(&context.outputs));
            (Outputs::new(), None)
        } else {
            context.enter(&environment)?;
            context.builds = builds;
            let outputs = context.execute(&recipe)?;
            if builds {
                environment.trees = std::mem::take(&mut context.trees);
            }
            (outputs, work.export.as_deref().map(Export::of).transpose()?)
        };
        let ingredients = Ingredients::new(work, &recipe.params, self.plan.pipeline);
        // The outputs of a step that always runs are not stored, and they name the row's files.
        let outputs = if step.always { outputs } else { secrets::mask(outputs)? };
        let environment = environment.masked()?;
        Ok(Record { ingredients, ..Record::new(node.key(), &inputs, outputs, environment, export) })
    }
}

fn open_log(path: &Path) -> Result<Log> {
    fs_err::create_dir_all(path.parent().unwrap_or(path))?;
    Ok(Log::to_file(fs_err::File::create(path)?.into()))
}
