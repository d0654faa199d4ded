//! Grading the log of a run that the official harness, or any other, has made.

use std::sync::LazyLock;

use prebake_api::{Output, Result};
use regex::Regex;

use crate::grade::Grade;
use crate::grader::Options;
use crate::report::Report;
use crate::run::probe::Evidence;
use crate::signs::SignKind;
use crate::spec::TestSpec;
use crate::verdict;

/// A larger log is refused.
pub const MAX_LOG_BYTES: u64 = 128 << 20;

const START: &str = ">>>>> Start Test Output";
const END: &str = ">>>>> End Test Output";
const EXIT_CODE: &str = ">>>>> Test Exit Code:";
const FAULTS: [&str; 4] =
    [">>>>> Patch Apply Failed", ">>>>> Reset Failed", ">>>>> Tests Errored", ">>>>> Tests Timed Out"];

/// SWE-bench 5's reasons, whether each is surely the environment's fault, and what shows it.
const REASONS: [(&str, bool, &str); 8] = [
    ("browser_launch_failed", true, "Failed to (launch|connect to the bus)"),
    ("display_unavailable", true, "(cannot open|unable to open X) display|Missing X server"),
    ("out_of_memory", true, "Cannot allocate memory|OutOfMemoryError|(?m:^Killed$)"),
    ("container_unavailable", true, "Error response from daemon|Cannot connect to the Docker daemon"),
    ("network_unreachable", true, "Could not resolve host|Temporary failure in name resolution"),
    ("missing_module", false, "ModuleNotFoundError|Cannot find module|MODULE_NOT_FOUND"),
    ("no_tests_collected", false, "no tests ran|collected 0 items"),
    ("tests_timed_out", false, r"Timeout error: \d+ seconds exceeded"),
];

/// Returns SWE-bench's reason for a log that does not resolve its row, and whether it blames the environment.
fn reason_in(log: &str) -> Option<(&'static str, bool)> {
    static PATTERNS: LazyLock<[Regex; 8]> =
        LazyLock::new(|| REASONS.map(|(.., pattern)| Regex::new(pattern).expect("a valid pattern")));
    let (reason, blames_environment, _) =
        REASONS[PATTERNS.iter().position(|pattern| pattern.is_match(log))?];
    Some((reason, blames_environment))
}

/// Adds the likely reason why one of our own runs gave no results. The code under test can print any of those
/// words, so they never make it an infrastructure failure.
pub(crate) fn with_likely_reason(report: Report, log: &str) -> Report {
    if report.patch_successfully_applied || report.infra_failure_reason.is_some() {
        return report;
    }
    match reason_in(log) {
        Some((reason, _)) => report.because(reason, false),
        None => report,
    }
}

/// The official harness from before the markers traces its script, and wants to see the test patch applied.
fn lacks_its_tests(log: &str) -> bool {
    log.split_once("\n+ git apply -v -").is_some_and(|(_, rest)| {
        rest.lines()
            .skip(1)
            .take_while(|line| !line.starts_with("+ "))
            .all(|line| !line.starts_with("Applied patch"))
    })
}

fn why_unusable(log: &str) -> Option<String> {
    if let Some(fault) = FAULTS.iter().find(|fault| log.contains(*fault)) {
        return Some(format!("the log says `{fault}`"));
    }
    match (log.contains(START), log.contains(END)) {
        (true, false) => Some(format!("the log lacks `{END}`")),
        (false, true) => Some(format!("the log lacks `{START}`")),
        (false, false) if lacks_its_tests(log) => Some("the test patch did not apply".into()),
        _ => None,
    }
}

fn exit_code(log: &str) -> Option<i32> {
    // With tracing on, the line that prints the code comes first, and may hold a variable.
    log.split(EXIT_CODE).skip(1).find_map(|rest| {
        rest.trim_start().split(|c: char| c != '-' && !c.is_ascii_digit()).next()?.parse().ok()
    })
}

impl TestSpec {
    /// A log with no markers at all is the bare output of the tests.
    pub fn grade_log(&self, log: &str, options: Options) -> Result<Report> {
        self.check()?;
        let spec = self.with_rules(options.rules);
        let rules = spec.rules();
        let reader = spec.reader()?;
        let (official, mut checked) = match why_unusable(log) {
            Some(why) => (Grade::unusable(why.clone()), Grade::unusable(why)),
            None => {
                let mut text = log.split(START).nth(1).and_then(|rest| rest.split(END).next()).unwrap_or(log);
                if reader.read_log(text, rules)?.by_name.is_empty() {
                    text = log;
                }
                let run = Output { code: exit_code(log).unwrap_or(0), text: text.to_owned() };
                let grades =
                    Grade::of_run(&spec, &run, &Evidence::default(), |text| reader.read_log(text, rules));
                (grades.official, grades.checked)
            }
        };
        // No run of the reference fix tells which PASS_TO_PASS tests always skip.
        checked.signs.retain(|sign| sign.kind != SignKind::Skipped);
        // Some rows list a fragment of pytest's progress, such as `[100%]`, which follows tests of every status.
        checked.signs.retain(|sign| sign.kind != SignKind::Overwritten || !sign.subject.starts_with('['));
        let by_strict = verdict::strict_report(&checked, &Default::default(), rules);
        let mut report = if options.strict { by_strict.clone() } else { Report::of(&official, rules) };
        report.compare(options.strict, Some(&by_strict), Some(official.resolved()));
        Ok(match reason_in(log) {
            Some((reason, blames_environment)) if !report.resolved => {
                report.because(reason, blames_environment)
            }
            _ => report,
        })
    }
}
