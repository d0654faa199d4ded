//! One attempt at one node, on a worker thread. It never waits for another node or for a lock.

use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use prebake_api::{Failure, Log, Outputs, Result, RowReport, StepReport, StepState, Watch};
use serde_json::{Map, Value};

use super::context::StepContext;
use super::{Engine, Limits, Outcome};
use crate::plan::{Node, Plan, State};
use crate::store::{Environment, Export, Record};

/// What the workers and the coordinator share.
pub(super) struct Shared<'a> {
    pub engine: &'a Engine<'a>,
    pub plan: &'a Plan<'a>,
    pub output_dir: &'a Path,
    /// By node. Only the coordinator sets them.
    pub outcomes: Vec<OnceLock<Outcome>>,
    pub limits: Limits,
    /// How many nodes are at work.
    pub running: AtomicUsize,
    pub environment: Map<String, Value>,
}

pub(super) enum Attempt {
    Ran(Record),
    /// Another process finished it meanwhile.
    Found(Record),
    /// Another process holds its lock.
    Busy,
}

impl Shared<'_> {
    pub fn record(&self, node: usize) -> Option<&Arc<Record>> {
        match self.outcomes[node].get()? {
            Outcome::Done(record) => Some(record),
            _ => None,
        }
    }

    pub fn attempt(&self, at: usize, started: &dyn Fn()) -> Result<Attempt> {
        let (node, store) = (self.plan.node(at), self.engine.store);
        let inputs: Vec<&Record> =
            node.inputs().filter_map(|key| Some(&**self.record(self.plan.index[&key])?)).collect();
        if node.state == State::Always {
            started();
            // It also runs after Ctrl-C, to record what became of the row.
            let watch = Watch::default().within(node.work.timeout);
            let mut context = StepContext::new(self.engine, node.key(), watch, Log::default(), &self.limits);
            context.row = Some(self.report(node.rows[0]));
            return execute(node, &inputs, context, false).map(Attempt::Ran);
        }

        let Some(_lock) = store.try_lock(node.key())? else { return Ok(Attempt::Busy) };
        if let Ok(record) = store.look_up(node.key())
            && node.work.doomed.is_none()
            && inputs.iter().all(|input| record.consumed(input))
        {
            return Ok(Attempt::Found(record));
        }
        started();
        store.retract(node.key());
        let log = open_log(&store.log(node.key()))?;
        let watch = self.engine.host.watch.within(node.work.timeout);
        let mut context = StepContext::new(self.engine, node.key(), watch, log.clone(), &self.limits);
        context.running = Some(&self.running);
        let builds = self.plan.pipeline.steps[node.work.step].description.builds;
        let result = execute(node, &inputs, context, builds).and_then(|mut record| {
            (record.groups, record.rows) = self.plan.served_by(at);
            store.publish(&record).map(|()| record)
        });
        result.map(Attempt::Ran).map_err(|Failure { kind, message }| {
            let failure = Failure { kind, message: log.redact(&message) };
            log.write(&format!("error: {}", failure.summary()));
            failure
        })
    }

    fn report(&self, row: usize) -> RowReport<'_> {
        let row = &self.plan.rows[row];
        let steps = row.nodes.iter().filter(|(step, _)| !self.plan.pipeline.steps[*step].always).map(
            |&(step, at)| StepReport {
                name: &self.plan.pipeline.steps[step].name,
                params: &self.plan.node(at).work.recipe.params,
                state: match self.outcomes[at].get() {
                    Some(Outcome::Done(record)) => StepState::Done(&record.outputs),
                    Some(Outcome::Failed(failure)) => StepState::Failed(failure),
                    Some(Outcome::Blocked) | None => StepState::Blocked,
                },
                log: self.engine.store.log(self.plan.node(at).key()),
            },
        );
        RowReport {
            id: &row.id,
            dir: self.output_dir.join(&row.id),
            output_dir: self.output_dir,
            environment: &self.environment,
            steps: steps.collect(),
        }
    }
}

fn open_log(path: &Path) -> Result<Log> {
    fs_err::create_dir_all(path.parent().unwrap_or(path))?;
    Ok(Log::to_file(fs_err::File::create(path)?.into()))
}

fn execute(node: &Node, inputs: &[&Record], mut context: StepContext<'_>, builds: bool) -> Result<Record> {
    let work = &node.work;
    if let Some(failure) = &work.doomed {
        return Err(failure.clone());
    }
    let mut environment = Environment::default();
    for input in inputs {
        if work.needs.contains(&input.key) {
            environment.absorb(&input.environment)?;
        }
        if !input.environment.deferred.iter().any(|recipe| recipe.key == input.key) {
            context.outputs.insert(input.key, input.outputs.clone());
        }
    }
    // What builds on a deferred step has to wait as well.
    if work.defer || (builds && !environment.deferred.is_empty()) {
        prebake_api::Context::log(&context).note("deferred until a sandbox starts");
        environment.deferred.push(context.resolve(&work.recipe));
        return Ok(Record::new(node.key(), inputs, Outputs::new(), environment, None));
    }
    context.enter(&environment)?;
    let outputs = context.execute(&work.recipe)?;
    if builds {
        environment.trees = std::mem::take(&mut context.trees);
    }
    let export = work.export.as_deref().map(Export::of).transpose()?;
    Ok(Record::new(node.key(), inputs, outputs, environment, export))
}
