//! The status with which a row (one task of a dataset) ends.
//!
//! A row lists some tests, and has a reference fix that should make those tests pass.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The final status of a row. It is serialized as the name that [`Status::as_str`] returns.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum Status {
    /// The listed tests pass with the fix, and one of them fails without it.
    Passed,
    /// The environment was built, and no step tested it.
    Built,
    /// A listed test does not pass with the fix.
    Failed,
    /// The tests that should fail without the fix pass without it.
    Vacuous,
    /// Repeated runs of the tests disagree.
    Flaky,
    /// A step or a run of the tests went past its time limit.
    Timeout,
    /// A step failed before the tests gave a result.
    SetupError,
    /// The row needs something that the pipeline or this host cannot provide.
    Unsupported,
    /// The run was stopped before the row ended.
    Interrupted,
    /// A status that one of the user's own steps gave.
    Custom(String),
}

impl Status {
    const BUILT_IN: [Self; 9] = [
        Self::Passed,
        Self::Built,
        Self::Failed,
        Self::Vacuous,
        Self::Flaky,
        Self::Timeout,
        Self::SetupError,
        Self::Unsupported,
        Self::Interrupted,
    ];

    /// Returns the name that output files and the command line use.
    pub fn as_str(&self) -> &str {
        match self {
            Self::Passed => "passed",
            Self::Built => "built",
            Self::Failed => "failed",
            Self::Vacuous => "vacuous",
            Self::Flaky => "flaky",
            Self::Timeout => "timeout",
            Self::SetupError => "setup_error",
            Self::Unsupported => "unsupported",
            Self::Interrupted => "interrupted",
            Self::Custom(name) => name,
        }
    }

    /// Returns whether a row with this status counts as a success.
    pub fn is_ok(&self) -> bool {
        matches!(self, Self::Passed | Self::Built)
    }
}

impl From<&str> for Status {
    fn from(name: &str) -> Self {
        let built_in = Self::BUILT_IN.into_iter().find(|status| status.as_str() == name);
        built_in.unwrap_or_else(|| Self::Custom(name.to_owned()))
    }
}

impl From<String> for Status {
    fn from(name: String) -> Self {
        name.as_str().into()
    }
}

impl From<Status> for String {
    fn from(status: Status) -> Self {
        status.as_str().to_owned()
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
