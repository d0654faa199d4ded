//! Ports of SWE-bench's parsers for the output of pytest. Their flaws are kept, because the test names in the datasets
//! were produced by those parsers.
//!
//! A *summary line*, from `pytest -rA`, has the form `STATUS NAME - MESSAGE`. A *verbose line*, from `pytest -v`, has
//! the form `NAME STATUS`.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

use super::split_words;
use super::statuses::{TestStatus, TestStatuses};
use crate::test_suite::GradingRules;
use crate::text::regex;

pub(super) const STATUS_WORDS: [(&str, TestStatus); 5] = [
    ("PASSED", TestStatus::Passed),
    ("FAILED", TestStatus::Failed),
    ("SKIPPED", TestStatus::Skipped),
    ("ERROR", TestStatus::Error),
    ("XFAIL", TestStatus::ExpectedFailure),
];

pub(super) fn status_of(word: &str) -> TestStatus {
    let entry = STATUS_WORDS.iter().find(|(status_word, _)| *status_word == word);
    entry.map_or(TestStatus::Unknown, |(_, status)| *status)
}

/// The variants of SWE-bench's pytest parser.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PytestParser {
    /// Reads summary lines, and cuts a name at its first space.
    Plain,
    /// SWE-bench's `parse_log_pytest_options`. Like `Plain`, but shortens a test parameter that is an absolute path.
    Options,
    /// SWE-bench's `parse_log_pytest_v2`. Removes colours, and reads verbose lines too. Under the grading rules of
    /// SWE-bench 5 (`GradingRules::V5`) it keeps the spaces in a name.
    V2,
    /// Like `Plain`, and replaces `MouseButton.LEFT` with `1` and `MouseButton.RIGHT` with `3`.
    Matplotlib,
    /// Like `V2`, but always cuts a name at its first space, and removes a percentage such as `[ 5%]` after `FAILED`.
    /// It comes from the dataset SWE-Gym.
    Pydantic,
}

impl PytestParser {
    pub(super) fn parse(self, log: &str, rules: GradingRules) -> TestStatuses {
        let reads_verbose_lines = matches!(self, Self::V2 | Self::Pydantic);
        let keeps_spaces = self == Self::V2 && rules == GradingRules::V5;
        let mut statuses = TestStatuses::default();
        for line in log.split('\n').map(|line| self.clean(line)) {
            if STATUS_WORDS.iter().any(|(word, _)| line.starts_with(word)) {
                self.read_summary_line(&line, keeps_spaces, &mut statuses);
            } else if reads_verbose_lines && STATUS_WORDS.iter().any(|(word, _)| line.ends_with(word)) {
                match &split_words(&line)[..] {
                    [name @ .., word] if keeps_spaces && !name.is_empty() => {
                        statuses.set(&name.join(" "), status_of(word));
                    }
                    [name, word, ..] => statuses.set(name, status_of(word)),
                    _ => {}
                }
            }
        }
        statuses
    }

    /// Applies the text replacements that this variant makes before it parses a line.
    fn clean(self, line: &str) -> Cow<'_, str> {
        static COLOUR_OR_CONTROL: LazyLock<Regex> = LazyLock::new(|| regex(r"\[\d+m|[\x01-\x1f]"));
        static FAILED_WITH_PROGRESS: LazyLock<Regex> = LazyLock::new(|| regex(r"FAILED\s*\[.*?\]"));
        match self {
            Self::Plain | Self::Options => line.into(),
            Self::V2 => COLOUR_OR_CONTROL.replace_all(line, ""),
            Self::Matplotlib => {
                line.replace("MouseButton.LEFT", "1").replace("MouseButton.RIGHT", "3").into()
            }
            Self::Pydantic => {
                let line = COLOUR_OR_CONTROL.replace_all(line, "");
                FAILED_WITH_PROGRESS.replace_all(&line, "FAILED").into_owned().into()
            }
        }
    }

    fn read_summary_line(self, line: &str, keeps_spaces: bool, statuses: &mut TestStatuses) {
        // Also record the status under the whole rest of the line, uncut. If that text repeats, the worst status wins.
        if let Some((word, rest)) = line.split_once(' ') {
            let worst =
                statuses.by_summary_line.entry(rest.trim_end().to_owned()).or_insert(TestStatus::Passed);
            *worst = status_of(word).max(*worst);
        }
        let line: Cow<'_, str> = if !line.starts_with("FAILED") {
            line.into()
        } else if keeps_spaces {
            line.split(" - ").next().unwrap_or_default().into()
        } else {
            line.replace(" - ", " ").into()
        };
        let words = split_words(&line);
        let [word, name, ..] = words[..] else { return };
        // A line such as `SKIPPED [2] a.py:3: reason` has a count in place of a name.
        let in_brackets = name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        if word == "SKIPPED" && in_brackets.is_some_and(|count| count.parse::<u64>().is_ok()) {
            return;
        }
        match self {
            Self::V2 if keeps_spaces => statuses.set(&words[1..].join(" "), status_of(word)),
            Self::Options => statuses.set(&shorten_path_parameter(name), status_of(word)),
            _ => statuses.set(name, status_of(word)),
        }
    }
}

/// Turns `test[/a/b/c]` into `test[/c]`, and drops any text after the last `]`.
fn shorten_path_parameter(name: &str) -> String {
    let Some((test, rest)) = name.split_once('[') else { return name.to_owned() };
    let Some((parameter, _)) = rest.rsplit_once(']') else { return name.to_owned() };
    if parameter.starts_with('/') && !parameter.starts_with("//") && !parameter.contains('*') {
        return format!("{test}[/{}]", parameter.rsplit('/').next().unwrap_or_default());
    }
    format!("{test}[{parameter}]")
}

/// Parses a log as SWE-bench does for seaborn. That parser knows only passes and failures.
pub(super) fn parse_seaborn(log: &str) -> TestStatuses {
    let mut statuses = TestStatuses::default();
    for line in log.split('\n') {
        let [first_word, second_word, ..] = split_words(line)[..] else { continue };
        if line.starts_with("FAILED") {
            statuses.set(second_word, TestStatus::Failed);
        } else if line.contains(" PASSED ") {
            if second_word == "PASSED" {
                statuses.set(first_word, TestStatus::Passed);
            }
        } else if line.starts_with("PASSED") {
            statuses.set(second_word, TestStatus::Passed);
        }
    }
    statuses
}
