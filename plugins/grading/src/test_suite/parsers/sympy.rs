//! Parses the verbose output of sympy's own test runner, `bin/test`, as SWE-bench's `parse_log_sympy` does.

use std::sync::LazyLock;

use regex::Regex;

use super::statuses::{TestStatus, TestStatuses};
use super::{is_python_space, split_words};
use crate::text::regex;

/// The suffixes that give a test's status, in a line such as `test_add ok`.
const STATUS_SUFFIXES: [(&str, TestStatus); 3] =
    [(" E", TestStatus::Error), (" F", TestStatus::Failed), (" ok", TestStatus::Passed)];

pub(super) fn parse(log: &str) -> TestStatuses {
    static TRACEBACK_HEADING: LazyLock<Regex> = LazyLock::new(|| regex(r"_* (?<name>.*\.py:.*) _*"));
    let mut statuses = TestStatuses::default();
    for heading in TRACEBACK_HEADING.captures_iter(log) {
        statuses.set(&heading["name"], TestStatus::Failed);
    }
    for line in log.split('\n').map(|line| line.trim_matches(is_python_space)) {
        for (suffix, status) in STATUS_SUFFIXES {
            if line.starts_with("test_") && line.ends_with(suffix) {
                statuses.set(split_words(line)[0], status);
            }
        }
    }
    statuses
}
