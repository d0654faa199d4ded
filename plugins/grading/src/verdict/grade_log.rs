//! Grades the log of a test run that another program has made, such as SWE-bench's official harness.

use prebake_api::{Output, Result};

use super::GradeOptions;
use super::failure_reason::find_reason;
use super::patch_report::strict_report_of_results;
use super::report::PatchReport;
use crate::results::{Anomalies, AnomalyKind, Evidence, RunResults, TestResults};
use crate::test_suite::TestSpec;

/// A larger log is refused.
pub const MAX_LOG_BYTES: u64 = 128 << 20;

// The official harness writes these markers into its logs.
const START_MARKER: &str = ">>>>> Start Test Output";
const END_MARKER: &str = ">>>>> End Test Output";
const EXIT_CODE_MARKER: &str = ">>>>> Test Exit Code:";
const ERROR_MARKERS: [&str; 4] =
    [">>>>> Patch Apply Failed", ">>>>> Reset Failed", ">>>>> Tests Errored", ">>>>> Tests Timed Out"];

impl TestSpec {
    /// Returns the report for `log`. A log with none of the harness's markers is taken for the bare output of the
    /// tests.
    pub fn grade_log(&self, log: &str, options: GradeOptions) -> Result<PatchReport> {
        self.check()?;
        let spec = self.with_rules(options.rules);
        let rules = spec.rules();
        let reader = spec.result_reader()?;
        let (official, mut checked) = match unusable_reason(log) {
            Some(reason) => (TestResults::unusable(reason.clone()), TestResults::unusable(reason)),
            None => {
                let between_markers =
                    log.split(START_MARKER).nth(1).and_then(|rest| rest.split(END_MARKER).next());
                let mut text = between_markers.unwrap_or(log);
                // If the markers hold no result, the whole log is searched.
                if reader.parse_log(text, rules)?.by_name.is_empty() {
                    text = log;
                }
                let output = Output { code: exit_code(log).unwrap_or(0), text: text.to_owned() };
                let run_results =
                    RunResults::new(&spec, &output, &Evidence::default(), |log| reader.parse_log(log, rules));
                (run_results.official, run_results.checked)
            }
        };
        // An anomaly suggests that a pass is not real, and fails the strict verdict. Two kinds prove nothing in a bare
        // log.
        checked.anomalies.retain(|anomaly| match anomaly.kind {
            // There is no run of the reference fix to tell which of these tests always skip.
            AnomalyKind::PassToPassSkipped => false,
            // Some rows list a fragment of pytest's progress as a test, such as `[100%]`. It follows tests of every
            // status.
            AnomalyKind::FailureOverwritten => !anomaly.subject.starts_with('['),
            _ => true,
        });
        let strict_report = strict_report_of_results(&checked, &Anomalies::new(), rules);
        let mut report =
            if options.strict { strict_report.clone() } else { PatchReport::from_results(&official, rules) };
        report.add_both_verdicts(options, Some(&strict_report), Some(official.is_resolved()));
        if !report.resolved
            && let Some(reason) = find_reason(log)
        {
            report = report.with_reason(reason);
        }
        Ok(report)
    }
}

/// Returns why the log shows that the harness did not run the tests to their end, or `None` if it shows no such thing.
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

/// Returns the first number that follows the marker for the exit code. In a traced script the marker also appears in
/// the command that prints it, where a variable may follow it.
fn exit_code(log: &str) -> Option<i32> {
    let ends_number = |character: char| character != '-' && !character.is_ascii_digit();
    let mut after_markers = log.split(EXIT_CODE_MARKER).skip(1);
    after_markers.find_map(|rest| rest.trim_start().split(ends_number).next()?.parse().ok())
}
