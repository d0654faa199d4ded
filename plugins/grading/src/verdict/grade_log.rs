//! Grades the log of a test run that another program has made, such as SWE-bench's official harness.
//!
//! A log gets two verdicts. The *official* verdict trusts the log, as that harness does. The *strict* verdict also
//! counts *anomalies*, which are signs that a pass is not real, such as a skipped test.

use prebake_api::{Output, Result};

use super::GradeOptions;
use super::failure_reason::find_reason;
use super::patch_report::strict_report_of_results;
use super::report::PatchReport;
use crate::results::{Anomalies, AnomalyKind, Evidence, RunResults, TestResults};
use crate::test_suite::TestSpec;

/// The size of the largest log that is accepted for grading.
pub const MAX_LOG_BYTES: u64 = 128 << 20;

// The official harness writes these markers into its logs.
const START_MARKER: &str = ">>>>> Start Test Output";
const END_MARKER: &str = ">>>>> End Test Output";
const EXIT_CODE_MARKER: &str = ">>>>> Test Exit Code:";
const ERROR_MARKERS: [&str; 4] =
    [">>>>> Patch Apply Failed", ">>>>> Reset Failed", ">>>>> Tests Errored", ">>>>> Tests Timed Out"];

impl TestSpec {
    /// Returns the report for `log`. If the log has none of the harness's markers, all of it is treated as the tests'
    /// output.
    pub fn grade_log(&self, log: &str, options: GradeOptions) -> Result<PatchReport> {
        self.check()?;
        self.require_lists()?;
        let spec = self.with_rules(options.rules);
        let rules = spec.rules();
        let reader = spec.result_reader()?;
        let (official, mut strict_results) = match unusable_reason(log) {
            Some(reason) => (TestResults::unusable(reason.clone()), TestResults::unusable(reason)),
            None => {
                let between_markers =
                    log.split(START_MARKER).nth(1).and_then(|rest| rest.split(END_MARKER).next());
                let mut text = between_markers.unwrap_or(log);
                // If the text between the markers has no test result, the whole log is searched.
                if reader.parse_log(text, rules)?.by_name.is_empty() {
                    text = log;
                }
                let output = Output { code: exit_code(log).unwrap_or(0), text: text.to_owned() };
                let run_results =
                    RunResults::new(&spec, &output, &Evidence::default(), |log| reader.parse_log(log, rules));
                let strict_results = run_results.strict_results;
                (run_results.official, strict_results)
            }
        };
        // Any anomaly fails the strict verdict. Two kinds are dropped here, because they prove nothing when the log is
        // the only evidence.
        strict_results.anomalies.retain(|anomaly| match anomaly.kind {
            // Some PASS_TO_PASS tests (those that must pass before and after the fix) are always skipped. Only a run
            // with the dataset's own solution could tell which ones, and there is no such run here.
            AnomalyKind::PassToPassSkipped => false,
            // Some tasks list a fragment of pytest's progress output, such as `[100%]`, as a test name. The fragment is
            // printed after failed and passed tests alike, so it looks like a test that failed and later passed.
            AnomalyKind::FailureOverwritten => !anomaly.subject.starts_with('['),
            _ => true,
        });
        let excused_anomalies = Anomalies::new();
        let strict_report = strict_report_of_results(&strict_results, &excused_anomalies, rules);
        let mut report =
            if options.strict { strict_report.clone() } else { PatchReport::from_results(&official, rules) };
        report.record_verdicts(options, Some(&strict_report), Some(official.is_resolved()));
        if !report.resolved
            && let Some(reason) = find_reason(log)
        {
            report = report.with_reason(reason);
        }
        Ok(report)
    }
}

/// Looks in the log for a sign that the harness did not finish running the tests, and describes that sign.
fn unusable_reason(log: &str) -> Option<String> {
    if let Some(marker) = ERROR_MARKERS.iter().find(|marker| log.contains(*marker)) {
        return Some(format!("the log says `{marker}`"));
    }
    match (log.contains(START_MARKER), log.contains(END_MARKER)) {
        (true, false) => Some(format!("the log lacks `{END_MARKER}`")),
        (false, true) => Some(format!("the log lacks `{START_MARKER}`")),
        (false, false) if test_patch_failed(log) => Some("the test patch did not apply".into()),
        _ => None,
    }
}

/// Returns whether the log shows a `git apply` that applied nothing. Old versions of the harness write no markers, but
/// they trace each command of their script on a line that starts with `+ `.
fn test_patch_failed(log: &str) -> bool {
    let Some((_, rest)) = log.split_once("\n+ git apply -v -") else { return false };
    let mut git_output = rest.lines().skip(1).take_while(|line| !line.starts_with("+ "));
    !git_output.any(|line| line.starts_with("Applied patch"))
}

/// Returns the first number that follows the marker for the exit code. A marker with no number after it is skipped.
/// Under `set -x`, the log also shows the command that prints the marker, and that command may have a variable's name
/// in place of the number.
fn exit_code(log: &str) -> Option<i32> {
    let ends_number = |character: char| character != '-' && !character.is_ascii_digit();
    let mut after_markers = log.split(EXIT_CODE_MARKER).skip(1);
    after_markers.find_map(|rest| rest.trim_start().split(ends_number).next()?.parse().ok())
}
