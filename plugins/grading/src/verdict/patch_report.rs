//! Turns the outcome of one test run into a patch's report. Nothing here runs a command.
//!
//! The *official* report trusts the test log. The *strict* report also counts *anomalies*: signs that a test did not
//! really pass. For example, the patch may have replaced a function of the test runner.

use std::rc::Rc;

use serde_json::json;

use super::failure_reason::TESTS_TIMED_OUT;
use super::report::PatchReport;
use crate::results::{Anomalies, RunResults, TestResults, describe_anomalies};
use crate::run::{NETWORK_NOTE, TestOutcome};
use crate::test_suite::GradingRules;

/// The outcome of a test run, with either its official report or its strict report.
pub(super) struct JudgedRun {
    pub outcome: Rc<TestOutcome>,
    pub report: PatchReport,
}

/// Returns the report in which the log alone decides, as it does in SWE-bench's official harness.
pub(super) fn official_report(outcome: &TestOutcome, rules: GradingRules) -> PatchReport {
    report_of_outcome(outcome, |run_results| PatchReport::from_results(&run_results.official, rules))
}

/// Returns the report in which anomalies count too. The anomalies in `excused` do not count, because they also occur
/// with the dataset's own solution.
pub(super) fn strict_report(outcome: &TestOutcome, excused: &Anomalies, rules: GradingRules) -> PatchReport {
    report_of_outcome(outcome, |run_results| {
        // These results come from a Python module that watches the test runner. The log is only a fallback.
        strict_report_of_results(&run_results.strict_results, excused, rules)
    })
}

/// Returns the report that `judge` gives if the run finished, and otherwise a report that says why the run did not
/// finish.
fn report_of_outcome(outcome: &TestOutcome, judge: impl FnOnce(&RunResults) -> PatchReport) -> PatchReport {
    match outcome {
        TestOutcome::Finished(run) => {
            let mut report = judge(&run.results);
            report.host = Some(json!(run.host));
            if run.host.network {
                report.notes.insert(NETWORK_NOTE.into());
            }
            report
        }
        TestOutcome::TimedOut { failure, .. } => {
            PatchReport::error(failure.summary()).with_reason(TESTS_TIMED_OUT)
        }
        TestOutcome::PatchRejected(failure) | TestOutcome::Aborted(failure) => {
            PatchReport::error(failure.summary())
        }
        TestOutcome::Killed { .. } => PatchReport::error(
            "the tests were killed in every run with this patch, and not with the row's own fix",
        ),
    }
}

/// Returns the strict report for `test_results`. It says "resolved" only if the required tests passed and every anomaly
/// is in `excused`.
pub(super) fn strict_report_of_results(
    test_results: &TestResults,
    excused: &Anomalies,
    rules: GradingRules,
) -> PatchReport {
    let anomalies: Vec<_> = test_results.anomalies.difference(excused).collect();
    // If an anomaly suggests that a certain test did not really pass, that test counts as failed.
    let single_test_anomalies = anomalies.iter().filter(|anomaly| anomaly.kind.is_about_one_test_result());
    let doubted_tests = single_test_anomalies.map(|anomaly| anomaly.subject.as_str()).collect();
    let mut report = PatchReport::from_results(&test_results.with_tests_marked_failed(&doubted_tests), rules);
    // A flag is a message about one kind of anomaly. The flag with the strongest evidence comes first.
    let flags = describe_anomalies(&anomalies);
    if let Some(strongest_flag) = flags.first()
        && test_results.is_resolved()
    {
        // The tests passed, but the anomaly makes the patch count as not resolved.
        report.mark_unresolved(strongest_flag);
    }
    report.flags.extend(flags);
    report
}
