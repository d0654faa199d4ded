//! Grading the log of a run that the official harness, or any other, has made.

use std::sync::LazyLock;

use prebake_api::{Output, Result, fail};
use regex::Regex;

use super::{Options, Report};
use crate::exam::{Exam, Reader};
use crate::grade::Grade;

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

/// Adds the likely reason why a log does not resolve its row.
pub(super) fn classified(report: Report, log: &str) -> Report {
    static SIGNS: LazyLock<[Regex; 8]> =
        LazyLock::new(|| REASONS.map(|(.., sign)| Regex::new(sign).expect("a valid pattern")));
    match SIGNS.iter().position(|sign| sign.is_match(log)) {
        Some(at) => report.because(REASONS[at].0, REASONS[at].1),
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

impl Exam {
    /// A log with no markers at all is the bare output of the tests.
    pub fn grade_log(&self, log: &str, options: Options) -> Result<Report> {
        let (rules, reader) = (self.rules_with(options), self.reader()?);
        let read = |text: &str| match &reader {
            Reader::Named(parser) => Ok(parser.read(text, rules)),
            Reader::Pattern(pattern) => Ok(pattern.read(text)),
            Reader::Junit(report) => {
                fail!("the pipeline reads the tests' results from {report}, not from a log")
            }
        };
        let grade = match (
            FAULTS.iter().find(|fault| log.contains(*fault)),
            log.contains(START),
            log.contains(END),
        ) {
            (Some(fault), ..) => Grade::unusable(format!("the log says `{fault}`")),
            (None, true, false) => Grade::unusable(format!("the log lacks `{END}`")),
            (None, false, true) => Grade::unusable(format!("the log lacks `{START}`")),
            (None, false, false) if lacks_its_tests(log) => {
                Grade::unusable("the test patch did not apply".into())
            }
            (None, ..) => {
                let between = log.split(START).nth(1).and_then(|rest| rest.split(END).next());
                let statuses = match between.map(read).transpose()? {
                    Some(statuses) if !statuses.by_name.is_empty() => statuses,
                    _ => read(log)?,
                };
                // With tracing on, the line that prints the code comes first, and may hold a variable.
                let code = log.split(EXIT_CODE).skip(1).find_map(|rest| {
                    rest.trim_start().split(|c: char| c != '-' && !c.is_ascii_digit()).next()?.parse().ok()
                });
                let run = Output { code: code.unwrap_or(0), text: between.unwrap_or(log).to_owned() };
                Grade::of(Ok(statuses), &run, self.expected(), rules)
            }
        };
        let report = Report::of(&grade, None, rules, options.strict);
        Ok(if report.resolved { report } else { classified(report, log) })
    }
}
