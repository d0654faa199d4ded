//! Runs a command on a Slurm or Ray cluster, for the option `--executor`.
//!
//! This process is the coordinator. It splits the rows (tasks) into groups called parts, and has the cluster's
//! scheduler start one worker for each part. A worker runs the coordinator's own command line, restricted to the rows
//! of its part. It is safe to run a part more than once. The coordinator and the workers communicate only through files
//! in the output folder.
//!
//! A round submits the parts and waits for their workers to exit. If rows are left unfinished, another round follows.

mod part;
mod ray;
mod slurm;
mod worker_script;

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use prebake_api::{CancelToken, Result, Status};
use prebake_core::{Diagnostic, Event, Plan, SharedCache};
use prebake_util::files;

pub use self::part::WorkerPart;
use self::part::{PINS_FILE, SubmittedPart};
pub use self::worker_script::ForwardedCommand;
use self::worker_script::WorkerScript;
use super::pipeline::PipelineRunner;
use super::{AppError, EventHandler, pluralize};

/// By default there are this many times as many parts as can run at once. With several parts for each machine, a slow
/// or lost machine delays only a few rows.
const PARTS_PER_WORKER: usize = 4;

/// Slurm's usual limit on the size of a job array.
const MAX_PARTS: usize = 1000;

/// The coordinator gives up after this many consecutive rounds that finish no row.
const MAX_STALLED_ROUNDS: usize = 2;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// The least time between two updates of the output folder's summary files, which cover all rows.
const MIN_SUMMARY_INTERVAL: Duration = Duration::from_secs(10);

/// How many lines of a worker's log are shown when the coordinator gives up.
const LOG_TAIL_LINES: usize = 8;

/// The name of the script that starts a worker, in the folder of a round.
const SCRIPT_FILE: &str = "part.sh";

/// Where a command does its work.
pub enum Execution {
    /// On this machine.
    Local,
    /// On a cluster, with this process as the coordinator.
    Cluster(ClusterOptions),
    /// On this machine, as a worker. The file lists the ids of the worker's rows.
    Worker { part_file: PathBuf },
}

pub struct ClusterOptions {
    pub executor: Executor,
    /// The number of parts to split the rows into. The default depends on the number of machines.
    pub part_count: Option<NonZeroUsize>,
    /// The command that each worker runs.
    pub command: ForwardedCommand,
}

/// The kind of cluster.
#[derive(Clone, Copy)]
pub enum Executor {
    Ray,
    Slurm,
}

/// A cluster's scheduler. Dropping it cancels the workers that it has started.
trait Scheduler {
    fn capacity(&mut self, cancel: &CancelToken) -> Result<Capacity>;

    /// Starts a worker with `sh SCRIPT N` for each N from 1 to `part_count`.
    fn submit(&mut self, script: &Path, part_count: usize, cancel: &CancelToken) -> Result<Submission>;

    /// Returns whether all submitted workers have exited. An implementation may limit how often it queries the cluster,
    /// but should query it soon if `all_rows_finished` is true. It calls `warn` if workers are kept from starting.
    fn have_workers_exited(
        &mut self,
        all_rows_finished: bool,
        warn: &mut dyn FnMut(&str),
        cancel: &CancelToken,
    ) -> Result<bool>;

    /// Returns the scheduler's own reason why a worker of the latest round did not run to its end, if it gave one.
    fn last_fault(&self) -> Option<&str>;
}

/// The size of a cluster.
#[derive(serde::Deserialize)]
struct Capacity {
    machines: usize,
    /// How many workers are expected to run at once.
    concurrent_parts: usize,
}

/// A scheduler's answer to a round of parts.
enum Submission {
    Accepted,
    /// The cluster limits the jobs in its queue, and may accept fewer parts. This is never the answer to a single part.
    TooManyParts,
}

/// The rows of one plan, to be processed on a cluster.
pub struct ClusterJob<'a> {
    pub runner: &'a PipelineRunner<'a>,
    pub plan: &'a Plan<'a>,
    pub cluster: &'a ClusterOptions,
    /// The output folder, which also holds the parts' files. The workers share the results of steps through a cache,
    /// which is in this folder too unless the user names another location.
    pub output_dir: &'a Path,
    /// Whether to skip the rows whose results in the output folder are already up to date.
    pub skip_up_to_date_rows: bool,
}

/// Tracks the job's progress: the parts of the current round, and the rows that no worker has finished yet.
struct ProgressTracker<'a> {
    parts: Vec<SubmittedPart>,
    unfinished_ids: HashSet<String>,
    show_progress: EventHandler<'a>,
}

