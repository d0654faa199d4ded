//! Shows a run's progress on standard error: a live table of steps on a terminal, and plain lines elsewhere.
//!
//! A row is one task of the dataset. A node is one execution of a pipeline step, which several rows may share.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use prebake_api::{FailureKind, RowResult, Status};
use prebake_core::{Costs, Event, NodeId, NodeOutcome, Plan, State};

use super::eprint_line;
use crate::app::estimate::count_nodes;
use crate::app::pluralize;

/// The least time between two redraws of the table while no node is running. Without this limit, a burst of cache
/// hits would cause one redraw for each hit.
const MIN_REDRAW_INTERVAL: Duration = Duration::from_millis(20);

/// The progress display of one run.
pub struct Progress<'a> {
    plan: &'a Plan<'a>,
    /// How many nodes run concurrently.
    jobs: usize,
    /// The progress bar, which counts finished rows. It is hidden if standard error is not a terminal.
    bar: ProgressBar,
    /// The lines of the table. There are none if the steps run on a cluster.
    steps: Vec<StepProgress<'a>>,
    /// The start time of each running node.
    running: HashMap<NodeId, Instant>,
    last_drawn: Option<Instant>,
}

/// The nodes of one step, counted by how they ended.
#[derive(Default)]
struct StepProgress<'a> {
    name: &'a str,
    total: usize,
    cached: usize,
    succeeded: usize,
    failed: usize,
    /// The nodes that were interrupted, or that depend on a failed node.
    not_run: usize,
    /// The total time of the nodes that succeeded.
    time_spent: Duration,
    /// The mean time of a node in earlier runs.
    earlier_mean: Option<Duration>,
}

impl<'a> Progress<'a> {
    /// Prints the size of the plan, and returns a display with a table of steps. `costs` says how long each step took
    /// in earlier runs.
    pub fn for_local_run(plan: &'a Plan<'a>, jobs: usize, costs: &Costs) -> Self {
        let mut progress = Self::for_rows(plan, plan.row_ids().len());
        progress.jobs = jobs;
        let mut total_to_run = 0;
        let mut total_cached = 0;
        for name in plan.pipeline.step_names() {
            let cached = count_nodes(plan, name, State::Cached);
            let total = cached + count_nodes(plan, name, State::Run);
            let mean_seconds = costs.get(name).map(|cost| cost.for_executions(1).seconds);
            let earlier_mean = mean_seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
            if total > 0 {
                progress.steps.push(StepProgress { name, total, cached, earlier_mean, ..Default::default() });
            }
            total_to_run += total - cached;
            total_cached += cached;
        }
        let rows = pluralize(plan.row_ids().len(), "row");
        // The message calls each node a step, since users know that word better.
        let nodes = pluralize(total_to_run, "step");
        progress.print(&format!("{rows}: {nodes} to run, {total_cached} cached"));
        progress
    }

