//! Runs the workers of a cluster job as a Slurm job array. Each element of the array, which Slurm calls a task, is one
//! worker. It processes one part (a subset) of the job's dataset rows. Slurm requeues a task whose machine fails.

mod commands;
mod queue;

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, RESERVED_CORES_VARIABLE, Result, fail};
use prebake_util::process;

use self::commands::{Answer, answer_of, stdout_of, unfiltered};
use self::queue::{JobId, Task, TaskState};
use super::{Capacity, Scheduler, Submission};
use crate::app::Reporter;

/// How long to wait for a cancelled job to end.
const CANCEL_TIMEOUT: Duration = Duration::from_mins(1);

const MIN_POLL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_POLL_INTERVAL: Duration = Duration::from_mins(1);

/// The error of `sbatch` has one of these texts if an array is larger than `MaxArraySize` or `max_array_tasks`, or if
/// its tasks would exceed a limit such as `MaxSubmitJobs`.
const TOO_MANY_TASKS_ERRORS: [&str; 2] = ["Invalid job array specification", "job submit limit"];

/// The variables through which the user can tell `sbatch` how much memory a task needs.
const MEMORY_VARIABLES: [&str; 3] = ["SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"];

/// Asks for all of a machine's memory. `--exclusive` gives all of its cores, but only the default amount of memory.
const ALL_MEMORY: &str = "--mem=0";

const LESS_MEMORY_WARNING: &str = "Slurm gives no job all of a machine's memory, so each part gets the default amount; \
                                   set SBATCH_MEM_PER_NODE to ask for more";

pub(super) struct Slurm<'a> {
    /// The job array, for as long as it is pending or running.
    job: Option<Job>,
    /// The cores for each task, or `None` for a whole machine.
    cores: Option<usize>,
    /// The names and values of the environment variables that a worker needs, such as those that carry secrets.
    worker_variables: Vec<(String, String)>,
    /// Whether to pass [`ALL_MEMORY`]. This is turned off once the cluster has shown that it does not allow that.
    asks_for_all_memory: bool,
    /// Says why a task of the latest array failed to start.
    last_fault: Option<String>,
    reporter: &'a dyn Reporter,
}

/// A submitted job array.
struct Job {
    id: JobId,
    submitted: Instant,
    last_polled: Instant,
    /// Whether the array was submitted with [`ALL_MEMORY`].
    has_all_memory: bool,
    /// The warnings that have been given about this array. Each is given once.
    warnings: HashSet<String>,
}

impl<'a> Slurm<'a> {
    /// Creates the scheduler, with no job submitted yet. Fails if `sbatch` is not installed.
    pub fn new(
        cores: Option<usize>,
        secret_variables: Vec<(String, String)>,
        reporter: &'a dyn Reporter,
    ) -> Result<Self> {
        process::require("sbatch", "Run this on a machine that can submit jobs to Slurm.")?;
        let mut worker_variables = secret_variables;
        // Not every cluster confines a task to the cores that it asked for.
        worker_variables.extend(cores.map(|cores| (RESERVED_CORES_VARIABLE.into(), cores.to_string())));
        let is_memory_given = MEMORY_VARIABLES.iter().any(|name| std::env::var_os(name).is_some());
        let asks_for_all_memory = cores.is_none() && !is_memory_given;
        Ok(Self { job: None, cores, worker_variables, asks_for_all_memory, last_fault: None, reporter })
    }

    /// Returns a call of `sbatch` with the options that all tasks share.
    fn sbatch(&self) -> Command {
        let mut sbatch = Command::new("sbatch");
        sbatch
            .envs(self.worker_variables.clone())
            // With this variable, `sbatch` would not return until the job had ended.
            .env_remove("SBATCH_WAIT")
            .args(["--parsable", "--job-name=prebake", "--nodes=1", "--ntasks=1", "--requeue"])
            .arg("--open-mode=append")
            .arg(self.cores.map_or("--exclusive".into(), |cores| format!("--cpus-per-task={cores}")))
            .args(self.asks_for_all_memory.then_some(ALL_MEMORY))
            .args(self.export_option());
        sbatch
    }