impl ClusterJob<'_> {
    /// Submits the rows in rounds until all have finished. Each round submits the rows that the previous round left
    /// unfinished. Returns the ids of the unfinished rows, which is an empty set unless the job was interrupted.
    /// `write_summaries` is called periodically while the workers run.
    pub fn run(&self, write_summaries: &dyn Fn() -> Result<()>) -> Result<HashSet<String>, AppError> {
        let PipelineRunner { app, options, host, .. } = self.runner;
        let all_rows = pluralize(self.plan.row_ids().len(), "row");
        // Splitting the rows into a single part gives the ids of all the rows to run.
        let ids_to_run = self.plan.shards(1, self.skip_up_to_date_rows).concat();
        if ids_to_run.is_empty() {
            app.reporter.info(&format!("{all_rows}: all are up to date"));
            return Ok(HashSet::new());
        }

        let default_cache = std::path::absolute(self.output_dir)?.join(".shared-cache");
        let cache =
            SharedCache::open(options.shared_cache.as_deref().unwrap_or(&default_cache.to_string_lossy()))?;
        let Plan { pipeline, dataset, .. } = self.plan;
        let script = WorkerScript::new(
            &self.cluster.command,
            &options.name,
            pipeline,
            &dataset.source,
            cache.location(),
        )?;
        let secrets = script.secret_variables.clone();
        let cores = options.jobs.map(usize::from);
        let mut scheduler: Box<dyn Scheduler> = match self.cluster.executor {
            Executor::Ray => Box::new(ray::Ray::connect(cores, secrets)?),
            Executor::Slurm => Box::new(slurm::Slurm::new(cores, secrets, app.reporter)?),
        };
        let capacity = scheduler.capacity(&host.cancel)?;
        cache.check(&host.cancel)?;

        let default_part_count = capacity.concurrent_parts.max(1) * PARTS_PER_WORKER;
        let part_count = self.cluster.part_count.map_or(default_part_count, usize::from);
        let mut ids_by_part = self.plan.shards(part_count.min(MAX_PARTS), self.skip_up_to_date_rows);
        let parts = pluralize(ids_by_part.len(), "part");
        let machines = pluralize(capacity.machines, "machine");
        app.reporter.info(&format!("{all_rows}: {} to run, in {parts} on {machines}", ids_to_run.len()));

        let mut tracker = ProgressTracker {
            parts: Vec::new(),
            show_progress: app.reporter.cluster_progress(self.plan, ids_to_run.len()),
            unfinished_ids: ids_to_run.into_iter().map(str::to_owned).collect(),
        };
        let mut stalled_rounds = 0;
        loop {
            let unfinished_before = tracker.unfinished_ids.len();
            let round_result = self
                .submit_round(&mut *scheduler, &script, &mut ids_by_part, &mut tracker)
                .and_then(|()| tracker.wait_for_workers(&mut *scheduler, write_summaries, &host.cancel));
            // A worker creates its log first. If the round failed and there is no log, the cluster refused the job.
            if round_result.is_ok() || tracker.parts.iter().any(|part| part.log_file().exists()) {
                app.reporter.work_started();
            }
            if host.cancel.stopped() || tracker.unfinished_ids.is_empty() {
                // Workers may finish more rows while they are being cancelled.
                drop(scheduler);
                tracker.read_finished_rows();
                return Ok(tracker.unfinished_ids);
            }
            round_result?;

            for ids in &mut ids_by_part {
                ids.retain(|id| tracker.unfinished_ids.contains(*id));
            }
            let unfinished_rows = pluralize(tracker.unfinished_ids.len(), "row");
            stalled_rounds =
                if tracker.unfinished_ids.len() < unfinished_before { 0 } else { stalled_rounds + 1 };
            if stalled_rounds == MAX_STALLED_ROUNDS {
                let stalled_part = ids_by_part.iter().position(|ids| !ids.is_empty()).unwrap_or_default();
                let log_file = tracker.parts[stalled_part].log_file();
                return Err(stalled_error(&unfinished_rows, &log_file, scheduler.last_fault()).into());
            }
            ids_by_part.retain(|ids| !ids.is_empty());
            (tracker.show_progress)(Event::Warning(&format!(
                "{unfinished_rows} did not finish; trying again"
            )));
        }
    }

    /// Submits a worker for each part. For as long as the cluster refuses that many, the unfinished rows are split into
    /// half as many parts, which replace `ids_by_part`.
    fn submit_round<'a>(
        &'a self,
        scheduler: &mut dyn Scheduler,
        script: &WorkerScript,
        ids_by_part: &mut Vec<Vec<&'a str>>,
        tracker: &mut ProgressTracker<'_>,
    ) -> Result<()> {
        let wanted_count = ids_by_part.len();
        loop {
            let dir = self.write_round(script, ids_by_part, tracker)?;
            match scheduler.submit(&dir.join(SCRIPT_FILE), ids_by_part.len(), &self.runner.host.cancel)? {
                Submission::Accepted => break,
                Submission::TooManyParts => files::remove_all(&dir)?,
            }
            *ids_by_part = self.plan.shards(ids_by_part.len() / 2, self.skip_up_to_date_rows);
            for ids in ids_by_part.iter_mut() {
                ids.retain(|id| tracker.unfinished_ids.contains(*id));
            }
            ids_by_part.retain(|ids| !ids.is_empty());
        }
        if ids_by_part.len() < wanted_count {
            let parts = pluralize(ids_by_part.len(), "part");
            let warning =
                format!("the cluster's limits do not allow {wanted_count} jobs, so the rows run in {parts}");
            (tracker.show_progress)(Event::Warning(&warning));
        }
        Ok(())
    }

    /// Writes the files of a round to a new folder, and returns that folder.
    fn write_round(
        &self,
        script: &WorkerScript,
        ids_by_part: &[Vec<&str>],
        tracker: &mut ProgressTracker<'_>,
    ) -> Result<PathBuf> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
        let dir = std::path::absolute(self.output_dir)?.join(format!(".parts/{now}-{}", std::process::id()));
        files::write(&dir.join(SCRIPT_FILE), script.text(&dir)?)?;
        // A pin maps a branch or tag to a commit. All workers use the coordinator's pins, to build the same commits.
        files::write(&dir.join(PINS_FILE), serde_json::to_vec(&self.runner.host.pins.resolved())?)?;
        tracker.parts.clear();
        for (number, ids) in (1..).zip(ids_by_part) {
            tracker.parts.push(SubmittedPart::create(&dir, number, ids)?);
        }
        Ok(dir)
    }
}

