//! From a test run to its verdict, by the rules of SWE-bench 5.

use std::collections::BTreeMap;

use prebake_api::{Output, Result};

use crate::parse::{Parser, Status, Statuses};

/// The tests that a row lists.
#[derive(Clone, Copy)]
pub struct Expected<'a> {
    pub fail_to_pass: &'a [String],
    pub pass_to_pass: &'a [String],
}

pub struct Grade {
    pub(crate) fail_to_pass: Tally,
    pub(crate) pass_to_pass: Tally,
    /// Why the output cannot be believed, if it cannot.
    unusable: Option<String>,
}

#[derive(Default)]
pub(crate) struct Tally {
    pub passed: Vec<String>,
    failed: Vec<String>,
    skipped: Vec<String>,
    missing: Vec<String>,
}

impl Grade {
    pub fn new(parser: Parser, run: &Output, expected: Expected<'_>) -> Self {
        Self::of(Ok(parser.read(&run.text)), run, expected)
    }

    pub(crate) fn of(statuses: Result<Statuses>, run: &Output, expected: Expected<'_>) -> Self {
        let (statuses, unread) = statuses
            .map_or_else(|failure| (Statuses::default(), Some(failure.message)), |statuses| (statuses, None));
        let any_failed = statuses.by_name.values().any(|status| *status >= Status::Failed);
        let unusable = if unread.is_some() {
            unread
        } else if statuses.by_name.is_empty() {
            Some(format!(
                "the output holds no test result: {}",
                run.cause().as_deref().unwrap_or("it is empty")
            ))
        } else if run.code != 0 && !any_failed {
            // The code under test can print what it likes, but this gives such lines away.
            let cause = run.cause().unwrap_or_default();
            Some(format!("the tests exited with {}, yet none is logged as failed: {cause}", run.code))
        } else {
            None
        };
        let fail_to_pass = Tally::new(expected.fail_to_pass, &statuses, false);
        Self { fail_to_pass, pass_to_pass: Tally::new(expected.pass_to_pass, &statuses, true), unusable }
    }

    pub fn resolved(&self) -> bool {
        self.unusable.is_none() && self.fail_to_pass.failures() + self.pass_to_pass.failures() == 0
    }

    /// The share of FAIL_TO_PASS and of PASS_TO_PASS that succeeded.
    pub fn rates(&self) -> [f64; 2] {
        [&self.fail_to_pass, &self.pass_to_pass].map(|tally| match (tally.passed.len(), tally.failures()) {
            _ if self.unusable.is_some() => 0.0,
            (0, 0) => 1.0,
            (passed, failures) => passed as f64 / (passed + failures) as f64,
        })
    }

    /// One line on why it is not resolved.
    pub(crate) fn cause(&self) -> String {
        let lists = [("FAIL_TO_PASS", &self.fail_to_pass), ("PASS_TO_PASS", &self.pass_to_pass)];
        let parts = lists.into_iter().flat_map(|(list, tally)| {
            let kinds = [
                (&tally.failed, "failed"),
                (&tally.skipped, "skipped"),
                (&tally.missing, "missing from the log"),
            ];
            kinds
                .into_iter()
                .filter(|(names, _)| !names.is_empty())
                .map(move |(names, how)| format!("{} of {list} {how} ({})", names.len(), sample(names)))
        });
        self.unusable.clone().unwrap_or_else(|| parts.collect::<Vec<_>>().join("; "))
    }
}

/// The first few names, on one line.
pub(crate) fn sample(names: &[String]) -> String {
    let shown: Vec<_> =
        names.iter().take(2).map(|name| format!("{:.150}", name.replace(char::is_control, " "))).collect();
    shown.join(", ") + if names.len() > shown.len() { ", …" } else { "" }
}

impl Tally {
    fn new(names: &[String], statuses: &Statuses, may_skip: bool) -> Self {
        let mut tally = Self::default();
        for name in names {
            match look_up(name, statuses) {
                Some(Status::Passed | Status::ExpectedFailure) => &mut tally.passed,
                Some(Status::Skipped) if may_skip => &mut tally.passed,
                Some(Status::Skipped) => &mut tally.skipped,
                Some(Status::Failed | Status::Error) => &mut tally.failed,
                Some(Status::Unknown) => continue,
                None => &mut tally.missing,
            }
            .push(name.clone());
        }
        tally
    }

