//! Describes the tests of a dataset row: their names, the command that runs them, the parser of their log, and the
//! files that they depend on. Nothing here runs a command.

mod computed_lists;
mod file_patterns;
mod file_roles;
mod listed_tests;
mod parsers;
mod runner;
mod select;
mod spec;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use self::computed_lists::TestLists;
pub use self::computed_lists::{ComputedLists, LeftOut, ListChange};
pub use self::file_patterns::FilePatterns;
pub(crate) use self::file_roles::{FileRoles, ProtectedFile, Role, normalize_path};
pub(crate) use self::listed_tests::ListedTests;
pub(crate) use self::parsers::{ResultReader, TestStatus, TestStatuses, parse_junit};
pub(crate) use self::runner::RunnerProbe;
pub use self::spec::{MAX_REPEAT, TestSpec};

/// A version of SWE-bench's grading rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum GradingRules {
    /// The rules of SWE-bench 4 and of SWE-smith. Skipped tests and the exit code are ignored.
    V4,
    /// The rules of SWE-bench 5. A skipped FAIL_TO_PASS test counts as failed. A run also fails if its exit code
    /// reports a failure although no test failed.
    #[default]
    V5,
}
