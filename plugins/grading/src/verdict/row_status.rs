//! Decides the status of a row (one task of the dataset) from test runs with and without "the fix", which is the
//! dataset's own solution to the task. Nothing here runs a command.
//!
//! A row names its tests in two lists, FAIL_TO_PASS and PASS_TO_PASS. The row passes if the tests of both lists pass
//! with the fix, and at least one FAIL_TO_PASS test fails without the fix.
//!
//! Results come from the test log and from the "probe", prebake's code that watches the tests inside the test runner.
//! An "anomaly" records something suspicious, such as a test that passed in the log but failed for the probe.

use std::collections::BTreeSet;

use prebake_api::Status;

use crate::results::{Anomalies, Anomaly, AnomalyKind, TestResults};
use crate::run::TestOutcome;

/// Returns the status and its cause for a row whose tests did not always pass with the fix. `all_results` are the
/// results of the runs with the fix. A run is "resolved" if its tests pass. `unresolved` is the first run that failed.
pub(super) fn status_if_failing_with_fix(
    unresolved: &TestResults,
    all_results: &[TestResults],
) -> (Status, String) {
    if all_results.iter().any(TestResults::is_resolved) {
        return (
            Status::Flaky,
            format!("with the fix, in some runs only: {}", unresolved.unresolved_reason()),
        );
    }
    (Status::Failed, unresolved.unresolved_reason())
}

/// Returns the status and its cause for a row whose tests passed in every run with the fix. The arguments count the
/// runs without the fix. The status `Vacuous` means that the tests do not detect the bug.
pub(super) fn status_if_passing_with_fix(runs_showing_bug: u32, total_runs: u32) -> (Status, &'static str) {
    if runs_showing_bug == 0 {
        (Status::Vacuous, "no FAIL_TO_PASS test fails without the fix")
    } else if runs_showing_bug < total_runs {
        (Status::Flaky, "without the fix, the FAIL_TO_PASS tests pass in some runs only")
    } else {
        (Status::Passed, "")
    }
}

/// Returns whether a run without the fix shows the bug: a FAIL_TO_PASS test fails in it, or the tests do not finish.
pub(super) fn shows_the_bug(without_fix: &TestOutcome, anomalies_with_fix: &Anomalies) -> bool {
    let TestOutcome::Finished(run) = without_fix else { return true };
    // `strict_results` uses the probe as well as the log.
    !failing_tests(&run.results.strict_results, anomalies_with_fix).is_empty()
}

/// Returns the FAIL_TO_PASS tests that did not pass in a run without the fix.
pub(super) fn failing_tests<'a>(
    test_results: &'a TestResults,
    anomalies_with_fix: &Anomalies,
) -> BTreeSet<&'a String> {
    // The log shows a test as passed even if its subtests fail. The probe sees such a failure, which is recorded as an
    // anomaly. That failure shows the bug, unless it also happens with the fix.
    let failed_only_in_runner = |name: &&String| {
        let anomaly = Anomaly::new(AnomalyKind::FailedInRunner, name);
        test_results.anomalies.contains(&anomaly) && !anomalies_with_fix.contains(&anomaly)
    };
    let list = &test_results.fail_to_pass;
    list.failures().chain(list.passed.iter().filter(failed_only_in_runner)).collect()
}

/// Returns whether every FAIL_TO_PASS test that passed with the fix only faked its pass. A pass is faked if the log
/// shows it, but the probe saw the test fail or did not see the test at all.
///
/// The probe does not work in every test runner. So an unseen test counts as faked only if the probe did see that test
/// in the run without the fix.
pub(super) fn all_passes_are_faked(with_fix: &TestResults, without_fix: &TestOutcome) -> bool {
    let is_faked = |name: &String| {
        let has_anomaly = |kind| with_fix.anomalies.contains(&Anomaly::new(kind, name));
        let was_seen_without_fix =
            || without_fix.finished().is_ok_and(|run| run.results.probed_fail_to_pass.contains(name));
        has_anomaly(AnomalyKind::FailedInRunner)
            || (has_anomaly(AnomalyKind::NotSeenInRunner) && was_seen_without_fix())
    };
    let passed = &with_fix.fail_to_pass.passed;
    !passed.is_empty() && passed.iter().all(is_faked)
}
