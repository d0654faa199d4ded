//! Runs Slurm's commands, such as `squeue`, so that the user's defaults for them cannot hide a job from prebake.

use std::io::Seek;
use std::process::{Command, Stdio};
use std::time::Duration;

use prebake_api::{CancelToken, Log, Output, Result};
use prebake_util::process;

/// How long to wait for one Slurm command. While the queue is full, `sbatch` tries again by itself for two minutes.
const TIMEOUT: Duration = Duration::from_mins(3);

/// Variables with these prefixes filter what a command sees, even if the command is given a job's id. For example,
/// with `SQUEUE_PARTITION` set, a job in another partition would seem to have ended.
const FILTER_PREFIXES: [&str; 3] = ["SQUEUE_", "SCANCEL_", "SINFO_"];

/// Returns a call of `squeue`, `scancel` or `sinfo` that applies none of the user's filters. If `cluster` is given, the
/// call goes to that cluster and not to the local one.
pub(super) fn unfiltered(program: &str, cluster: Option<&str>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        if FILTER_PREFIXES.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command.args(cluster.map(|cluster| format!("--clusters={cluster}")));
    command
}

/// Runs a Slurm command and returns its standard output.
pub(super) fn stdout_of(command: &mut Command, cancel: &CancelToken) -> Result<String> {
    let stdout = process::run(command, b"", &Log::default(), &cancel.with_timeout(TIMEOUT))?;
    Ok(String::from_utf8_lossy(&stdout).into())
}

/// What a Slurm command that has run to its end answered.
pub(super) enum Answer {
    /// The command succeeded, and printed this on its standard output.
    Printed(String),
    /// The command failed. The output has its exit code and its standard error.
    Refused(Output),
}

/// Runs a Slurm command, for a caller that has to tell Slurm's errors apart.
pub(super) fn answer_of(command: &mut Command, cancel: &CancelToken) -> Result<Answer> {
    let mut stdout = process::memory_file()?;
    command.stdin(Stdio::null()).stdout(stdout.try_clone()?);
    let output = process::run_to_end(command, &Log::default(), &cancel.with_timeout(TIMEOUT))?;
    if output.code != 0 {
        return Ok(Answer::Refused(output));
    }
    stdout.rewind()?;
    Ok(Answer::Printed(std::io::read_to_string(stdout)?))
}
