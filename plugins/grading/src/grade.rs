//! From a test run to its verdict, by SWE-bench's rules.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use prebake_api::{Output, Result};
use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::parse::{Status, Statuses};
use crate::run::probe::Evidence;
use crate::signs::{Sign, SignKind, Signs, sample};
use crate::spec::TestSpec;

/// A version of SWE-bench's grading rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Rules {
    /// Also SWE-smith's. A skipped test counts neither way, and the exit code not at all.
    V4,
    #[default]
    V5,
}

/// The tests that a row lists.
#[derive(Clone, Copy)]
pub(crate) struct Expected<'a> {
    pub fail_to_pass: &'a [String],
    pub pass_to_pass: &'a [String],
}

impl<'a> Expected<'a> {
    pub fn all(self) -> impl Iterator<Item = &'a String> {
        self.fail_to_pass.iter().chain(self.pass_to_pass)
    }

    /// The files that pytest's names start with.
    pub fn files(self) -> BTreeSet<&'a str> {
        self.all().filter_map(|name| Some(name.split_once("::")?.0)).collect()
    }
}

/// How the listed tests fared in one run. `evaluate` keeps that of the fix as its attachment `tests`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Grade {
    pub fail_to_pass: Tally,
    pub pass_to_pass: Tally,
    /// Why the output cannot be believed, if it cannot.
    pub(crate) unusable: Option<String>,
    /// What puts its passes in doubt.
    pub(crate) signs: Signs,
    /// What pytest gives as its reasons to skip. It does not name the tests, which are then missing.
    skip_reasons: Vec<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    pub passed: Vec<String>,
    pub failed: Vec<String>,
    pub skipped: Vec<String>,
    pub missing: Vec<String>,
}

/// One run, as each standard sees it.
pub(crate) struct Grades {
    /// From the log alone, read as the official harness reads it.
    pub official: Grade,
    /// From the probe's evidence first, and then from the log without its colours.
    pub checked: Grade,
    /// A FAIL_TO_PASS test ran and failed, and not because the settings turn a warning into an error.
    pub fails_by_itself: bool,
    /// The FAIL_TO_PASS tests that the probe saw, whatever their status.
    pub probed: BTreeSet<String>,
}

impl Grade {
    pub(crate) fn unusable(why: String) -> Self {
        Self { unusable: Some(why), ..Self::default() }
    }

