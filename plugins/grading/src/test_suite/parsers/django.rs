//! Parses the verbose output of django's test runner, with the same special cases as SWE-bench's `parse_log_django`.
//!
//! A line has the form `NAME ... STATUS`. The name of a test that has a docstring is the docstring's first line.

use std::sync::LazyLock;

use regex::Regex;

use super::statuses::{TestStatus, TestStatuses};
use super::{is_python_space, split_words};
use crate::text::regex;

/// SWE-bench counts the test of this name as passed whenever the name appears.
const VERSION_TEST: &str = "--version is equivalent to version";

/// Django prints this with no newline, just before the name of the test `test_no_migrations`.
const MIGRATION_MESSAGE: &str = "Applying sites.0002_alter_domain_unique...";

/// Each pattern matches a passed test where a known message comes between the name and its `ok`.
static PASSES_WITH_MESSAGE_BEFORE_OK: LazyLock<[Regex; 3]> = LazyLock::new(|| {
    let messages = [
        r"Testing against Django installed in (?s:.*?) silenced\)\.",
        r"Internal Server Error: /.*/",
        r"System check identified no issues \(0 silenced\)",
    ];
    messages.map(|message| regex(&format!(r"(?m)^(?<name>.*?)\s\.\.\.\s{message}\nok$")))
});

/// Returns the status of each test in `log`.
pub(super) fn parse(log: &str) -> TestStatuses {
    let mut statuses = TestStatuses::default();
    // A test's own output can push its `ok` to a later line, so a line that starts with `ok` is credited to the test
    // that started last.
    let mut last_started_test = None;
    for mut line in log.split('\n').map(|line| line.trim_matches(is_python_space)) {
        if line.contains(VERSION_TEST) {
            statuses.set(VERSION_TEST, TestStatus::Passed);
        }
        if let Some((name, _)) = line.split_once(" ... ") {
            last_started_test = Some(name);
        }
        if let Some(ending) =
            [" ... ok", " ... OK", " ...  OK"].into_iter().find(|ending| line.ends_with(ending))
        {
            if let Some(rest) = line.strip_prefix(MIGRATION_MESSAGE)
                && rest.starts_with("test_no_migrations")
            {
                line = rest;
            }
            statuses.set(line.strip_suffix(ending).unwrap_or(line), TestStatus::Passed);
        }
        if let Some((name, _)) = line.split_once(" ... skipped") {
            statuses.set(name, TestStatus::Skipped);
        }
        // A failure is logged at the end of the test's line, and again in the heading of its traceback.
        for (ending, heading, status) in
            [(" ... FAIL", "FAIL:", TestStatus::Failed), (" ... ERROR", "ERROR:", TestStatus::Error)]
        {
            if line.ends_with(ending)
                && let Some((name, _)) = line.split_once(ending)
            {
                statuses.set(name, status);
            }
            if line.starts_with(heading)
                && let [_heading, name, ..] = split_words(line)[..]
            {
                statuses.set(name, status);
            }
        }
        if line.starts_with("ok")
            && let Some(name) = last_started_test
        {
            statuses.set(name, TestStatus::Passed);
        }
    }
    for captures in PASSES_WITH_MESSAGE_BEFORE_OK.iter().flat_map(|pattern| pattern.captures_iter(log)) {
        statuses.set(&captures["name"], TestStatus::Passed);
    }
    statuses
}
