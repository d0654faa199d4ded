//! The log parsers of the dataset SWE-smith: one for `pytest --verbose`, and five for individual projects, such as
//! mypy.

use std::sync::LazyLock;

use regex::Regex;

use super::pytest::{STATUS_WORDS, status_of};
use super::split_words;
use super::statuses::{TestStatus, TestStatuses};
use crate::text::regex;

/// A parser of SWE-smith. The comment on each variant shows the form of the lines that it reads.
#[derive(Clone, Copy)]
pub(crate) enum SmithParser {
    /// `NAME PASSED`
    Default,
    /// `[gw0] PASSED NAME`
    Autograd,
    /// `PASSED NAME`
    Paramiko,
    /// `NAME ... ok`
    Slugify,
    /// `NAME ... ok`, and `FAIL: NAME`
    Tornado,
    /// Any line with `PASSED` or `FAILED`. The line's last word is the test's name.
    Mypy,
}

static DEFAULT_LINE: LazyLock<Regex> = LazyLock::new(|| pytest_line_regex(r"^(?<name>\S+)\s+STATUS"));
static AUTOGRAD_LINE: LazyLock<Regex> =
    LazyLock::new(|| pytest_line_regex(r"^\[gw\d\]\sSTATUS\s(?<name>\S+)"));
static PARAMIKO_LINE: LazyLock<Regex> = LazyLock::new(|| pytest_line_regex(r"^STATUS\s(?<name>\S+)"));
static SLUGIFY_LINE: LazyLock<Regex> =
    LazyLock::new(|| regex(r"^(?<name>[-a-zA-Z0-9_,.\s()']+)\s\.\.\.\s(?<status>ok|FAIL|ERROR)$"));

/// Compiles `pattern`, in which `STATUS` stands for a group that matches any of pytest's status words.
fn pytest_line_regex(pattern: &str) -> Regex {
    let words = STATUS_WORDS.map(|(word, _)| word).join("|");
    regex(&pattern.replace("STATUS", &format!("(?<status>{words})")))
}

impl SmithParser {
    pub(super) fn parse(self, log: &str) -> TestStatuses {
        let mut statuses = TestStatuses::default();
        for line in log.split('\n') {
            match self {
                Self::Default => read_matching_line(&DEFAULT_LINE, line, &mut statuses),
                Self::Autograd => read_matching_line(&AUTOGRAD_LINE, line, &mut statuses),
                Self::Paramiko => read_matching_line(&PARAMIKO_LINE, line, &mut statuses),
                Self::Slugify => read_matching_line(&SLUGIFY_LINE, line, &mut statuses),
                Self::Tornado => read_tornado_line(line, &mut statuses),
                Self::Mypy => read_mypy_line(line, &mut statuses),
            }
        }
        statuses
    }
}

fn read_matching_line(pattern: &Regex, line: &str, statuses: &mut TestStatuses) {
    let Some(captures) = pattern.captures(line) else { return };
    let status = match &captures["status"] {
        "ok" => TestStatus::Passed,
        "FAIL" => TestStatus::Failed,
        pytest_word => status_of(pytest_word),
    };
    statuses.set(&captures["name"], status);
}

fn read_tornado_line(line: &str, statuses: &mut TestStatuses) {
    let name = line.split(" ... ").next().unwrap_or_default();
    if line.ends_with("... ok") {
        statuses.set(name, TestStatus::Passed);
    } else if line.contains(" ... skipped ") {
        statuses.set(name, TestStatus::Skipped);
    } else if line.starts_with("ERROR:") || line.starts_with("FAIL:") {
        // The name is the next two words, as in `FAIL: test_a (module.Class)`.
        let name_words: Vec<_> = split_words(line).into_iter().skip(1).take(2).collect();
        statuses.set(&name_words.join(" "), TestStatus::Failed);
    }
}

fn read_mypy_line(line: &str, statuses: &mut TestStatuses) {
    if let Some(word) = ["PASSED", "FAILED"].into_iter().find(|word| line.contains(word)) {
        statuses.set(split_words(line).last().unwrap_or(&""), status_of(word));
    }
}