impl ProgressTracker<'_> {
    /// Follows the workers' progress until they have all exited.
    fn wait_for_workers(
        &mut self,
        scheduler: &mut dyn Scheduler,
        write_summaries: &dyn Fn() -> Result<()>,
        cancel: &CancelToken,
    ) -> Result<()> {
        let mut next_summary = Instant::now() + MIN_SUMMARY_INTERVAL;
        loop {
            let mut warn = |warning: &str| (self.show_progress)(Event::Warning(warning));
            let have_exited =
                scheduler.have_workers_exited(self.unfinished_ids.is_empty(), &mut warn, cancel)?;
            self.read_finished_rows();
            if have_exited {
                return Ok(());
            }
            if Instant::now() >= next_summary {
                let start = Instant::now();
                write_summaries()?;
                // Writing the summaries of many rows is slow, so spend at most about a tenth of the time on it.
                next_summary = Instant::now() + MIN_SUMMARY_INTERVAL.max(start.elapsed() * 10);
            }
            cancel.sleep(POLL_INTERVAL)?;
        }
    }

    fn read_finished_rows(&mut self) {
        for row in self.parts.iter_mut().flat_map(SubmittedPart::read_new_results) {
            if row.status != Status::Interrupted && self.unfinished_ids.remove(&row.id) {
                (self.show_progress)(Event::RowEnded(&row));
            }
        }
    }
}

/// Returns the error for a job that makes no progress. It quotes the end of one worker's log, and the scheduler's own
/// reason, `fault`.
fn stalled_error(unfinished_rows: &str, log_file: &Path, fault: Option<&str>) -> Diagnostic {
    let mut error =
        Diagnostic::new(format!("the cluster's workers keep exiting with {unfinished_rows} unfinished"));
    if let Some(fault) = fault {
        error = error.note(fault);
    }
    let Ok(log) = std::fs::read(log_file) else {
        if fault.is_some() {
            return error;
        }
        return error
            .note(format!("no worker has written {}", log_file.display()))
            .help("every machine must see the output folder at that path");
    };
    let log = String::from_utf8_lossy(&log);
    let lines: Vec<_> = log.lines().collect();
    let tail = lines[lines.len().saturating_sub(LOG_TAIL_LINES)..].join("\n");
    error.note(format!("{} ends with:\n{tail}", log_file.display()))
}
