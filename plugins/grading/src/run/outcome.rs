//! The ways in which one run of a dataset row's tests can end.

use prebake_api::{Failure, FailureKind, Result};

use super::host::HostFacts;
use crate::results::RunResults;

/// How one run ended. Only `Finished` holds results. The caller decides whether the patch or the host caused a failure.
pub(crate) enum TestOutcome {
    /// The patch does not apply, or is not a valid patch.
    PatchRejected(Failure),
    TimedOut {
        failure: Failure,
        output: String,
    },
    /// A signal ended the tests, or the host ran out of memory while they ran.
    Killed {
        output: String,
    },
    /// The sandbox went over a resource limit or stopped working, or a command before or after the tests failed.
    Aborted(Failure),
    Finished(Box<FinishedRun>),
}

/// A run in which the test command exited by itself.
pub(crate) struct FinishedRun {
    pub results: RunResults,
    pub output: String,
    /// A description of the system that the tests ran on.
    pub host: HostFacts,
}

impl TestOutcome {
    /// Returns what the test command printed.
    pub fn output(&self) -> &str {
        match self {
            Self::TimedOut { output, .. } | Self::Killed { output } => output,
            Self::Finished(run) => &run.output,
            Self::PatchRejected(_) | Self::Aborted(_) => "",
        }
    }

    /// Returns the finished run, or a failure that says why the run did not finish.
    pub fn finished(&self) -> Result<&FinishedRun> {
        match self {
            Self::Finished(run) => Ok(run),
            Self::Killed { .. } => Err(Failure::new("the tests were killed in every attempt")),
            Self::PatchRejected(failure) | Self::TimedOut { failure, .. } | Self::Aborted(failure) => {
                Err(failure.clone())
            }
        }
    }

    /// Returns whether a problem of the host, such as lack of memory, may have ended the run. If so, a second run may
    /// end differently.
    pub fn may_be_caused_by_host(&self) -> bool {
        match self {
            Self::Killed { .. } => true,
            Self::Aborted(failure) => failure.kind != FailureKind::OverLimit,
            Self::PatchRejected(_) | Self::TimedOut { .. } | Self::Finished(_) => false,
        }
    }
}
