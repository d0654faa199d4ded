//! Checks a row (one task of the dataset) against its lists of tests. "The fix" is the dataset's own solution
//! (`Attempt::Reference`). The listed tests must pass with the fix, and must show the bug without it.

use std::collections::BTreeSet;

use prebake_api::{Result, Status};

use super::row_status::{
    all_passes_are_faked, failing_tests, shows_the_bug, status_if_failing_with_fix,
    status_if_passing_with_fix,
};
use crate::results::{Anomalies, TestResults};
use crate::run::{Attempt, HostFacts, TestEnv, TestOutcome, run_tests};
use crate::test_suite::ComputedLists;
use crate::text::abbreviate_list;

/// A function that gets the test output of each run with the fix.
pub(super) type SaveOutput<'a> = &'a dyn Fn(&str) -> Result<()>;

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
    /// The FAIL_TO_PASS tests that passed, and the PASS_TO_PASS tests that did not, in some run without the fix.
    pub(super) unexpected_without_fix: BTreeSet<String>,
    /// The lists that the status is about, if they are not the row's own.
    pub(crate) computed_lists: Option<ComputedLists>,
}

impl ValidationResult {
    pub(super) fn new(status: Status, cause: &str, test_results: TestResults, host: HostFacts) -> Self {
        Self {
            status,
            cause: cause.into(),
            test_results,
            host,
            unexpected_without_fix: BTreeSet::new(),
            computed_lists: None,
        }
    }
}

/// Runs the tests with the fix and without it. Returns an error if a run with the fix does not finish.
pub(super) fn check_lists(test_env: &TestEnv<'_>, save_output: SaveOutput<'_>) -> Result<ValidationResult> {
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
        return Ok(ValidationResult::new(status, &cause, unresolved.clone(), host));
    }
    let anomalies: Anomalies =
        run_results.iter().flat_map(|test_results| test_results.anomalies.iter().cloned()).collect();
    let mut test_results = run_results.swap_remove(0);

    let mut runs_showing_bug = 0;
    let mut unexpected_without_fix = BTreeSet::new();
    for _ in 0..total_runs {
        let outcome = run_without_fix(test_env)?;
        if all_passes_are_faked(&test_results, &outcome) {
            let cause = "only the log says that the FAIL_TO_PASS tests pass, and the test runner does not";
            return Ok(ValidationResult::new(Status::Failed, cause, test_results, host));
        }
        runs_showing_bug += u32::from(shows_the_bug(&outcome, &anomalies));
        let Ok(run) = outcome.finished() else { continue };
        let results = &run.results.strict_results;
        let failing = failing_tests(results, &anomalies);
        let passed = test_env.spec.fail_to_pass.iter().filter(|name| !failing.contains(name));
        let passed: Vec<_> = passed.cloned().collect();
        if !passed.is_empty() {
            let examples = abbreviate_list(&passed);
            test_env
                .log
                .note(format_args!("{} of FAIL_TO_PASS pass without the fix ({examples})", passed.len()));
        }
        unexpected_without_fix.extend(passed);
        unexpected_without_fix.extend(results.pass_to_pass.failures().cloned());
    }
    let (status, cause) = status_if_passing_with_fix(runs_showing_bug, total_runs);
    test_results.anomalies = anomalies;
    Ok(ValidationResult {
        unexpected_without_fix,
        ..ValidationResult::new(status, cause, test_results, host)
    })
}

/// Runs the tests on the unchanged checkout. If they crash, the cause may be the bug or a fault of the host. So after a
/// crash, this function checks the host by running the tests with the fix, and fails if that run does not finish. It
/// then runs the tests without the fix again, and returns that outcome.
pub(super) fn run_without_fix(test_env: &TestEnv<'_>) -> Result<TestOutcome> {
    let outcome = run_tests(test_env, Attempt::Unchanged)?;
    if !outcome.may_be_caused_by_host() {
        return Ok(outcome);
    }
    run_tests(test_env, Attempt::Reference)?.finished()?;
    run_tests(test_env, Attempt::Unchanged)
}