    fn failures(&self) -> usize {
        self.failed.len() + self.skipped.len() + self.missing.len()
    }
}

fn starting_with<'a>(
    map: &'a BTreeMap<String, Status>,
    start: &'a str,
) -> impl Iterator<Item = (&'a str, Status)> {
    map.range(start.to_owned()..).map_while(move |(name, status)| Some((name.strip_prefix(start)?, *status)))
}

fn look_up(name: &str, statuses: &Statuses) -> Option<Status> {
    let cut_short = || {
        // Some datasets have names that stop at a space inside the brackets. The worst match speaks for all.
        let matches = starting_with(&statuses.by_name, name).map(|(_, status)| status);
        matches.max().filter(|_| name.matches('[').count() > name.matches(']').count())
    };
    let whole_id = || {
        let lines = starting_with(&statuses.by_line, name)
            .filter(|(rest, _)| rest.is_empty() || rest.starts_with(" - "));
        lines.map(|(_, status)| status).max().filter(|_| name.contains(char::is_whitespace))
    };
    statuses.by_name.get(name).copied().or_else(cut_short).or_else(whole_id)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grade(parser: Parser, log: &str, code: i32, fail_to_pass: &[&str], pass_to_pass: &[&str]) -> Grade {
        let [fail_to_pass, pass_to_pass] = [fail_to_pass, pass_to_pass]
            .map(|names| names.iter().map(|name| name.to_string()).collect::<Vec<_>>());
        Grade::new(
            parser,
            &Output { code, text: log.into() },
            Expected { fail_to_pass: &fail_to_pass, pass_to_pass: &pass_to_pass },
        )
    }

    #[test]
    fn a_missing_test_is_told_apart_from_a_failed_one() {
        let grade =
            grade(Parser::Plain, "PASSED a\nFAILED b\nXFAIL c", 1, &["a"], &["b", "c", "gone[]", "a"]);
        assert_eq!(
            grade.cause(),
            "1 of PASS_TO_PASS failed (b); 1 of PASS_TO_PASS missing from the log (gone[])"
        );
        assert_eq!((grade.resolved(), grade.rates()), (false, [1.0, 0.5]));
    }

    #[test]
    fn whole_node_ids_with_spaces_are_told_apart() {
        let log = "PASSED t[a b]\nPASSED t[a - b]\nFAILED t[a c] - assert x - y";
        assert!(grade(Parser::Plain, log, 1, &["t[a b]"], &["t[a - b]"]).resolved());
        assert_eq!(
            grade(Parser::Plain, log, 1, &["t[a c]"], &[]).cause(),
            "1 of FAIL_TO_PASS failed (t[a c])"
        );
    }

    #[test]
    fn a_name_that_was_cut_short_gets_its_worst_match() {
        for log in ["SKIPPED t[a b]\nFAILED t[a c]", "FAILED t[a b]\nSKIPPED t[a c]"] {
            assert!(!grade(Parser::Second, log, 1, &[], &["t[a"]).resolved());
        }
        assert!(grade(Parser::Second, "PASSED t[a b]\nXFAIL t[a c]", 0, &["t[a"], &[]).resolved());
    }

    #[test]
    fn only_pass_to_pass_may_be_skipped() {
        assert!(grade(Parser::Django, "a ... skipped", 0, &[], &["a"]).resolved());
        assert!(!grade(Parser::Django, "a ... skipped", 0, &["a"], &[]).resolved());
    }

    #[test]
    fn the_exit_code_counts_only_when_no_failure_explains_it() {
        assert!(grade(Parser::Plain, "PASSED a\nFAILED unlisted", 1, &["a"], &[]).resolved());
        assert!(!grade(Parser::Plain, "PASSED a", 1, &["a"], &[]).resolved());
        assert!(!grade(Parser::Plain, "", 0, &[], &[]).resolved());
    }
}