    /// If `SBATCH_EXPORT` limits the variables that a task gets, returns an option that adds the workers' own.
    fn export_option(&self) -> Option<String> {
        let exported = std::env::var("SBATCH_EXPORT").ok()?;
        let is = |keyword: &str| exported.eq_ignore_ascii_case(keyword);
        if self.worker_variables.is_empty() || is("") || is("ALL") {
            return None;
        }
        let mut names: Vec<_> = self.worker_variables.iter().map(|(name, _)| name.as_str()).collect();
        if !is("NONE") && !is("NIL") {
            names.insert(0, &exported);
        }
        Some(format!("--export={}", names.join(",")))
    }
}

impl Scheduler for Slurm<'_> {
    /// Counts the responding machines in the partitions that `sbatch` will use.
    fn capacity(&mut self, cancel: &CancelToken) -> Result<Capacity> {
        // `sbatch` reads both variables, and the first overrides the second.
        let clusters = std::env::var("SLURM_CLUSTERS").or_else(|_| std::env::var("SBATCH_CLUSTERS")).ok();
        let mut sinfo = unfiltered("sinfo", clusters.as_deref());
        // Without `--all`, a hidden partition is left out.
        sinfo.args(["--noheader", "--all", "--Node", "--responding", "--format=%P %N"]);
        let listing = stdout_of(&mut sinfo, cancel)?;
        let requested_partitions = std::env::var("SBATCH_PARTITION").ok();
        // `sinfo` marks the default partition with a trailing `*`.
        let is_used_by_sbatch = |partition: &str| match &requested_partitions {
            Some(requested) => requested.split(',').any(|name| name == partition.trim_end_matches('*')),
            None => partition.ends_with('*'),
        };
        let entries = listing.lines().filter_map(|line| line.split_once(' '));
        let machines =
            entries.filter(|(partition, _)| is_used_by_sbatch(partition)).map(|(_, machine)| machine);
        let machines = machines.collect::<HashSet<_>>().len();
        Ok(Capacity { machines, concurrent_parts: machines })
    }

    fn submit(&mut self, script: &Path, part_count: usize, cancel: &CancelToken) -> Result<Submission> {
        // In the name of an output file, `%a` stands for the part's number, and `%%` for a percent sign.
        let log_dir = script.parent().unwrap_or(script).to_string_lossy().replace('%', "%%");
        let mut sbatch = self.sbatch();
        sbatch.arg(format!("--array=1-{part_count}")).arg(format!("--output={log_dir}/%a.log")).arg(script);
        cancel.check()?;
        // Ctrl-C must not interrupt `sbatch`: without the job's id, the job could not be cancelled.
        let stdout = match answer_of(&mut sbatch, &CancelToken::default())? {
            Answer::Printed(stdout) => stdout,
            // Slurm and the plugins of its sites word this refusal in many ways.
            Answer::Refused(output)
                if self.asks_for_all_memory && output.text.to_lowercase().contains("mem") =>
            {
                self.asks_for_all_memory = false;
                self.reporter.warn(LESS_MEMORY_WARNING);
                return self.submit(script, part_count, cancel);
            }
            Answer::Refused(output)
                if part_count > 1 && TOO_MANY_TASKS_ERRORS.iter().any(|text| output.text.contains(text)) =>
            {
                return Ok(Submission::TooManyParts);
            }
            Answer::Refused(output) => output.require_success("sbatch")?.text,
        };
        let Some(id) = JobId::from_sbatch_output(&stdout) else {
            fail!("sbatch printed {:?}, which is not the id of a job", stdout.trim())
        };
        let now = Instant::now();
        self.job = Some(Job {
            id,
            submitted: now,
            last_polled: now,
            has_all_memory: self.asks_for_all_memory,
            warnings: HashSet::new(),
        });
        self.last_fault = None;
        Ok(Submission::Accepted)
    }

    fn have_workers_exited(
        &mut self,
        all_rows_finished: bool,
        warn: &mut dyn FnMut(&str),
        cancel: &CancelToken,
    ) -> Result<bool> {
        let Some(job) = &mut self.job else { return Ok(true) };
        // Slurm's controller serves many users, so the longer a job has run, the less often it is polled.
        let poll_interval = if all_rows_finished { Duration::ZERO } else { job.submitted.elapsed() / 20 };
        if job.last_polled.elapsed() < poll_interval.clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL) {
            return Ok(false);
        }
        let tasks = job.id.tasks(cancel);
        job.last_polled = Instant::now();
        cancel.check()?;
        let number = job.id.number.clone();
        let tasks = match tasks {
            Ok(tasks) => tasks,
            // The job goes on while the controller is down or restarting.
            Err(failure) => {
                job.warn_once(
                    format!("cannot ask Slurm about its job {number}: {}", failure.summary()),
                    warn,
                );
                return Ok(all_rows_finished);
            }
        };
        if tasks.is_empty() {
            self.job = None;
            return Ok(true);
        }
        let is_idle = tasks.iter().all(|task| task.state != TaskState::OnMachine);
        if is_idle && all_rows_finished {
            // The waiting tasks have nothing left to do. Dropping the scheduler cancels them.
            return Ok(true);
        }
        // By default Slurm accepts a job that is over a limit such as `MaxMemPerNode`, and then never starts it.
        if is_idle && job.has_all_memory && tasks.iter().any(Task::is_over_memory_limit) {
            self.asks_for_all_memory = false;
            job.warn_once(LESS_MEMORY_WARNING.into(), warn);
            job.cancel_tasks(&[&number], warn, cancel)?;
            return Ok(false);
        }
        let mut failed_ids = Vec::new();
        for Task { id, state, reason } in &tasks {
            match state {
                TaskState::FailedToStart => {
                    let fault = format!("Slurm could not start a part of its job {number} ({reason})");
                    job.warn_once(fault.clone(), warn);
                    self.last_fault = Some(fault);
                    failed_ids.push(id.as_str());
                }
                TaskState::Held => {
                    let advice = format!("waiting for `scontrol release {number}`");
                    job.warn_once(format!("Slurm holds its job {number} ({reason}); {advice}"), warn);
                }
                TaskState::Blocked if is_idle => {
                    job.warn_once(format!("Slurm does not start its job {number} ({reason}); waiting"), warn);
                }
                TaskState::Blocked | TaskState::Queued | TaskState::OnMachine => {}
            }
        }
        // Nobody would release these tasks. The next round submits their rows again.
        if !failed_ids.is_empty() {
            job.cancel_tasks(&failed_ids, warn, cancel)?;
        }
        Ok(false)
    }

    fn last_fault(&self) -> Option<&str> {
        self.last_fault.as_deref()
    }
}

