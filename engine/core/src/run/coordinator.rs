//! The main loop of a run. The calling thread, called the coordinator, decides which node (build step) of the plan's
//! DAG starts next, and a rayon pool does the work. A node is handed to the pool only when a thread is free. So rayon's
//! queue stays empty, and the [`Scheduler`] alone decides the order.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Failure, FailureKind, Result, RowResult};
use typed_index_collections::{TiVec, ti_vec};

use super::attempt::{Attempt, attempt_node};
use super::priority::{NodeInfo, Priority, priorities};
use super::rows::RowTracker;
use super::scheduler::{Next, NodeSpec, Scheduler};
use super::state::{Outcome, RunState};
use super::{Engine, Event, NodeOutcome, RunOptions};
use crate::ids::NodeId;
use crate::plan::{Plan, State};
use crate::store::Costs;

/// How long to wait before trying a node again, if another process is building that node.
const BUSY_POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Replaces [`BUSY_POLL_INTERVAL`] if machines share a cache. It is longer because each
/// attempt is then a request over the network.
const SHARED_CACHE_POLL_INTERVAL: Duration = Duration::from_secs(1);

/// The wait before a retry doubles with each failure. It stops growing after this many doublings.
const MAX_BACKOFF_DOUBLINGS: u32 = 6;
const MAX_BACKOFF: Duration = Duration::from_secs(86_400);

/// What a worker thread tells the coordinator.
enum Message {
    Started { node: NodeId },
    Ended { node: NodeId, result: Box<Result<Attempt>> },
}

struct Coordinator<'a> {
    run: &'a RunState<'a>,
    scheduler: Scheduler<Priority>,
    rows: RowTracker<'a>,
    report: &'a mut dyn FnMut(Event<'_>),
    running_step_count: usize,
    /// For each node, the number of times that it has been retried.
    retries: TiVec<NodeId, u32>,
    /// For each node, whether [`Event::Waiting`] has been reported.
    reported_waiting: TiVec<NodeId, bool>,
    /// The number of the run's warnings that have been reported.
    reported_warning_count: usize,
    /// The time and disk space that each step has taken in this run.
    costs: Costs,
}

