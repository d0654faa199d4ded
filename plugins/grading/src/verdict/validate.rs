//! Checks that a row (one task of the dataset) is usable. "The fix" is the dataset's own solution
//! (`Attempt::Reference`). The row's tests must pass with the fix, and must show the bug without it.

use prebake_api::{Result, Status};

use super::row_status::{
    all_passes_are_faked, shows_the_bug, status_if_failing_with_fix, status_if_passing_with_fix,
};
use crate::results::{Anomalies, TestResults};
use crate::run::{Attempt, HostFacts, TestEnv, TestOutcome, run_tests};
use crate::text::abbreviate_list;

/// The result of validating a row.
pub struct ValidationResult {
    pub status: Status,
    /// Why the row did not pass. It is empty if the row passed.
    pub cause: String,
    /// How the tests fared with the fix. If they passed, this also holds the anomalies (signs of cheating, such as a
    /// skipped test) of all runs with the fix. When a patch is graded later, those same anomalies are not counted as
    /// cheating.
    pub(crate) test_results: TestResults,
    /// The system that the tests ran on.
    pub(crate) host: HostFacts,
}

/// Validates a row. `save_output` gets the test output of each run with the fix. Returns an error if a run with the fix
/// does not finish.
pub fn validate(
    test_env: &TestEnv<'_>,
    save_output: &dyn Fn(&str) -> Result<()>,
) -> Result<ValidationResult> {
    let total_runs = test_env.spec.repeat();
    let mut run_results = Vec::new();
    let mut host = HostFacts::default();
    for _ in 0..total_runs {
        let outcome = run_tests(test_env, Attempt::Reference)?;
        save_output(outcome.output())?;
        let run = outcome.finished()?;
        // Use the strict results, which come from watching the test runner and not only from its log.
        run_results.push(run.results.strict_results.clone());
        host = run.host.clone();
    }
    if let Some(unresolved) = run_results.iter().find(|test_results| !test_results.is_resolved()) {
        let (status, cause) = status_if_failing_with_fix(unresolved, &run_results);
        return Ok(ValidationResult { status, cause, test_results: unresolved.clone(), host });
    }
    let anomalies: Anomalies =
        run_results.iter().flat_map(|test_results| test_results.anomalies.iter().cloned()).collect();
    let mut test_results = run_results.swap_remove(0);

    let mut runs_showing_bug = 0;
    for _ in 0..total_runs {
        let outcome = run_without_fix(test_env)?;
        if all_passes_are_faked(&test_results, &outcome) {
            let cause = "only the log says that the FAIL_TO_PASS tests pass, and the test runner does not";
            return Ok(ValidationResult { status: Status::Failed, cause: cause.into(), test_results, host });
        }
        runs_showing_bug += u32::from(shows_the_bug(&outcome, &anomalies));
        let passed =
            outcome.finished().map_or(&[][..], |run| &run.results.strict_results.fail_to_pass.passed);
        if !passed.is_empty() {
            let examples = abbreviate_list(passed);
            test_env
                .log
                .note(format_args!("{} of FAIL_TO_PASS pass without the fix ({examples})", passed.len()));
        }
    }
    let (status, cause) = status_if_passing_with_fix(runs_showing_bug, total_runs);
    test_results.anomalies = anomalies;
    Ok(ValidationResult { status, cause: cause.into(), test_results, host })
}

/// Runs the tests on the unchanged checkout. If they crash, the cause may be the bug or a fault of the host. So after a
/// crash, this function checks the host by running the tests with the fix, and fails if that run does not finish. It
/// then runs the tests without the fix again, and returns that outcome.
fn run_without_fix(test_env: &TestEnv<'_>) -> Result<TestOutcome> {
    let outcome = run_tests(test_env, Attempt::Unchanged)?;
    if !outcome.may_be_caused_by_host() {
        return Ok(outcome);
    }
    run_tests(test_env, Attempt::Reference)?.finished()?;
    run_tests(test_env, Attempt::Unchanged)
}