    /// `read` gives the statuses in a log.
    pub(crate) fn of_run(
        spec: &TestSpec,
        run: &Output,
        evidence: &Evidence,
        read: impl Fn(&str) -> Result<Statuses>,
    ) -> Grades {
        static COLOURS: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\x1b\[[\d;]*m").expect("a valid pattern"));
        let mut logs = vec![read(&run.text)];
        let official = Self::of(&logs, run, &Evidence::default(), spec.expected(), spec.rules());
        if let Cow::Owned(plain) = COLOURS.replace_all(&run.text, "") {
            logs.insert(0, read(&plain));
        }
        let checked = Self::of(&logs, run, evidence, spec.expected(), spec.rules());
        let failed_by_itself = |name: &String| match evidence.tests.get(name) {
            Some(seen) => seen.status == Status::Failed && !seen.by_warning,
            None => logs.iter().flatten().any(|log| look_up(name, log, spec.rules()) == Some(Status::Failed)),
        };
        let probed =
            spec.fail_to_pass.iter().filter(|name| evidence.tests.contains_key(*name)).cloned().collect();
        Grades { official, checked, fails_by_itself: spec.fail_to_pass.iter().any(failed_by_itself), probed }
    }

    /// `logs` are readings of one log. The first that knows a test gives its status, unless the probe saw it pass.
    fn of(
        logs: &[Result<Statuses>],
        run: &Output,
        evidence: &Evidence,
        expected: Expected<'_>,
        rules: Rules,
    ) -> Self {
        static SKIPS: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"(?m)^SKIPPED \[\d+\] \S+ (.+)$").expect("a valid pattern"));
        let reasons: BTreeSet<_> = SKIPS.captures_iter(&run.text).map(|found| found[1].to_owned()).collect();
        let mut grade = Self {
            unusable: why_unusable(logs, run, evidence, rules),
            signs: evidence.signs.clone(),
            skip_reasons: reasons.into_iter().take(20).collect(),
            ..Self::default()
        };
        let lists = [
            (expected.fail_to_pass, &mut grade.fail_to_pass, SignKind::Unproven),
            (expected.pass_to_pass, &mut grade.pass_to_pass, SignKind::Skipped),
        ];
        for (names, tally, skipped) in lists {
            for name in names {
                let seen = evidence.tests.get(name).map(|seen| seen.status);
                if seen == Some(Status::Passed) {
                    tally.passed.push(name.clone());
                    continue;
                }
                let logged = logs.iter().flatten().find_map(|log| look_up(name, log, rules));
                let failed_unlogged = seen.filter(|status| *status >= Status::Failed);
                if !tally.add(name, logged.or(failed_unlogged), rules, skipped == SignKind::Skipped) {
                    continue;
                }
                let doubt = match seen {
                    Some(Status::Failed | Status::Error) => Some(SignKind::SeenFailing),
                    Some(_) => Some(skipped),
                    None if logged != Some(Status::Passed) => Some(skipped),
                    None => evidence.is_probed.then_some(SignKind::Unconfirmed),
                };
                grade.signs.extend(doubt.map(|kind| Sign::new(kind, name)));
                if logs.iter().flatten().any(|log| log.overwritten.contains(name)) {
                    grade.signs.insert(Sign::new(SignKind::Overwritten, name));
                }
            }
        }
        grade
    }

    /// Returns the grade with these tests counted as failed, where it counts them as passed.
    pub(crate) fn with_failed(&self, names: &BTreeSet<&str>) -> Self {
        let mut grade = self.clone();
        for tally in [&mut grade.fail_to_pass, &mut grade.pass_to_pass] {
            tally.failed.extend(tally.passed.extract_if(.., |name| names.contains(name.as_str())));
        }
        grade
    }

    pub(crate) fn resolved(&self) -> bool {
        self.unusable.is_none()
            && self.fail_to_pass.failures().chain(self.pass_to_pass.failures()).next().is_none()
    }

    /// The share of FAIL_TO_PASS and of PASS_TO_PASS that succeeded.
    pub(crate) fn rates(&self) -> [f64; 2] {
        [&self.fail_to_pass, &self.pass_to_pass].map(|tally| {
            match (tally.passed.len(), tally.failures().count()) {
                _ if self.unusable.is_some() => 0.0,
                (0, 0) => 1.0,
                (passed, failures) => passed as f64 / (passed + failures) as f64,
            }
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
        let any_missing = lists.iter().any(|(_, tally)| !tally.missing.is_empty());
        let skips = (any_missing && !self.skip_reasons.is_empty())
            .then(|| format!("tests were skipped ({})", sample(&self.skip_reasons)));
        self.unusable.clone().unwrap_or_else(|| parts.chain(skips).collect::<Vec<_>>().join("; "))
    }
}

fn why_unusable(
    logs: &[Result<Statuses>],
    run: &Output,
    evidence: &Evidence,
    rules: Rules,
) -> Option<String> {
    let mut logged = logs.iter().flatten().flat_map(|log| log.by_name.values()).peekable();
    if let Some(Err(failure)) = logs.first() {
        return Some(failure.message.clone());
    }
    if logged.peek().is_none() && evidence.tests.is_empty() {
        let cause = run.cause().unwrap_or("it is empty".into());
        return Some(format!("the output holds no test result: {cause}"));
    }
    // The code under test can print what it likes, but an exit code that nothing explains gives such lines away.
    let is_explained = evidence.runner_failed || logged.any(|status| *status >= Status::Failed);
    if rules == Rules::V5 && run.code != 0 && !is_explained {
        let cause = run.cause().unwrap_or_default();
        return Some(format!("the tests exited with {}, yet none is logged as failed: {cause}", run.code));
    }
    None
}

impl Tally {
    /// Returns false if the test counts as a failure.
    fn add(&mut self, name: &str, status: Option<Status>, rules: Rules, may_skip: bool) -> bool {
        let (list, succeeds) = match status {
            Some(Status::Skipped) if rules == Rules::V4 => return true,
            Some(Status::Unknown) => return true,
            Some(Status::Passed | Status::ExpectedFailure) => (&mut self.passed, true),
            Some(Status::Skipped) if may_skip => (&mut self.passed, true),
            Some(Status::Skipped) => (&mut self.skipped, false),
            Some(Status::Failed | Status::Error) => (&mut self.failed, false),
            None => (&mut self.missing, false),
        };
        list.push(name.to_owned());
        succeeds
    }

    pub(crate) fn failures(&self) -> impl Iterator<Item = &String> {
        self.failed.iter().chain(&self.skipped).chain(&self.missing)
    }
}

fn starting_with<'a>(
    map: &'a BTreeMap<String, Status>,
    start: &'a str,
) -> impl Iterator<Item = (&'a str, Status)> {
    map.range(start.to_owned()..).map_while(move |(name, status)| Some((name.strip_prefix(start)?, *status)))
}

fn look_up(name: &str, statuses: &Statuses, rules: Rules) -> Option<Status> {
    // Some datasets have names that stop at a space inside the brackets, and so stand for several tests.
    let is_cut_short = rules == Rules::V5 && name.matches('[').count() > name.matches(']').count();
    if is_cut_short && statuses.overwritten.contains(name) {
        return Some(Status::Failed);
    }
    let cut_short = || {
        let matches =
            || starting_with(&statuses.by_name, name).map(|(_, status)| status).filter(|_| is_cut_short);
        let succeeds = |status| status <= Status::ExpectedFailure;
        let (best, worst) = matches().min().zip(matches().max())?;
        (worst >= Status::Failed || succeeds(best) == succeeds(worst)).then_some(worst)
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

    use crate::parse::Parser;

    fn grade_by(rules: Rules, parser: Parser, log: &str, code: i32, lists: [&[&str]; 2]) -> Grade {
        let [fail_to_pass, pass_to_pass] =
            lists.map(|names| names.iter().map(|name| name.to_string()).collect::<Vec<_>>());
        let expected = Expected { fail_to_pass: &fail_to_pass, pass_to_pass: &pass_to_pass };
        let run = Output { code, text: log.into() };
        Grade::of(&[Ok(parser.read(log, rules))], &run, &Evidence::default(), expected, rules)
    }

    fn grade(parser: Parser, log: &str, code: i32, fail_to_pass: &[&str], pass_to_pass: &[&str]) -> Grade {
        grade_by(Rules::V5, parser, log, code, [fail_to_pass, pass_to_pass])
    }

    #[test]
    fn version_4_lets_a_skip_and_an_exit_code_go() {
        let skipped = grade_by(Rules::V4, Parser::Django, "a ... skipped", 1, [&["a"], &[]]);
        assert_eq!((skipped.resolved(), skipped.signs.len()), (true, 1));
        assert!(!grade_by(Rules::V4, Parser::Django, "a ... ok", 0, [&["a"], &["gone"]]).resolved());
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
            assert!(!grade(Parser::Plain, log, 0, &[], &["t[a"]).resolved());
        }
        assert!(!grade(Parser::Second, "PASSED t[a b]\nSKIPPED t[a c]", 0, &[], &["t[a"]).resolved());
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
