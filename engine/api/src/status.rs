//! The status with which a row (one task of a dataset) ends.
//!
//! A row names the tests that judge a solution, and includes a known correct solution. Below, these are "the listed
//! tests" and "the fix".

use std::fmt;

use serde::{Deserialize, Serialize};
use strum::{AsRefStr, EnumIter, IntoEnumIterator};

/// The final status of a row. It is serialized as the name that [`Status::as_str`] returns.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, AsRefStr, EnumIter)]
#[serde(from = "String", into = "String")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The listed tests pass with the fix, and one of them fails without it.
    Passed,
    /// The environment was built, and no step tested it.
    Built,
    /// A listed test does not pass with the fix.
    Failed,
    /// The tests that should fail without the fix pass even without it, so they cannot tell whether a solution works.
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
    #[strum(transparent)]
    Custom(String),
}

impl Status {
    /// Returns the name that output files and the command line use.
    pub fn as_str(&self) -> &str {
        self.as_ref()
    }

    /// Returns whether a row with this status counts as a success.
    pub fn is_ok(&self) -> bool {
        matches!(self, Self::Passed | Self::Built)
    }
}

impl From<&str> for Status {
    fn from(name: &str) -> Self {
        let built_in = Self::iter().find(|status| status.as_str() == name);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_reads_back_from_its_name() {
        for (status, name) in
            [(Status::SetupError, "setup_error"), (Status::Custom("custom".into()), "custom")]
        {
            assert_eq!(status.as_str(), name);
            assert_eq!(Status::from(name), status);
        }
    }
}
