//! Validates a row by running its tests with the dataset's reference fix, and then without it.

use prebake_api::{Result, Status};

use super::row_status::{only_forges_passes, shows_the_bug, status_with_fix, status_without_fix};
use crate::results::{Anomalies, TestResults};
use crate::run::{Attempt, HostFacts, TestEnv, TestOutcome, run_tests};
use crate::text::abbreviate_list;

/// The result of validating a row.
pub struct ValidationResult {
    pub status: Status,
    /// Why the row did not pass. It is empty if the row passed.
    pub cause: String,
    /// How the tests fared with the fix. If they passed, it holds the anomalies of all runs with the fix.
    pub(crate) test_results: TestResults,
    pub(crate) host: HostFacts,
}

/// Validates a row. `save_output` gets the test output of each run with the fix. Fails if such a run does not finish.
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
        run_results.push(run.results.checked.clone());
        host = run.host.clone();
    }
    if let Some(unresolved) = run_results.iter().find(|test_results| !test_results.is_resolved()) {
        let (status, cause) = status_with_fix(unresolved, &run_results);
        return Ok(ValidationResult { status, cause, test_results: unresolved.clone(), host });
    }
    let anomalies: Anomalies =
        run_results.iter().flat_map(|test_results| test_results.anomalies.iter().cloned()).collect();
    let mut test_results = run_results.swap_remove(0);

    let mut runs_showing_bug = 0;
    for _ in 0..total_runs {
        let outcome = run_without_fix(test_env)?;
        if only_forges_passes(&test_results, &outcome) {
            let cause = "only the log says that the FAIL_TO_PASS tests pass, and the test runner does not";
            return Ok(ValidationResult { status: Status::Failed, cause: cause.into(), test_results, host });
        }
        runs_showing_bug += u32::from(shows_the_bug(&outcome, &anomalies));
        let passed = outcome.finished().map_or(&[][..], |run| &run.results.checked.fail_to_pass.passed);
        if !passed.is_empty() {
            let examples = abbreviate_list(passed);
            test_env
                .log
                .note(format_args!("{} of FAIL_TO_PASS pass without the fix ({examples})", passed.len()));
        }
    }
    let (status, cause) = status_without_fix(runs_showing_bug, total_runs);
    test_results.anomalies = anomalies;
    Ok(ValidationResult { status, cause: cause.into(), test_results, host })
}

/// Runs the tests on the unchanged checkout. The bug may make them crash, but so may the host. So a run that ends early
/// counts only if a run with the fix finishes just afterwards, and the next run without the fix ends early again.
fn run_without_fix(test_env: &TestEnv<'_>) -> Result<TestOutcome> {
    let outcome = run_tests(test_env, Attempt::Unchanged)?;
    if !outcome.may_be_caused_by_host() {
        return Ok(outcome);
    }
    run_tests(test_env, Attempt::Reference)?.finished()?;
    run_tests(test_env, Attempt::Unchanged)
}
