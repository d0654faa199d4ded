//! Parses a test log with the regular expression that a pipeline gives in the parameter `pattern`.

use std::collections::BTreeMap;

use prebake_api::{Failure, Result, fail};
use regex::{Regex, RegexBuilder};

use super::statuses::{TestStatus, TestStatuses};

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
    regex: Regex,
    /// The pipeline's own words for statuses, such as `✓`.
    custom_words: BTreeMap<String, TestStatus>,
}

impl PatternParser {
    /// Compiles `pattern`, which needs the capture groups `name` and `status`. `meanings` maps each custom word for a
    /// status to one of the [`USUAL_WORDS`], such as `✓` to `passed`.
    pub fn new(pattern: &str, meanings: &BTreeMap<String, String>) -> Result<Self> {
        let regex = RegexBuilder::new(pattern).multi_line(true).crlf(true).build().map_err(|error| {
            // The regex crate prints the pattern over several lines before it gives the reason.
            let text = error.to_string();
            Failure::new(format!("bad `pattern`: {}", text.rsplit("error: ").next().unwrap_or_default()))
        })?;
        for group in ["name", "status"] {
            if !regex.capture_names().any(|name| name == Some(group)) {
                fail!("`pattern` needs the group (?<{group}>…)");
            }
        }
        let mut custom_words = BTreeMap::new();
        for (word, meaning) in meanings {
            let Some(status) = status_of_usual_word(meaning) else {
                let choices = USUAL_WORDS.map(|(_, words)| words[0]).join(", ");
                fail!("`statuses` maps to `{meaning}`, which is none of: {choices}")
            };
            custom_words.insert(word.clone(), status);
        }
        Ok(Self { regex, custom_words })
    }

    /// Returns the statuses in `log`. A status word that is neither custom nor usual counts as a failure.
    pub fn parse(&self, log: &str) -> TestStatuses {
        let mut statuses = TestStatuses::default();
        for captures in self.regex.captures_iter(log) {
            let Some(name) = captures.name("name") else { continue };
            let Some(word) = captures.name("status").map(|word| word.as_str()) else { continue };
            let status = self.custom_words.get(word).copied().or_else(|| status_of_usual_word(word));
            statuses.keep_worst(name.as_str().trim().to_owned(), status.unwrap_or(TestStatus::Failed));
        }
        statuses
    }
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
