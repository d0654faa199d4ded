//! The coordinator. It decides, on the calling thread, and rayon executes: a node is spawned only when a
//! thread is free, so rayon's queue stays empty and the order remains ours.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{OnceLock, PoisonError};
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Failure, FailureKind, Result, RowResult};

use super::job::{Attempt, Shared};
use super::machine::{Machine, Next, Task};
use super::order::{Rank, Shape, ranks};
use super::rows::Rows;
use super::{Engine, Event, NodeOutcome, Outcome, RunOptions, Warnings};
use crate::plan::{Plan, State};
use crate::store::Costs;

/// How long to leave a node alone that another process is building.
const BUSY_WAIT: Duration = Duration::from_millis(200);

/// The same, where each look is a request to a shared cache.
const FAR_WAIT: Duration = Duration::from_secs(1);

enum Message {
    Started(usize),
    Ended(usize, Box<Result<Attempt>>),
}

struct Coordinator<'a> {
    shared: &'a Shared<'a>,
    machine: Machine<Rank>,
    rows: Rows<'a>,
    report: &'a mut dyn FnMut(Event<'_>),
    running: usize,
    /// By node.
    failures: Vec<u32>,
    waited: Vec<bool>,
    limits_told: usize,
    costs: Costs,
}

pub(super) fn drive(
    engine: &Engine<'_>,
    plan: &Plan<'_>,
    how: RunOptions<'_>,
    report: &mut dyn FnMut(Event<'_>),
) -> Result<Vec<RowResult>> {
    let count = plan.nodes().len();
    let jobs = how.jobs.clamp(1, count.max(1));
    let outcomes = (0..count).map(|_| OnceLock::new()).collect();
    let shared = Shared {
        engine,
        plan,
        how,
        outcomes,
        failed_spans: Default::default(),
        limits: Warnings::default(),
        running: AtomicUsize::new(0),
        environment: plan.pipeline.environments(),
    };
    let mut coordinator = Coordinator {
        shared: &shared,
        machine: Machine::new(tasks(plan), &plan.pipeline.pools),
        rows: Rows::new(&shared),
        report,
        running: 0,
        failures: vec![0; count],
        waited: vec![false; count],
        limits_told: 0,
        costs: Costs::new(),
    };
    let (sender, messages) = mpsc::channel();
    rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?.in_place_scope(|scope| -> Result<()> {
        while !coordinator.machine.is_done() {
            let admitted = coordinator.admit(jobs)?;
            shared.running.store(coordinator.running, Ordering::Relaxed);
            for at in admitted {
                let (shared, sender) = (&shared, sender.clone());
                scope.spawn(move |_| work(shared, at, &sender));
            }
            if !coordinator.machine.is_done()
                && let Ok(message) = messages.recv_timeout(CancelToken::TICK)
            {
                coordinator.receive(message)?;
            }
        }
        Ok(())
    })?;
    let results = coordinator.rows.finish(&mut |warning| (coordinator.report)(Event::Warning(warning)))?;
    engine.store.add_costs(coordinator.costs).map(|()| results)
}

fn tasks(plan: &Plan<'_>) -> Vec<Task<Rank>> {
    let nodes = plan.nodes().enumerate();
    let shapes: Vec<_> = nodes
        .map(|(at, node)| Shape { needs: plan.needs(at), rows: &node.rows, works: node.state == State::Run })
        .collect();
    let ranked = ranks(&shapes).into_iter().zip(shapes).zip(plan.nodes());
    ranked
        .map(|((rank, shape), node)| Task {
            needs: shape.needs,
            rank,
            always: node.state == State::Always,
            pool: plan.pipeline.steps[node.work.step].pool.filter(|_| node.state != State::Cached),
        })
        .collect()
}

/// Sends exactly one `Ended`, even if the step panics.
fn work(shared: &Shared<'_>, at: usize, sender: &Sender<Message>) {
    let attempt =
        catch_unwind(AssertUnwindSafe(|| shared.attempt(at, &|| drop(sender.send(Message::Started(at))))));
    let attempt = attempt.unwrap_or_else(|panic| {
        let message = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or_else(|| panic.downcast_ref::<&str>().copied());
        Err(Failure::new(format!("the step panicked: {}", message.unwrap_or("no message"))))
    });
    let _ = sender.send(Message::Ended(at, Box::new(attempt)));
}

impl Coordinator<'_> {
    /// Ends the nodes that need no work, and returns those to start now.
    fn admit(&mut self, jobs: usize) -> Result<Vec<usize>> {
        let mut admitted = Vec::new();
        let stopped = self.shared.engine.host.cancel.stopped();
        while self.running < jobs
            && let Some(next) = self.machine.next((!stopped).then(Instant::now))
        {
            let (Next::Run(at) | Next::Blocked(at)) = next;
            let node = self.shared.plan.node(at);
            if next == Next::Blocked(at) {
                self.end(at, Outcome::Blocked, false)?;
            } else if node.state == State::Cached && (self.shared.how.cache.is_none() || stopped) {
                self.end(at, Outcome::Cached, true)?;
            } else if stopped && node.state != State::Always {
                self.end(at, Outcome::Failed(Failure::interrupted()), false)?;
            } else {
                self.running += 1;
                admitted.push(at);
            }
        }
        Ok(admitted)
    }

    fn receive(&mut self, message: Message) -> Result<()> {
        let limits = self.shared.limits.lock().unwrap_or_else(PoisonError::into_inner);
        limits[self.limits_told..].iter().for_each(|limit| (self.report)(Event::Warning(limit)));
        self.limits_told = limits.len();
        drop(limits);

        let (at, attempt) = match message {
            Message::Started(at) => {
                (self.report)(Event::Started(at));
                return Ok(());
            }
            Message::Ended(at, attempt) => (at, *attempt),
        };
        self.running -= 1;
        let plan = self.shared.plan;
        let retry = plan.pipeline.steps[plan.node(at).work.step].retry;
        match attempt {
            Ok(Attempt::Ran(receipt, cost)) => {
                if cost.nodes > 0 {
                    self.costs.entry(plan.node(at).step.to_owned()).or_default().add(cost);
                }
                self.end(at, Outcome::Done(receipt), false)?;
            }
            Ok(Attempt::Found(receipt)) => self.end(at, Outcome::Done(receipt), true)?,
            Ok(Attempt::Busy) => {
                if !std::mem::replace(&mut self.waited[at], true) {
                    (self.report)(Event::Waiting(at));
                }
                self.machine
                    .delay(at, Instant::now() + self.shared.how.cache.map_or(BUSY_WAIT, |_| FAR_WAIT));
            }
            Err(failure)
                if failure.kind == FailureKind::Transient && self.failures[at] + 1 < retry.attempts =>
            {
                (self.report)(Event::Retrying(at, &failure));
                let wait = retry
                    .backoff
                    .saturating_mul(1 << self.failures[at].min(6))
                    .min(Duration::from_secs(86_400));
                self.failures[at] += 1;
                self.machine.delay(at, Instant::now() + wait);
            }
            Err(failure) => self.end(at, Outcome::Failed(failure), false)?,
        }
        Ok(())
    }

    /// The one place where a node ends.
    fn end(&mut self, at: usize, outcome: Outcome, cached: bool) -> Result<()> {
        let outcome = self.shared.outcomes[at].get_or_init(|| outcome);
        self.machine.end(at, matches!(outcome, Outcome::Cached | Outcome::Done(_)));
        let fate = match outcome {
            Outcome::Cached => NodeOutcome::Cached,
            Outcome::Done(_) if cached => NodeOutcome::Cached,
            Outcome::Done(_) => NodeOutcome::Ran,
            Outcome::Failed(failure) => NodeOutcome::Failed(failure),
            Outcome::Blocked => NodeOutcome::Blocked,
        };
        if cached {
            self.shared.engine.store.touch(self.shared.plan.node(at).key());
        }
        (self.report)(Event::Ended(at, fate));
        self.rows.node_ended(at, &mut |result| (self.report)(Event::RowEnded(result)))
    }
}
