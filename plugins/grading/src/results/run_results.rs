//! Grades one run of a dataset row's tests twice: as SWE-bench's official harness would, and with our own checks.
//!
//! Our checks use the *probe*, a Python module that watches the test runner from inside. The code under test can print
//! false results to the log, but the probe writes to a separate file.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use prebake_api::{Output, Result};
use regex::Regex;

use super::anomaly::{Anomalies, Anomaly, AnomalyKind};
use super::collection_error::find_collection_error;
use super::evidence::Evidence;
use super::test_results::{TestResults, TestsByOutcome};
use crate::test_suite::{GradingRules, ListedTests, TestSpec, TestStatus, TestStatuses};
use crate::text::{regex, without_colours};

const MAX_SKIP_REASONS: usize = 20;

/// The results of one run, read in two ways.
pub(crate) struct RunResults {
    /// The results from the log alone, read as the official harness reads it.
    pub official: TestResults,
    /// The results by our own checks. They use what the probe saw, and fall back on the log with its colour codes
    /// removed.
    pub strict_results: TestResults,
    /// Whether a FAIL_TO_PASS test ran and failed, for a reason other than a warning that was turned into an error.
    pub has_real_failure: bool,
    /// The FAIL_TO_PASS tests that the probe saw, whatever their status.
    pub probed_fail_to_pass: BTreeSet<String>,
    /// Every name in the log. This is filled only while the row's lists are being computed.
    pub all_tests: BTreeMap<String, LoggedTest>,
    /// The status of each test that the probe saw. This is filled only while the row's lists are being computed.
    probed_statuses: BTreeMap<String, TestStatus>,
}

/// What one run showed of a name in its log.
#[derive(Clone, Copy)]
pub(crate) struct LoggedTest {
    /// The worse of the statuses that the log and the probe give.
    pub status: TestStatus,
    /// Whether the probe saw other tests, but not this one. The name may be from a test's own output.
    pub is_only_in_log: bool,
}

impl RunResults {
    /// Grades the `output` of the test command. `parse_log` returns the statuses in a log.
    pub fn new(
        spec: &TestSpec,
        output: &Output,
        evidence: &Evidence,
        parse_log: impl Fn(&str) -> Result<TestStatuses>,
    ) -> Self {
        let plain_log = without_colours(&output.text);
        let mut run = ObservedRun {
            output,
            plain_log: &plain_log,
            parsed_logs: vec![parse_log(&output.text)],
            evidence: &Evidence::default(),
            rules: spec.rules(),
        };
        let official = run.grade(spec.listed_tests());

        run.evidence = evidence;
        if let Cow::Owned(log) = &plain_log {
            run.parsed_logs.insert(0, parse_log(log));
        }
        let probed = spec.fail_to_pass.iter().filter(|name| evidence.tests.contains_key(*name));
        let mut results = Self {
            official,
            strict_results: run.grade(spec.listed_tests()),
            has_real_failure: spec.fail_to_pass.iter().any(|name| run.really_failed(name)),
            probed_fail_to_pass: probed.cloned().collect(),
            all_tests: BTreeMap::new(),
            probed_statuses: BTreeMap::new(),
        };
        if spec.computes_lists() {
            results.all_tests = run.all_tests();
            results.probed_statuses =
                evidence.tests.iter().map(|(name, test)| (name.clone(), test.status)).collect();
        }
        results
    }

    /// Returns the status of any test, while the row's lists are being computed. A parser can miss a test that ran: for
    /// example, unittest prints a result on the line of the test before it, if that one had a failing subtest.
    pub fn status_of(&self, name: &str) -> Option<TestStatus> {
        self.all_tests.get(name).map(|test| test.status).or(self.probed_statuses.get(name).copied())
    }
}

/// Which of a row's two lists a test is in: those that a fix must make pass, or those that it must not break.
#[derive(Clone, Copy, PartialEq)]
enum TestList {
    FailToPass,
    PassToPass,
}

