//! Runs the workers of a cluster job as a Slurm job array. Each element of the array is one worker, which processes one
//! part (a subset) of the job's dataset rows. Slurm requeues a worker whose machine fails.

use std::collections::HashSet;
use std::io::Seek;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Log, Output, Result};
use prebake_util::process;

use super::Scheduler;
use crate::app::Reporter;

/// How long to wait for one Slurm command, or for a cancelled job to end.
const TIMEOUT: Duration = Duration::from_secs(60);

const MIN_POLL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Slurm<'a> {
    /// The job array, for as long as it is pending or running.
    job: Option<Job>,
    /// The names and values of the environment variables that carry secrets to the workers.
    secret_variables: Vec<(String, String)>,
    reporter: &'a dyn Reporter,
}

/// A submitted job array.
struct Job {
    id: String,
    submitted: Instant,
    last_polled: Instant,
}

impl<'a> Slurm<'a> {
    /// Creates the scheduler, with no job submitted yet. Fails if `sbatch` is not installed.
    pub fn new(secret_variables: Vec<(String, String)>, reporter: &'a dyn Reporter) -> Result<Self> {
        process::require("sbatch", "Run this on a machine that can submit jobs to Slurm.")?;
        Ok(Self { job: None, secret_variables, reporter })
    }
}

impl Scheduler for Slurm<'_> {
    /// Counts the responding machines in the partitions that `sbatch` will use.
    fn machine_count(&mut self, cancel: &CancelToken) -> Result<usize> {
        let mut sinfo = Command::new("sinfo");
        sinfo.args(["--noheader", "--Node", "--responding", "--format=%P %N"]);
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
        Ok(machines.collect::<HashSet<_>>().len())
    }

    fn submit(&mut self, script: &Path, part_count: usize, cores: Option<usize>) -> Result<()> {
        // In the name of an output file, `%a` stands for the part's number, and `%%` for a percent sign.
        let log_dir = script.parent().unwrap_or(script).to_string_lossy().replace('%', "%%");
        let mut sbatch = Command::new("sbatch");
        sbatch
            .envs(self.secret_variables.clone())
            .args(["--parsable", "--job-name=prebake", "--nodes=1", "--ntasks=1", "--requeue"])
            .arg("--open-mode=append")
            .arg(format!("--array=1-{part_count}"))
            .arg(cores.map_or("--exclusive".into(), |cores| format!("--cpus-per-task={cores}")))
            .arg(format!("--output={log_dir}/%a.log"))
            .arg(script);
        // Ctrl-C must not interrupt `sbatch`: without the job's id, the job could not be cancelled.
        let stdout = stdout_of(&mut sbatch, &CancelToken::default())?;
        // The last line is `ID` or `ID;CLUSTER`.
        let id = stdout.lines().last().unwrap_or_default().split(';').next().unwrap_or_default();
        self.job = Some(Job { id: id.to_owned(), submitted: Instant::now(), last_polled: Instant::now() });
        Ok(())
    }

    fn have_workers_exited(&mut self, all_rows_finished: bool, cancel: &CancelToken) -> Result<bool> {
        let Some(job) = &mut self.job else { return Ok(true) };
        // Slurm's controller serves many users, so the longer a job has run, the less often it is polled.
        let poll_interval = (job.submitted.elapsed() / 20).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL);
        if all_rows_finished || job.last_polled.elapsed() >= poll_interval {
            job.last_polled = Instant::now();
            if !is_in_queue(&job.id, cancel)? {
                self.job = None;
            }
        }
        Ok(self.job.is_none())
    }
}

impl Drop for Slurm<'_> {
    fn drop(&mut self) {
        let Some(Job { id, .. }) = &self.job else { return };
        let deadline = CancelToken::default().with_timeout(TIMEOUT);
        if let Err(failure) = stdout_of(Command::new("scancel").arg(id), &deadline) {
            self.reporter.warn(&format!("cannot cancel Slurm's job {id}: {}", failure.summary()));
            return;
        }
        // Cancelled workers still write the results of their rows as they stop, so wait until the job has ended.
        while is_in_queue(id, &deadline).unwrap_or(false)
            && deadline.sleep(Duration::from_millis(500)).is_ok()
        {}
    }
}

/// Runs a Slurm command and returns its standard output.
fn stdout_of(command: &mut Command, cancel: &CancelToken) -> Result<String> {
    let stdout = process::run(command, b"", &Log::default(), &cancel.with_timeout(TIMEOUT))?;
    Ok(String::from_utf8_lossy(&stdout).into())
}

/// Returns whether the job is pending or running. If Slurm's controller does not answer, the job counts as running.
fn is_in_queue(job_id: &str, cancel: &CancelToken) -> Result<bool> {
    let mut stdout = process::memory_file()?;
    let mut squeue = Command::new("squeue");
    squeue
        .args(["--noheader", "--format=%T", "--jobs", job_id])
        .stdin(Stdio::null())
        .stdout(stdout.try_clone()?);
    let result = process::run_to_end(&mut squeue, &Log::default(), &cancel.with_timeout(TIMEOUT));
    cancel.check()?;
    let Ok(Output { code: exit_code, text: stderr }) = result else { return Ok(true) };
    if exit_code != 0 {
        // `squeue` fails in this way once the controller has forgotten a finished job.
        return Ok(!stderr.contains("Invalid job id"));
    }
    stdout.rewind()?;
    Ok(!std::io::read_to_string(stdout)?.trim().is_empty())
}
