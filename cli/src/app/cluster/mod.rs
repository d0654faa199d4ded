//! `--executor`: the rows are cut into parts, and the cluster's own engine runs this same command once for each. A part
//! may run any number of times. All that passes between it and us are files in the output folder.

mod part;
mod ray;
mod script;
mod slurm;

use std::collections::HashSet;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use prebake_api::{CancelToken, Failure, Pins, Result};
use prebake_core::{Diagnostic, Plan, SharedCache};
use prebake_util::files;

use self::part::Order;
pub use self::part::Part;
use self::script::PartCommand;
use crate::args::{ClusterArgs, Executor, Input};
use crate::progress::Progress;
use crate::{NOT_ALL_PASSED, Stop, counted, eprint_line};

/// With several for each machine, one that is slow or lost holds up little.
const PARTS_PER_MACHINE: usize = 4;

/// Slurm's usual limit on an array.
const MOST_PARTS: usize = 1000;

/// How often in a row parts are handed in that end no row, before we give up.
const FRUITLESS: usize = 2;

const POLL: Duration = Duration::from_millis(250);
const SUMMARY_INTERVAL: Duration = Duration::from_secs(10);

/// Dropping it cancels what it has started.
trait Cluster {
    fn machines(&mut self, cancel: &CancelToken) -> Result<usize>;

    /// Has `sh DIR/part.sh N` run for each N from 1 to `count`, with `cores` or else a whole machine for each.
    fn submit(&mut self, dir: &Path, count: usize, cores: Option<usize>, cancel: &CancelToken) -> Result<()>;

    /// `is_due` once every row has ended.
    fn has_ended(&mut self, is_due: bool, cancel: &CancelToken) -> Result<bool>;
}

pub struct Job<'a> {
    pub plan: &'a Plan<'a>,
    pub input: &'a Input,
    pub args: &'a ClusterArgs,
    /// Whether rows whose output is up to date are left out.
    pub skips_settled: bool,
    /// What the plan resolved. The parts plan with the same values.
    pub pins: &'a Pins,
    pub cancel: &'a CancelToken,
}

impl Job<'_> {
    /// Returns the ids of the rows that an interruption left open. `summarize` is called now and then.
    pub fn run(&self, summarize: &mut dyn FnMut() -> Result<()>) -> Result<HashSet<String>, Stop> {
        let output_dir = std::path::absolute(&self.input.places.output_dir).map_err(Failure::from)?;
        let mut open: HashSet<String> =
            self.plan.shards(1, self.skips_settled).concat().into_iter().map(Into::into).collect();
        let rows = self.plan.row_ids().len();
        if open.is_empty() {
            eprint_line(format_args!("{}: all are up to date", counted(rows, "row")));
            return Ok(open);
        }
        let own = output_dir.join(".shared-cache");
        let cache = SharedCache::at(self.input.shared_cache.as_deref().unwrap_or(&own.to_string_lossy()))?;
        let command = PartCommand::new(std::env::args_os().skip(1), self.plan.pipeline, cache.location())?;
        let secrets = command.secrets.clone();
        let mut cluster: Box<dyn Cluster> = match self.args.executor {
            Some(Executor::Ray) => Box::new(ray::Ray::connect(secrets)?),
            _ => Box::new(slurm::Slurm::find(secrets)?),
        };
        let machines = cluster.machines(self.cancel)?;
        cache.check(self.cancel)?;

        let count = self.args.parts.map_or(machines.max(1) * PARTS_PER_MACHINE, usize::from).min(MOST_PARTS);
        let mut parts = self.plan.shards(count, self.skips_settled);
        eprint_line(format_args!(
            "{}: {} to run, in {} on {}",
            counted(rows, "row"),
            open.len(),
            counted(parts.len(), "part"),
            counted(machines, "machine")
        ));
        let (mut progress, mut fruitless) = (Progress::of_rows(self.plan, open.len()), 0);
        loop {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
            let (dir, before) = (output_dir.join(format!(".parts/{now}-{}", std::process::id())), open.len());
            files::write(&dir.join("part.sh"), command.script(&dir)?)?;
            files::write(
                &dir.join(part::PINS),
                serde_json::to_vec(&self.pins.resolved()).map_err(Failure::from)?,
            )?;
            let orders = parts.iter().zip(1..).map(|(ids, number)| Order::write(&dir, number, ids));
            let mut orders: Vec<_> = orders.collect::<Result<_>>()?;
            let ended = cluster.submit(&dir, orders.len(), self.input.jobs.map(usize::from), self.cancel);
            let ended = ended
                .and_then(|()| self.follow(&mut *cluster, &mut orders, &mut open, &mut progress, summarize));
            if self.cancel.stopped() || open.is_empty() {
                drop(cluster);
                take_news(&mut orders, &mut open, &mut progress);
                return Ok(open);
            }
            ended?;

            let at = parts.iter().position(|ids| ids.iter().any(|id| open.contains(*id))).unwrap_or_default();
            fruitless = if open.len() < before { 0 } else { fruitless + 1 };
            if fruitless == FRUITLESS {
                return Err(Stop { code: NOT_ALL_PASSED, ..gave_up(open.len(), &orders[at].log()).into() });
            }
            parts.iter_mut().for_each(|ids| ids.retain(|id| open.contains(*id)));
            parts.retain(|ids| !ids.is_empty());
            progress.line(&format!("{} did not end; trying again", counted(open.len(), "row")));
        }
    }

    fn follow(
        &self,
        cluster: &mut dyn Cluster,
        orders: &mut [Order],
        open: &mut HashSet<String>,
        progress: &mut Progress<'_>,
        summarize: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let mut next_summary = Instant::now() + SUMMARY_INTERVAL;
        loop {
            let has_ended = cluster.has_ended(open.is_empty(), self.cancel)?;
            take_news(orders, open, progress);
            if has_ended {
                return Ok(());
            } else if Instant::now() >= next_summary {
                let began = Instant::now();
                summarize()?;
                next_summary = Instant::now() + SUMMARY_INTERVAL.max(began.elapsed() * 10);
            }
            self.cancel.sleep(POLL)?;
        }
    }
}

fn take_news(orders: &mut [Order], open: &mut HashSet<String>, progress: &mut Progress<'_>) {
    for row in orders.iter_mut().flat_map(Order::news) {
        if row.status != prebake_api::Status::Interrupted && open.remove(&row.id) {
            progress.row_ended(&row);
        }
    }
}

fn gave_up(rows: usize, log: &Path) -> Diagnostic {
    let mistake = Diagnostic::new(format!("the cluster does not get through {}", counted(rows, "row")));
    match std::fs::read(log).map(|bytes| String::from_utf8_lossy(&bytes).into_owned()) {
        Ok(text) => {
            let lines: Vec<_> = text.lines().collect();
            mistake.note(format!(
                "{} ends with:\n{}",
                log.display(),
                lines[lines.len().saturating_sub(8)..].join("\n")
            ))
        }
        Err(_) => mistake
            .note(format!("no part has written {}", log.display()))
            .help("every machine must see the output folder at that path"),
    }
}