/// The data from which one run of the tests is graded.
struct ObservedRun<'a> {
    output: &'a Output,
    /// The output's text without its colour codes.
    plain_log: &'a str,
    /// The parsed log. If there are two entries, the first was parsed without colour codes and the second with them. A
    /// test's status comes from the first entry that has the test.
    parsed_logs: Vec<Result<TestStatuses>>,
    /// What the probe saw.
    evidence: &'a Evidence,
    /// The version of SWE-bench's grading rules, 4 or 5.
    rules: GradingRules,
}

impl ObservedRun<'_> {
    /// Returns the logs that could be parsed.
    fn logs(&self) -> impl Iterator<Item = &TestStatuses> {
        self.parsed_logs.iter().flatten()
    }

    /// Returns the names in the log without its colour codes.
    fn all_tests(&self) -> BTreeMap<String, LoggedTest> {
        let Some(log) = self.logs().next() else { return BTreeMap::new() };
        let describe = |name: &String, logged: TestStatus| {
            let logged = if log.overwritten_failures.contains(name) { TestStatus::Failed } else { logged };
            let probed = self.evidence.tests.get(name).map(|test| test.status);
            LoggedTest {
                status: probed.map_or(logged, |probed| probed.max(logged)),
                is_only_in_log: probed.is_none() && !self.evidence.tests.is_empty(),
            }
        };
        log.by_name.iter().map(|(name, status)| (name.clone(), describe(name, *status))).collect()
    }

    fn grade(&self, listed: ListedTests<'_>) -> TestResults {
        static SKIP_LINE: LazyLock<Regex> =
            LazyLock::new(|| regex(r"(?m)^SKIPPED \[\d+\] \S+ (?<reason>.+)$"));
        let skip_lines = SKIP_LINE.captures_iter(&self.output.text);
        let skip_reasons: BTreeSet<_> = skip_lines.map(|line| line["reason"].to_owned()).collect();
        let mut anomalies = self.evidence.anomalies.clone();
        let fail_to_pass = self.group_by_result(listed.fail_to_pass, TestList::FailToPass, &mut anomalies);
        let pass_to_pass = self.group_by_result(listed.pass_to_pass, TestList::PassToPass, &mut anomalies);
        TestResults {
            collection_error: self.collection_error([&fail_to_pass, &pass_to_pass]),
            fail_to_pass,
            pass_to_pass,
            unusable_reason: self.unusable_reason(),
            anomalies,
            skip_reasons: skip_reasons.into_iter().take(MAX_SKIP_REASONS).collect(),
        }
    }

    /// Groups the tests of one list by their result. Adds an anomaly (a suspicious observation) to `anomalies` for
    /// each test that is not counted as failed, but may not really have passed.
    fn group_by_result(&self, names: &[String], list: TestList, anomalies: &mut Anomalies) -> TestsByOutcome {
        let mut results = TestsByOutcome::default();
        for name in names {
            let probed = self.evidence.tests.get(name).map(|test| test.status);
            if probed == Some(TestStatus::Passed) {
                results.passed.push(name.clone());
                continue;
            }
            let logged = self.logs().find_map(|log| log.look_up(name, self.rules));
            match logged.or(probed.filter(|status| status.is_failure())) {
                None => results.missing.push(name.clone()),
                Some(status) if status.is_failure() => results.failed.push(name.clone()),
                Some(TestStatus::Skipped)
                    if self.rules == GradingRules::V5 && list == TestList::FailToPass =>
                {
                    results.skipped.push(name.clone());
                }
                Some(status) => {
                    // A test with an unknown status counts as neither passed nor failed. The same holds for a skipped
                    // test under SWE-bench's v4 rules.
                    if status.is_success()
                        || (status == TestStatus::Skipped && self.rules == GradingRules::V5)
                    {
                        results.passed.push(name.clone());
                    }
                    anomalies
                        .extend(self.anomaly_kind(list, status, probed).map(|kind| Anomaly::new(kind, name)));
                    if self.logs().any(|log| log.overwritten_failures.contains(name)) {
                        anomalies.insert(Anomaly::new(AnomalyKind::FailureOverwritten, name));
                    }
                }
            }
        }
        results
    }

    /// Returns the anomaly of a test that the log does not count as a failure, and that the probe did not see pass.
    fn anomaly_kind(
        &self,
        list: TestList,
        logged: TestStatus,
        probed: Option<TestStatus>,
    ) -> Option<AnomalyKind> {
        if probed.is_some_and(TestStatus::is_failure) {
            Some(AnomalyKind::FailedInRunner)
        } else if probed.is_some() || logged != TestStatus::Passed {
            Some(match list {
                TestList::FailToPass => AnomalyKind::FailToPassSkipped,
                TestList::PassToPass => AnomalyKind::PassToPassSkipped,
            })
        } else if self.evidence.had_probe {
            Some(AnomalyKind::NotSeenInRunner)
        } else {
            None
        }
    }

    /// Returns whether a test ran and failed, for a reason other than a warning that was turned into an error.
    fn really_failed(&self, name: &str) -> bool {
        match self.evidence.tests.get(name) {
            Some(test) => test.status == TestStatus::Failed && !test.failed_on_warning,
            None => self.logs().any(|log| log.look_up(name, self.rules) == Some(TestStatus::Failed)),
        }
    }

    /// Returns the collection error that explains why tests are missing, if the log has one.
    fn collection_error(&self, lists: [&TestsByOutcome; 2]) -> Option<String> {
        let missing = || lists.iter().flat_map(|list| &list.missing);
        if missing().count() == 0 {
            return None;
        }
        // Pytest can stop before running any test if one file cannot be collected. So if no test ran, any collection
        // error is the cause. If some ran, an error counts only if a missing test's name contains the error's location,
        // as `t/a.py::x` contains `t/a.py`.
        let none_ran = lists.iter().all(|list| list.passed.is_empty() && list.failed.is_empty());
        find_collection_error(self.plain_log, |location| {
            none_ran || missing().any(|name| name.contains(location))
        })
    }

    /// Returns why the output cannot be believed, or `None` if it can.
    fn unusable_reason(&self) -> Option<String> {
        if let Some(Err(failure)) = self.parsed_logs.first() {
            return Some(failure.message.clone());
        }
        if self.logs().all(|log| log.by_name.is_empty()) && self.evidence.tests.is_empty() {
            let cause = self.output.cause().unwrap_or("it is empty".into());
            return Some(format!("the output holds no test result: {cause}"));
        }
        // The code under test can print lines that claim passes. A nonzero exit code with no failed test in the log is
        // a sign of such lines, unless the test runner itself chose to fail, as it does when coverage is too low.
        let any_logged_failure =
            self.logs().flat_map(|log| log.by_name.values()).any(|status| status.is_failure());
        let code = self.output.code;
        if self.rules == GradingRules::V5 && code != 0 && !any_logged_failure && !self.evidence.runner_failed
        {
            let cause = self.output.cause().unwrap_or_default();
            return Some(format!("the tests exited with {code}, yet none is logged as failed: {cause}"));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Grades a log. `params` are parameters of the step `evaluate`, in which both lists of tests default to empty.
    fn grade(log: &str, exit_code: i32, params: Value) -> TestResults {
        let mut spec = json!({"patch": "", "command": "", "fail_to_pass": [], "pass_to_pass": []});
        spec.as_object_mut().unwrap().extend(params.as_object().unwrap().clone());
        let spec: TestSpec = serde_json::from_value(spec).unwrap();
        let reader = spec.result_reader().unwrap();
        let output = Output { code: exit_code, text: log.into() };
        RunResults::new(&spec, &output, &Evidence::default(), |log| reader.parse_log(log, spec.rules()))
            .strict_results
    }

    #[test]
    fn the_v4_rules_ignore_a_skip_and_the_exit_code_but_not_a_missing_test() {
        let skipped =
            grade("a ... skipped", 1, json!({"rules": "v4", "parser": "django", "fail_to_pass": ["a"]}));
        assert!(skipped.is_resolved());
        assert_eq!(skipped.anomalies.len(), 1);
        let params =
            json!({"rules": "v4", "parser": "django", "fail_to_pass": ["a"], "pass_to_pass": ["gone"]});
        assert!(!grade("a ... ok", 0, params).is_resolved());
    }

    #[test]
    fn a_missing_test_is_told_apart_from_a_failed_one() {
        let params = json!({"fail_to_pass": ["a"], "pass_to_pass": ["b", "c", "gone[]", "a"]});
        let test_results = grade("PASSED a\nFAILED b\nXFAIL c", 1, params);
        assert_eq!(
            test_results.unresolved_reason(),
            "1 of PASS_TO_PASS failed (b); 1 of PASS_TO_PASS missing from the log (gone[])"
        );
        assert!(!test_results.is_resolved());
        assert_eq!(test_results.pass_rates(), [1.0, 0.5]);
    }

    const COLLECTION_ERROR: &str = "___ ERROR collecting t/a.py ___\n\
        \x1b[31mE   ImportError: cannot import name 'x'\x1b[0m\n=== short test summary info ===\nERROR t/a.py\n";

    #[test]
    fn the_cause_gives_the_error_that_kept_tests_from_being_collected() {
        let error = "collecting t/a.py failed: ImportError: cannot import name 'x'";
        let others_ran = format!("{COLLECTION_ERROR}PASSED t/b.py::y");
        for (log, lost_test) in [(COLLECTION_ERROR, "t/c.py::x"), (&others_ran, "t/a.py::x")] {
            let test_results =
                grade(log, 2, json!({"fail_to_pass": [lost_test], "pass_to_pass": ["t/b.py::y"]}));
            let expected = format!("{error}; 1 of FAIL_TO_PASS did not run ({lost_test})");
            assert!(
                test_results.unresolved_reason().starts_with(&expected),
                "{}",
                test_results.unresolved_reason()
            );
            assert_eq!(test_results.fail_to_pass.missing, [lost_test]);
        }
    }

    #[test]
    fn a_collection_error_of_other_tests_is_not_the_cause() {
        let log = format!("{COLLECTION_ERROR}PASSED t/b.py::y");
        assert_eq!(grade(&log, 1, json!({"fail_to_pass": ["t/b.py::y"]})).unresolved_reason(), "");
        let params = json!({"fail_to_pass": ["t/b.py::y", "t/b.py::gone"]});
        assert_eq!(
            grade(&log, 1, params).unresolved_reason(),
            "1 of FAIL_TO_PASS missing from the log (t/b.py::gone)"
        );
    }

    #[test]
    fn whole_node_ids_with_spaces_are_told_apart() {
        let log = "PASSED t[a b]\nPASSED t[a - b]\nFAILED t[a c] - assert x - y";
        assert!(
            grade(log, 1, json!({"fail_to_pass": ["t[a b]"], "pass_to_pass": ["t[a - b]"]})).is_resolved()
        );
        assert_eq!(
            grade(log, 1, json!({"fail_to_pass": ["t[a c]"]})).unresolved_reason(),
            "1 of FAIL_TO_PASS failed (t[a c])"
        );
    }

    #[test]
    fn a_truncated_name_gets_the_worst_status_of_the_tests_that_start_with_it() {
        let params = |parser: &str| json!({"parser": parser, "pass_to_pass": ["t[a"]});
        for log in ["SKIPPED t[a b]\nFAILED t[a c]", "FAILED t[a b]\nSKIPPED t[a c]"] {
            assert!(!grade(log, 1, params("pytest_v2")).is_resolved());
            assert!(!grade(log, 0, params("pytest")).is_resolved());
        }
        assert!(!grade("PASSED t[a b]\nSKIPPED t[a c]", 0, params("pytest_v2")).is_resolved());
        let params = json!({"parser": "pytest_v2", "fail_to_pass": ["t[a"]});
        assert!(grade("PASSED t[a b]\nXFAIL t[a c]", 0, params).is_resolved());
    }

    #[test]
    fn only_pass_to_pass_may_be_skipped() {
        assert!(grade("a ... skipped", 0, json!({"parser": "django", "pass_to_pass": ["a"]})).is_resolved());
        assert!(!grade("a ... skipped", 0, json!({"parser": "django", "fail_to_pass": ["a"]})).is_resolved());
    }

    #[test]
    fn the_exit_code_counts_only_when_no_failure_explains_it() {
        assert!(grade("PASSED a\nFAILED unlisted", 1, json!({"fail_to_pass": ["a"]})).is_resolved());
        assert!(!grade("PASSED a", 1, json!({"fail_to_pass": ["a"]})).is_resolved());
        assert!(!grade("", 0, json!({})).is_resolved());
    }
}
