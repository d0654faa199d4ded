//! What a run shows while it goes: a live table on a terminal, and plain lines elsewhere.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use prebake_api::{FailureKind, RowResult};
use prebake_core::{Costs, Event, NodeOutcome, Plan, State};

use crate::{counted, eprint_line};

pub struct Progress<'a> {
    plan: &'a Plan<'a>,
    jobs: usize,
    /// Hidden where there is no terminal.
    bar: ProgressBar,
    steps: Vec<StepCount<'a>>,
    /// By node.
    running: HashMap<usize, Instant>,
    drawn: Option<Instant>,
}

#[derive(Default)]
struct StepCount<'a> {
    name: &'a str,
    total: usize,
    cached: usize,
    ran: usize,
    failed: usize,
    blocked: usize,
    /// By the nodes that ran.
    spent: Duration,
    /// By earlier runs.
    usual: Option<Duration>,
}

impl<'a> Progress<'a> {
    pub fn new(plan: &'a Plan<'a>, jobs: usize, costs: &Costs) -> Self {
        let count = |name, states: &[State]| {
            plan.nodes().filter(|node| node.step == name && states.contains(&node.state)).count()
        };
        let steps = plan.pipeline.step_names().map(|name| StepCount {
            name,
            total: count(name, &[State::Run, State::Cached]),
            cached: count(name, &[State::Cached]),
            usual: costs.get(name).and_then(|cost| Duration::try_from_secs_f64(cost.of(1).seconds).ok()),
            ..StepCount::default()
        });
        let steps: Vec<_> = steps.filter(|step| step.total > 0).collect();
        let (total, cached) =
            steps.iter().fold((0, 0), |(total, cached), step| (total + step.total, cached + step.cached));
        eprint_line(format_args!(
            "{}: {} to run, {cached} cached",
            counted(plan.row_ids().len(), "row"),
            counted(total - cached, "step")
        ));

        Self::with(plan, plan.row_ids().len(), jobs, steps)
    }

    /// For rows whose steps run elsewhere.
    pub fn of_rows(plan: &'a Plan<'a>, rows: usize) -> Self {
        Self::with(plan, rows, 1, Vec::new())
    }

    fn with(plan: &'a Plan<'a>, rows: usize, jobs: usize, steps: Vec<StepCount<'a>>) -> Self {
        let bar = ProgressBar::new(rows as u64);
        let style = ProgressStyle::with_template("{msg}{bar:24} {pos}/{len} rows in {elapsed}{prefix}");
        bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(500));
        }
        Self { plan, jobs, bar, steps, running: HashMap::new(), drawn: None }
    }

    pub fn report(&mut self, event: Event<'_>) {
        let started = matches!(event, Event::Started(_));
        match event {
            Event::Started(at) => _ = self.running.insert(at, Instant::now()),
            Event::Waiting(at) => self.line(&format!("{}: waiting for another run", self.label(at))),
            Event::Retrying(at, failure) => {
                self.running.remove(&at);
                self.line(&format!("{}: trying again after: {}", self.label(at), failure.summary()));
            }
            Event::Ended(at, fate) => self.end(at, fate),
            Event::RowEnded(row) => self.row_ended(row),
            Event::Warning(warning) => self.line(&format!("warning: {warning}")),
        }
        if !self.bar.is_hidden()
            && (started
                || self.drawn.is_none_or(|time| time.elapsed().as_millis() > 20)
                || !self.running.is_empty())
        {
            self.draw();
        }
    }

    pub fn row_ended(&mut self, RowResult { id, status, ok, .. }: &RowResult) {
        self.bar.inc(1);
        if *status != prebake_api::Status::Interrupted && (self.bar.is_hidden() || !ok) {
            self.line(&format!(
                "[{}/{}] {id}: {status}",
                self.bar.position(),
                self.bar.length().unwrap_or_default()
            ));
        }
        if self.steps.is_empty() {
            self.bar.set_prefix(format!(", about {} left", HumanDuration(self.bar.eta())));
        }
    }

    fn end(&mut self, at: usize, fate: NodeOutcome<'_>) {
        let (node, spent) =
            (self.plan.node(at), self.running.remove(&at).map(|start| start.elapsed()).unwrap_or_default());
        let Some(step) =
            self.steps.iter_mut().find(|step| step.name == node.step).filter(|_| node.state == State::Run)
        else {
            return;
        };
        let outcome = match fate {
            NodeOutcome::Cached => return step.cached += 1,
            NodeOutcome::Blocked => return step.blocked += 1,
            NodeOutcome::Failed(failure) if failure.kind == FailureKind::Interrupted => {
                return step.blocked += 1;
            }
            NodeOutcome::Failed(failure) => {
                step.failed += 1;
                failure.summary().to_owned()
            }
            NodeOutcome::Ran => {
                (step.ran, step.spent) = (step.ran + 1, step.spent + spent);
                format!("done in {:.1} s", spent.as_secs_f64())
            }
        };
        if self.bar.is_hidden() {
            self.line(&format!("{}: {outcome}", self.label(at)));
        }
    }

    fn label(&self, at: usize) -> String {
        format!("{} for {}", self.plan.node(at).step, self.plan.users(self.plan.node(at)))
    }

    pub fn line(&self, line: &str) {
        self.bar.suspend(|| eprint_line(line));
    }

    fn draw(&mut self) {
        self.drawn = Some(Instant::now());
        let width = self.steps.iter().map(|step| step.name.len()).max().unwrap_or_default();
        let lines = self.steps.iter().map(|step| {
            let running = self.running.keys().filter(|&&at| self.plan.node(at).step == step.name).count();
            let counts = [
                (running, "running"),
                (step.cached, "cached"),
                (step.failed, "failed"),
                (step.blocked, "not run"),
            ];
            let notes: Vec<_> = counts
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!("{count} {what}"))
                .collect();
            format!(
                "{:width$} {:>5}/{:<5} {}\n",
                step.name,
                step.cached + step.ran,
                step.total,
                notes.join(", ")
            )
        });
        self.bar.set_message(lines.collect::<String>());
        self.bar.set_prefix(
            self.estimate().map(|left| format!(", about {} left", HumanDuration(left))).unwrap_or_default(),
        );
    }

    /// Each node that is left takes its step's mean so far, or else in earlier runs, or else that of all steps.
    fn estimate(&self) -> Option<Duration> {
        let mean = |spent: Duration, ran: usize| spent.checked_div(ran as u32);
        let overall = mean(
            self.steps.iter().map(|step| step.spent).sum(),
            self.steps.iter().map(|step| step.ran).sum(),
        );
        let work = self.steps.iter().map(|step| {
            let left = step.total - step.cached - step.ran - step.failed - step.blocked;
            mean(step.spent, step.ran).or(step.usual).or(overall)?.checked_mul(left as u32)
        });
        Some(work.sum::<Option<Duration>>()?.div_f64(self.jobs as f64))
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