    /// Returns a display that only counts finished rows, and has no table of steps.
    pub fn for_rows(plan: &'a Plan<'a>, row_count: usize) -> Self {
        let bar = ProgressBar::new(row_count as u64);
        // The bar's "message" holds the table, and its "prefix" holds the estimate of the time left.
        let style = ProgressStyle::with_template("{msg}{bar:24} {pos}/{len} rows in {elapsed}{prefix}");
        bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(500));
        }
        Self { plan, jobs: 1, bar, steps: Vec::new(), running: HashMap::new(), last_drawn: None }
    }

    pub fn handle(&mut self, event: Event<'_>) {
        match event {
            Event::Started(node) => _ = self.running.insert(node, Instant::now()),
            Event::Waiting(node) => self.print_about_node(node, "waiting for another run"),
            Event::Retrying(node, failure) => {
                self.running.remove(&node);
                self.print_about_node(node, &format!("trying again after: {}", failure.summary()));
            }
            Event::Ended(node, outcome) => self.node_ended(node, outcome),
            Event::RowEnded(row) => self.row_ended(row),
            Event::Warning(warning) => self.print(&format!("warning: {warning}")),
        }
        let was_just_drawn = self.last_drawn.is_some_and(|time| time.elapsed() <= MIN_REDRAW_INTERVAL);
        let can_skip_drawing = was_just_drawn && self.running.is_empty();
        if !self.bar.is_hidden() && !can_skip_drawing {
            self.draw();
        }
    }

    fn row_ended(&self, RowResult { id, status, ok, .. }: &RowResult) {
        self.bar.inc(1);
        // On a terminal, the bar is enough for the rows that succeed.
        if *status != Status::Interrupted && (self.bar.is_hidden() || !ok) {
            let row_count = self.bar.length().unwrap_or_default();
            self.print(&format!("[{}/{row_count}] {id}: {status}", self.bar.position()));
        }
    }

    fn node_ended(&mut self, node: NodeId, outcome: NodeOutcome<'_>) {
        let duration = self.running.remove(&node).map(|start| start.elapsed()).unwrap_or_default();
        let planned = self.plan.node(node);
        // Nodes that were already cached at planning time were counted in `for_local_run`. Nodes of steps that are
        // never cached (`State::RunsEveryTime`) are not in the table.
        if planned.state != State::Run {
            return;
        }
        let Some(step) = self.steps.iter_mut().find(|step| step.name == planned.step_name) else { return };
        match outcome {
            NodeOutcome::Cached => step.cached += 1,
            NodeOutcome::Blocked => step.not_run += 1,
            NodeOutcome::Failed(failure) if failure.kind == FailureKind::Interrupted => step.not_run += 1,
            NodeOutcome::Failed(failure) => {
                step.failed += 1;
                if self.bar.is_hidden() {
                    self.print_about_node(node, failure.summary());
                }
            }
            NodeOutcome::Ran => {
                step.succeeded += 1;
                step.time_spent += duration;
                if self.bar.is_hidden() {
                    self.print_about_node(node, &format!("done in {:.1} s", duration.as_secs_f64()));
                }
            }
        }
    }

    fn print_about_node(&self, node: NodeId, message: &str) {
        let planned = self.plan.node(node);
        self.print(&format!("{} for {}: {message}", planned.step_name, self.plan.describe_rows(planned)));
    }

    /// Prints a line above the live table.
    fn print(&self, line: &str) {
        self.bar.suspend(|| eprint_line(line));
    }

    fn draw(&mut self) {
        self.last_drawn = Some(Instant::now());
        let name_width = self.steps.iter().map(|step| step.name.len()).max().unwrap_or_default();
        let mut table = String::new();
        for StepProgress { name, total, cached, succeeded, failed, not_run, .. } in &self.steps {
            let running =
                self.running.keys().filter(|&&node| self.plan.node(node).step_name == *name).count();
            let counts =
                [(&running, "running"), (cached, "cached"), (failed, "failed"), (not_run, "not run")];
            let nonzero_counts = counts.into_iter().filter(|(count, _)| **count > 0);
            let notes: Vec<_> = nonzero_counts.map(|(count, label)| format!("{count} {label}")).collect();
            table +=
                &format!("{name:name_width$} {:>5}/{total:<5} {}\n", cached + succeeded, notes.join(", "));
        }
        self.bar.set_message(table);
        let time_left = self.time_left().map(|time| format!(", about {} left", HumanDuration(time)));
        self.bar.set_prefix(time_left.unwrap_or_default());
    }

    /// Estimates the time left. Each remaining node is assumed to take the mean time of its step in this run. If that
    /// is unknown, the step's mean in earlier runs is used, and failing that the mean of all steps in this run.
    fn time_left(&self) -> Option<Duration> {
        if self.steps.is_empty() {
            return Some(self.bar.eta());
        }
        let time_spent: Duration = self.steps.iter().map(|step| step.time_spent).sum();
        let overall_mean = time_spent.checked_div(self.steps.iter().map(|step| step.succeeded as u32).sum());
        let mut work_left = Duration::ZERO;
        for step in &self.steps {
            let nodes_left = step.total - step.cached - step.succeeded - step.failed - step.not_run;
            let step_mean = step.time_spent.checked_div(step.succeeded as u32);
            work_left += step_mean.or(step.earlier_mean).or(overall_mean)?.checked_mul(nodes_left as u32)?;
        }
        Some(work_left.div_f64(self.jobs as f64))
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
