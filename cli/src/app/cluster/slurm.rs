//! Parts as a job array. Slurm puts a task back in the queue when its node fails.

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Log, Result};
use prebake_util::process;

use super::Cluster;

const PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Slurm {
    /// While it is in the queue: its id, when it was handed in, and when it was last asked about.
    job: Option<(String, Instant, Instant)>,
    /// Environment variables for the parts.
    secrets: Vec<(String, String)>,
}

fn call(command: &mut Command, cancel: &CancelToken) -> Result<String> {
    Ok(String::from_utf8_lossy(&process::run(command, b"", &Log::default(), &cancel.within(PATIENCE))?)
        .into())
}

fn is_queued(id: &str, cancel: &CancelToken) -> Result<bool> {
    match call(Command::new("squeue").args(["--noheader", "--format=%T", "--jobs", id]), cancel) {
        Ok(states) => Ok(!states.trim().is_empty()),
        // A controller that does not answer for now has not lost the job.
        Err(failure) => cancel.check().map(|()| !failure.message.contains("Invalid job id")),
    }
}

impl Slurm {
    pub fn find(secrets: Vec<(String, String)>) -> Result<Self> {
        process::require("sbatch", "Run this on a machine from which jobs are handed to Slurm.")?;
        Ok(Self { job: None, secrets })
    }
}

impl Cluster for Slurm {
    fn machines(&mut self, cancel: &CancelToken) -> Result<usize> {
        let mut sinfo = Command::new("sinfo");
        sinfo.args(["--noheader", "--Node", "--responding", "--format=%P %N"]);
        let (listed, wanted) = (call(&mut sinfo, cancel)?, std::env::var("SBATCH_PARTITION").ok());
        // The default partition has a star.
        let is_ours = |name: &str| match &wanted {
            Some(wanted) => wanted.split(',').any(|wanted| wanted == name.trim_end_matches('*')),
            None => name.ends_with('*'),
        };
        let ours = listed
            .lines()
            .filter_map(|line| line.split_once(' '))
            .filter(|(partition, _)| is_ours(partition));
        Ok(ours.map(|(_, machine)| machine).collect::<HashSet<_>>().len())
    }

    fn submit(&mut self, dir: &Path, count: usize, cores: Option<usize>, _: &CancelToken) -> Result<()> {
        let mut sbatch = Command::new("sbatch");
        sbatch.envs(self.secrets.clone());
        sbatch.args([
            "--parsable",
            "--job-name=prebake",
            "--nodes=1",
            "--ntasks=1",
            "--requeue",
            "--open-mode=append",
        ]);
        sbatch
            .arg(format!("--array=1-{count}"))
            .arg(cores.map_or("--exclusive".into(), |cores| format!("--cpus-per-task={cores}")));
        sbatch
            .arg(format!("--output={}/%a.log", dir.to_string_lossy().replace('%', "%%")))
            .arg(dir.join("part.sh"));
        // Ctrl-C must not lose us the id.
        let answer = call(&mut sbatch, &CancelToken::default())?;
        let id = answer.lines().last().unwrap_or_default().split(';').next().unwrap_or_default();
        self.job = Some((id.to_owned(), Instant::now(), Instant::now()));
        Ok(())
    }

    fn has_ended(&mut self, is_due: bool, cancel: &CancelToken) -> Result<bool> {
        // The controller serves many, so a long job is asked about seldom.
        if let Some((id, began, asked)) = &mut self.job
            && (is_due || asked.elapsed() >= (began.elapsed() / 20).clamp(Duration::from_secs(1), PATIENCE))
        {
            *asked = Instant::now();
            if !is_queued(id, cancel)? {
                self.job = None;
            }
        }
        Ok(self.job.is_none())
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        let Some((id, ..)) = &self.job else { return };
        let cancel = CancelToken::default().within(PATIENCE);
        if let Err(failure) = call(Command::new("scancel").arg(id), &cancel) {
            return crate::eprint_line(format_args!(
                "warning: cannot cancel Slurm's job {id}: {}",
                failure.summary()
            ));
        }
        // The parts write what became of their rows.
        while is_queued(id, &cancel).unwrap_or(false) && cancel.sleep(Duration::from_millis(500)).is_ok() {}
    }
}