/// Runs every node of `plan`. Returns how each row ended, in the plan's order.
pub(super) fn run_plan(
    engine: &Engine<'_>,
    plan: &Plan<'_>,
    options: RunOptions<'_>,
    report: &mut dyn FnMut(Event<'_>),
) -> Result<Vec<RowResult>> {
    let node_count = plan.nodes().len();
    let jobs = options.jobs.clamp(1, node_count.max(1));
    let run = &RunState::new(engine, plan, options);
    let mut coordinator = Coordinator {
        run,
        scheduler: Scheduler::new(node_specs(plan), &plan.pipeline.pool_sizes),
        rows: RowTracker::new(run),
        report,
        running_step_count: 0,
        retries: ti_vec![0; node_count],
        reported_waiting: ti_vec![false; node_count],
        reported_warning_count: 0,
        costs: Costs::new(),
    };
    let (sender, messages) = mpsc::channel();
    rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?.in_place_scope(|scope| -> Result<()> {
        while !coordinator.scheduler.is_done() {
            let nodes = coordinator.nodes_to_start(jobs)?;
            run.running_step_count.store(coordinator.running_step_count, Ordering::Relaxed);
            for node in nodes {
                let sender = sender.clone();
                scope.spawn(move |_| run_worker(run, node, &sender));
            }
            // The timeout lets the loop notice Ctrl-C, and delayed nodes that have become due.
            if !coordinator.scheduler.is_done()
                && let Ok(message) = messages.recv_timeout(CancelToken::POLL_INTERVAL)
            {
                coordinator.handle_message(message)?;
            }
        }
        Ok(())
    })?;
    let results = coordinator.rows.finish(&mut |warning| (coordinator.report)(Event::Warning(warning)))?;
    engine.store.add_costs(coordinator.costs)?;
    Ok(results)
}

/// Describes each node of `plan` for the scheduler.
fn node_specs(plan: &Plan<'_>) -> TiVec<NodeId, NodeSpec<Priority>> {
    let mut infos = TiVec::with_capacity(plan.nodes().len());
    for (node, planned) in plan.node_ids().zip(plan.nodes()) {
        let has_work = planned.state == State::Run;
        infos.push(NodeInfo { needs: plan.dependencies_of(node), rows: &planned.rows, has_work });
    }
    let mut specs = TiVec::with_capacity(infos.len());
    for ((priority, info), planned) in priorities(&infos).into_iter().zip(infos).zip(plan.nodes()) {
        let pool = if planned.state == State::Cached {
            None
        } else {
            plan.pipeline.steps[planned.expanded.step].pool
        };
        specs.push(NodeSpec {
            needs: info.needs,
            priority,
            always: planned.state == State::RunsEveryTime,
            pool,
        });
    }
    specs
}

/// Makes one attempt at `node`. Sends exactly one [`Message::Ended`], even if the step panics.
fn run_worker(run: &RunState<'_>, node: NodeId, sender: &Sender<Message>) {
    let on_start = || drop(sender.send(Message::Started { node }));
    let result =
        catch_unwind(AssertUnwindSafe(|| attempt_node(run, node, &on_start))).unwrap_or_else(|panic| {
            let owned_message = panic.downcast_ref::<String>().map(String::as_str);
            let message = owned_message.or_else(|| panic.downcast_ref::<&str>().copied());
            Err(Failure::new(format!("the step panicked: {}", message.unwrap_or("no message"))))
        });
    let _ = sender.send(Message::Ended { node, result: Box::new(result) });
}

impl Coordinator<'_> {
    /// Returns the nodes to start, at most one for each free thread. Nodes that need no thread, because they are
    /// cached, blocked by a failure or cancelled, are ended here instead of being returned.
    fn nodes_to_start(&mut self, jobs: usize) -> Result<Vec<NodeId>> {
        let mut nodes = Vec::new();
        let is_cancelled = self.run.engine.host.cancel.stopped();
        while self.running_step_count < jobs {
            // After Ctrl-C, `None` makes the scheduler ignore delays, so nodes that wait for a retry end at once.
            let now = if is_cancelled { None } else { Some(Instant::now()) };
            match self.scheduler.next(now) {
                None => break,
                Some(Next::Blocked(node)) => self.end_node(node, Outcome::Blocked)?,
                Some(Next::Run(node)) => match self.run.plan.node(node).state {
                    // With a shared cache, even a cached node needs a worker, to sync its result with that cache.
                    State::Cached if is_cancelled || self.run.options.shared_cache.is_none() => {
                        self.end_node(node, Outcome::CachedAtPlanning)?
                    }
                    State::Run if is_cancelled => {
                        self.end_node(node, Outcome::Failed(Failure::interrupted()))?
                    }
                    State::RunsEveryTime if self.would_replace_kept_status(node) => {
                        self.end_node(node, Outcome::Blocked)?;
                    }
                    _ => {
                        self.running_step_count += 1;
                        nodes.push(node);
                    }
                },
            }
        }
        Ok(nodes)
    }

    /// Returns whether `node` writes the output files of a row that keeps the files of its last run.
    fn would_replace_kept_status(&self, node: NodeId) -> bool {
        let planned = self.run.plan.node(node);
        self.run.plan.pipeline.steps[planned.expanded.step].description.reads_row_report
            && self.run.keeps_last_status(planned.rows[0])
    }

    fn handle_message(&mut self, message: Message) -> Result<()> {
        for warning in &self.run.warnings.lock()[self.reported_warning_count..] {
            (self.report)(Event::Warning(warning));
            self.reported_warning_count += 1;
        }
        match message {
            Message::Started { node } => (self.report)(Event::Started(node)),
            Message::Ended { node, result } => self.attempt_ended(node, *result)?,
        }
        Ok(())
    }

    /// Ends the node, or schedules another attempt at it.
    fn attempt_ended(&mut self, node: NodeId, result: Result<Attempt>) -> Result<()> {
        self.running_step_count -= 1;
        let planned = self.run.plan.node(node);
        let retry = self.run.plan.pipeline.steps[planned.expanded.step].retry;
        match result {
            Ok(Attempt::Ran(result, cost)) => {
                if cost.executions > 0 {
                    self.costs.entry(planned.step_name.to_owned()).or_default().add(cost);
                }
                self.end_node(node, Outcome::Ran(result))?;
            }
            Ok(Attempt::FoundInCache(result)) => self.end_node(node, Outcome::FoundInCache(result))?,
            Ok(Attempt::Busy) => {
                if !self.reported_waiting[node] {
                    self.reported_waiting[node] = true;
                    (self.report)(Event::Waiting(node));
                }
                let wait = if self.run.options.shared_cache.is_some() {
                    SHARED_CACHE_POLL_INTERVAL
                } else {
                    BUSY_POLL_INTERVAL
                };
                self.scheduler.delay(node, Instant::now() + wait);
            }
            // A planning error would be the same in every attempt.
            Err(failure)
                if failure.kind == FailureKind::Transient
                    && planned.expanded.planning_error.is_none()
                    && self.retries[node] + 1 < retry.attempts =>
            {
                (self.report)(Event::Retrying(node, &failure));
                let factor = 1 << self.retries[node].min(MAX_BACKOFF_DOUBLINGS);
                self.retries[node] += 1;
                self.scheduler
                    .delay(node, Instant::now() + retry.backoff.saturating_mul(factor).min(MAX_BACKOFF));
            }
            Err(failure) => self.end_node(node, Outcome::Failed(failure))?,
        }
        Ok(())
    }

    /// Records and reports a node's outcome. Every node must end through this function, which keeps `run.outcomes`, the
    /// scheduler and the row tracker consistent.
    fn end_node(&mut self, node: NodeId, outcome: Outcome) -> Result<()> {
        let outcome = match self.run.outcomes[node].get_or_init(|| outcome) {
            Outcome::CachedAtPlanning | Outcome::FoundInCache(_) => {
                self.run.engine.store.touch_record(self.run.plan.node(node).key());
                NodeOutcome::Cached
            }
            Outcome::Ran(_) => NodeOutcome::Ran,
            Outcome::Failed(failure) => NodeOutcome::Failed(failure),
            Outcome::Blocked => NodeOutcome::Blocked,
        };
        let succeeded = matches!(outcome, NodeOutcome::Cached | NodeOutcome::Ran);
        self.scheduler.end(node, succeeded);
        (self.report)(Event::Ended(node, outcome));
        self.rows.node_ended(node, &mut |result| (self.report)(Event::RowEnded(result)))
    }
}
