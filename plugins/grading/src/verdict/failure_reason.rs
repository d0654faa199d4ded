//! The values of `infra_failure_reason` in a patch's report, and the log patterns that select each value in version 5
//! of the SWE-bench harness.
//!
//! The patterns and their order are SWE-bench's, so that both programs give the same report for a log. The similar
//! patterns in the module `triage` are not used here. They match more logs, and so would blame the infrastructure for
//! more failed patches.

use std::sync::LazyLock;

use regex::Regex;

use crate::text::regex;

/// A likely reason why a patch did not pass the tests of its task.
#[derive(Clone, Copy)]
pub(super) struct FailureReason {
    pub name: &'static str,
    /// Whether the environment is surely to blame. Otherwise the patch may be.
    pub is_infra_failure: bool,
}

/// The task's environment could not be built, or even the dataset's own solution fails the tests in that environment.
pub(super) const ENVIRONMENT_BROKEN: FailureReason = infra_failure("environment_broken");
pub(super) const TESTS_TIMED_OUT: FailureReason = ambiguous_failure("tests_timed_out");

/// Each reason with the pattern that shows it. The first that matches is used.
const REASON_PATTERNS: [(FailureReason, &str); 8] = [
    (infra_failure("browser_launch_failed"), "Failed to (launch|connect to the bus)"),
    (infra_failure("display_unavailable"), "(cannot open|unable to open X) display|Missing X server"),
    (infra_failure("out_of_memory"), "Cannot allocate memory|OutOfMemoryError|(?m:^Killed$)"),
    (
        infra_failure("container_unavailable"),
        "Error response from daemon|Cannot connect to the Docker daemon",
    ),
    (infra_failure("network_unreachable"), "Could not resolve host|Temporary failure in name resolution"),
    (ambiguous_failure("missing_module"), "ModuleNotFoundError|Cannot find module|MODULE_NOT_FOUND"),
    (ambiguous_failure("no_tests_collected"), "no tests ran|collected 0 items"),
    (TESTS_TIMED_OUT, r"Timeout error: \d+ seconds exceeded"),
];

const fn infra_failure(name: &'static str) -> FailureReason {
    FailureReason { name, is_infra_failure: true }
}

const fn ambiguous_failure(name: &'static str) -> FailureReason {
    FailureReason { name, is_infra_failure: false }
}

/// Returns the reason that SWE-bench 5 gives for the log of a failed test run.
pub(super) fn find_reason(log: &str) -> Option<FailureReason> {
    static COMPILED: LazyLock<[(FailureReason, Regex); 8]> =
        LazyLock::new(|| REASON_PATTERNS.map(|(reason, pattern)| (reason, regex(pattern))));
    COMPILED.iter().find(|(_, pattern)| pattern.is_match(log)).map(|(reason, _)| *reason)
}
