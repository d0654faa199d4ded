//! Parses a test log with the regular expressions that a pipeline gives: the parameter `pattern`, or the `patterns` of a
//! runner.

use std::collections::BTreeMap;

use prebake_api::{Result, fail};
use regex::{Captures, Regex};

use super::statuses::{TestStatus, TestStatuses};
use super::trimmed_lines;
use crate::text::compile_user_pattern;

/// The usual words for each status, which match in upper or lower case. Error messages list only the first word for
/// each status.
const USUAL_WORDS: [(TestStatus, &[&str]); 5] = [
    (TestStatus::Passed, &["passed", "pass", "ok", "success"]),
    (TestStatus::Failed, &["failed", "fail", "failure", "not ok"]),
    (TestStatus::Error, &["error"]),
    (TestStatus::Skipped, &["skipped", "skip"]),
    (TestStatus::ExpectedFailure, &["xfail"]),
];

fn status_of_usual_word(word: &str) -> Option<TestStatus> {
    let is_word = |usual: &&str| usual.eq_ignore_ascii_case(word);
    USUAL_WORDS.iter().find(|(_, words)| words.iter().any(is_word)).map(|(status, _)| *status)
}

/// A log parser that reads one test's name and status from each match of a regular expression.
pub(crate) struct PatternParser {
    search: Search,
    /// The pipeline's own words for statuses, such as `✓`.
    custom_words: BTreeMap<String, TestStatus>,
    /// Whether a name that is logged twice gets the worse status, and not the later one.
    keeps_worst: bool,
}

enum Search {
    WholeLog(Regex),
    /// Each line, without the white space around it, is read by the first expression that matches.
    EachLine(Vec<Regex>),
}

impl PatternParser {
    /// Compiles `pattern`, which needs the capture groups `name` and `status`. `meanings` maps each custom word for a
    /// status to one of the [`USUAL_WORDS`], such as `✓` to `passed`.
    pub fn new(pattern: &str, meanings: &BTreeMap<String, String>) -> Result<Self> {
        let search = Search::WholeLog(compile("pattern", pattern)?);
        Ok(Self { search, custom_words: custom_words(meanings)?, keeps_worst: true })
    }

    /// Like [`Self::new`], for patterns that each match one line.
    pub fn for_lines(
        patterns: &[String],
        meanings: &BTreeMap<String, String>,
        keeps_worst: bool,
    ) -> Result<Self> {
        let regexes = patterns.iter().map(|pattern| compile("patterns", pattern)).collect::<Result<_>>()?;
        Ok(Self { search: Search::EachLine(regexes), custom_words: custom_words(meanings)?, keeps_worst })
    }

    /// Returns the statuses in `log`. A status word that is neither custom nor usual counts as a failure.
    pub fn parse(&self, log: &str) -> TestStatuses {
        let mut statuses = TestStatuses::default();
        match &self.search {
            Search::WholeLog(regex) => {
                for captures in regex.captures_iter(log) {
                    self.add_result(&captures, &mut statuses);
                }
            }
            Search::EachLine(regexes) => {
                let read = |line| regexes.iter().find_map(|regex| regex.captures(line));
                for captures in trimmed_lines(log).filter_map(read) {
                    self.add_result(&captures, &mut statuses);
                }
            }
        }
        statuses
    }

    fn add_result(&self, captures: &Captures<'_>, statuses: &mut TestStatuses) {
        let Some(name) = captures.name("name").map(|name| name.as_str()) else { return };
        let Some(word) = captures.name("status").map(|word| word.as_str()) else { return };
        let status = self.custom_words.get(word).copied().or_else(|| status_of_usual_word(word));
        let status = status.unwrap_or(TestStatus::Failed);
        if self.keeps_worst {
            statuses.keep_worst(name.trim().to_owned(), status);
        } else {
            // A dataset may list a name with the spaces that its own parser left around it.
            statuses.set(name, status);
        }
    }
}

fn compile(key: &str, pattern: &str) -> Result<Regex> {
    let regex = compile_user_pattern(key, pattern)?;
    for group in ["name", "status"] {
        if !regex.capture_names().any(|name| name == Some(group)) {
            fail!("`{key}` needs the group (?<{group}>…)");
        }
    }
    Ok(regex)
}

fn custom_words(meanings: &BTreeMap<String, String>) -> Result<BTreeMap<String, TestStatus>> {
    let mut words = BTreeMap::new();
    for (word, meaning) in meanings {
        let Some(status) = status_of_usual_word(meaning) else {
            let choices = USUAL_WORDS.map(|(_, words)| words[0]).join(", ");
            fail!("`statuses` maps to `{meaning}`, which is none of: {choices}")
        };
        words.insert(word.clone(), status);
    }
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::TestStatus::{Failed, Passed};
    use super::*;

    #[test]
    fn usual_and_custom_words_are_understood_and_other_words_fail() {
        let meanings = [("✓".into(), "passed".into())].into();
        let parser = PatternParser::new(r"^(?<status>\S+) (?<name>.+)$", &meanings).unwrap();
        let statuses = parser.parse("✓ a b\r\nFAIL c\nOK c\n?? d").by_name;
        assert_eq!(statuses, [("a b".into(), Passed), ("c".into(), Failed), ("d".into(), Failed)].into());
    }

    #[test]
    fn a_pattern_needs_both_groups() {
        let parser = PatternParser::new("(?<name>.)", &BTreeMap::new());
        assert!(parser.is_err_and(|failure| failure.message.contains("(?<status>")));
    }
}
