//! Reads the state of a job array from Slurm's queue, and cancels its tasks. A task is one element of the array.

use prebake_api::{CancelToken, Result};

use super::commands::{Answer, answer_of, stdout_of, unfiltered};

/// The states of a task that is not on any machine.
const WAITING_STATES: [&str; 6] =
    ["PENDING", "REQUEUED", "REQUEUE_FED", "REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"];

/// The reasons of a task that only waits for its turn.
const ORDINARY_REASONS: [&str; 8] = [
    "None",
    "Priority",
    "Resources",
    "BeginTime",
    "Cleaning",
    "Prolog",
    "SchedDefer",
    "WaitingForScheduling",
];

/// Slurm's reason has one of these texts if Slurm holds the task because it failed to start, as after a failed prolog
/// or too many requeues.
const FAILED_START_REASONS: [&str; 3] = ["requeued held", "JobHoldMaxRequeue", "holding job"];

/// Names a job array.
pub(super) struct JobId {
    pub number: String,
    /// The cluster that has the job, if the user chose clusters, as with `SBATCH_CLUSTERS`.
    cluster: Option<String>,
}

/// A task that has not ended.
pub(super) struct Task {
    /// The array's number and the task's, as in `1234_7`.
    pub id: String,
    pub state: TaskState,
    /// Slurm's words for why the task waits.
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum TaskState {
    /// The task is starting, running or ending.
    OnMachine,
    /// The task waits for its turn.
    Queued,
    /// The task waits for something else, such as a limit or a partition that is down. It may wait for ever.
    Blocked,
    /// The task does not start until somebody releases it.
    Held,
    /// Slurm holds the task because it failed to start.
    FailedToStart,
}

impl JobId {
    /// Reads the output of `sbatch --parsable`, whose last line is `NUMBER` or `NUMBER;CLUSTER`.
    pub fn from_sbatch_output(stdout: &str) -> Option<Self> {
        let mut fields = stdout.lines().last()?.trim().split(';');
        let number = fields.next().filter(|number| number.parse::<u64>().is_ok())?;
        Some(Self { number: number.to_owned(), cluster: fields.next().map(str::to_owned) })
    }

    /// Returns the tasks that have not ended.
    pub fn tasks(&self, cancel: &CancelToken) -> Result<Vec<Task>> {
        let mut squeue = unfiltered("squeue", self.cluster.as_deref());
        squeue.args(["--noheader", "--array", "--format=%i|%T|%Q|%r", &format!("--jobs={}", self.number)]);
        match answer_of(&mut squeue, cancel)? {
            Answer::Printed(listing) => Ok(listing.lines().filter_map(Task::parse).collect()),
            // `squeue` fails in this way once the controller has forgotten a finished job.
            Answer::Refused(output) if output.text.contains("Invalid job id") => Ok(Vec::new()),
            Answer::Refused(output) => output.require_success("squeue").map(|_| Vec::new()),
        }
    }

    /// Cancels the tasks with these ids. The array's number stands for all of its tasks.
    pub fn cancel(&self, ids: &[&str], cancel: &CancelToken) -> Result<()> {
        stdout_of(unfiltered("scancel", self.cluster.as_deref()).args(ids), cancel).map(drop)
    }
}

impl Task {
    /// Returns whether the task waits for a limit on memory, such as `MaxMemPerLimit` or `QOSMaxMemoryPerJob`.
    pub fn is_over_memory_limit(&self) -> bool {
        // A reason of several words may hold the names of machines.
        self.state == TaskState::Blocked && self.reason.contains("Mem") && !self.reason.contains(' ')
    }

    /// Parses `ID|STATE|PRIORITY|REASON`. Returns `None` for any other line, such as the name of the cluster.
    fn parse(line: &str) -> Option<Self> {
        let fields: Vec<_> = line.splitn(4, '|').map(str::trim).collect();
        let [id, state, priority, reason] = fields[..] else { return None };
        // Slurm holds a task by giving it the priority 0.
        let is_held = priority == "0";
        let state = if !WAITING_STATES.contains(&state) {
            TaskState::OnMachine
        } else if is_held && FAILED_START_REASONS.iter().any(|text| reason.contains(text)) {
            TaskState::FailedToStart
        } else if is_held {
            TaskState::Held
        } else if ORDINARY_REASONS.contains(&reason) {
            TaskState::Queued
        } else {
            TaskState::Blocked
        };
        Some(Self { id: id.to_owned(), state, reason: reason.to_owned() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_hold_after_a_failed_start_counts_as_a_failure() {
        for (line, state) in [
            ("7_1|PENDING|0|launch failed requeued held", Some(TaskState::FailedToStart)),
            ("7_1|REQUEUE_HOLD|0|JobHoldMaxRequeue", Some(TaskState::FailedToStart)),
            ("7_1|COMPLETING|0|launch failed requeued held", Some(TaskState::OnMachine)),
            ("7_1|REQUEUE_HOLD|0|job requeued in held state", Some(TaskState::Held)),
            ("7_1|PENDING|0|JobHeldAdmin", Some(TaskState::Held)),
            ("7_1|PENDING|900|PartitionTimeLimit", Some(TaskState::Blocked)),
            ("7_1|PENDING|900|Resources", Some(TaskState::Queued)),
            ("CLUSTER: other", None),
        ] {
            assert_eq!(Task::parse(line).map(|task| task.state), state, "{line}");
        }
    }
}