impl Job {
    /// Cancels tasks of the array. If Slurm refuses, this only warns, and the next poll tries again.
    fn cancel_tasks(&mut self, ids: &[&str], warn: &mut dyn FnMut(&str), cancel: &CancelToken) -> Result<()> {
        if let Err(failure) = self.id.cancel(ids, cancel) {
            cancel.check()?;
            let warning =
                format!("cannot cancel parts of Slurm's job {}: {}", self.id.number, failure.summary());
            self.warn_once(warning, warn);
        }
        Ok(())
    }

    fn warn_once(&mut self, warning: String, warn: &mut dyn FnMut(&str)) {
        if !self.warnings.contains(&warning) {
            warn(&warning);
            self.warnings.insert(warning);
        }
    }
}

impl Drop for Slurm<'_> {
    fn drop(&mut self) {
        let Some(Job { id, .. }) = &self.job else { return };
        let deadline = CancelToken::default().with_timeout(CANCEL_TIMEOUT);
        if let Err(failure) = id.cancel(&[&id.number], &deadline) {
            self.reporter.warn(&format!("cannot cancel Slurm's job {}: {}", id.number, failure.summary()));
            return;
        }
        // Cancelled workers still write the results of their rows as they stop, so wait until the job has ended.
        while !id.tasks(&deadline).is_ok_and(|tasks| tasks.is_empty())
            && deadline.sleep(Duration::from_millis(500)).is_ok()
        {}
    }
}
