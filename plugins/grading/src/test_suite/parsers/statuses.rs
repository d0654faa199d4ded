//! The statuses that a parser found in a test log, and how to look one up by the name that a dataset lists.

use std::collections::{BTreeMap, BTreeSet};

use crate::test_suite::GradingRules;

/// The result of one test. The variants are ordered from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TestStatus {
    Passed,
    ExpectedFailure,
    Skipped,
    /// The log has a status word with extra characters at its end, such as `ERROR:`.
    Unknown,
    Failed,
    Error,
}

impl TestStatus {
    pub fn is_success(self) -> bool {
        self <= Self::ExpectedFailure
    }

    pub fn is_failure(self) -> bool {
        self >= Self::Failed
    }
}

/// The statuses of all tests in one log or report.
#[derive(Clone, Debug, Default)]
pub(crate) struct TestStatuses {
    /// The statuses by the names that the parser gives, which may be cut short at a space.
    pub by_name: BTreeMap<String, TestStatus>,
    /// The statuses on pytest's summary lines. The key is the text after the status: `NAME` or `NAME - MESSAGE`.
    pub(super) by_summary_line: BTreeMap<String, TestStatus>,
    /// The names that were logged as failed, and later with a better status.
    pub overwritten_failures: BTreeSet<String>,
}

impl TestStatuses {
    /// Sets a test's status. If a name is logged twice, the later line wins, as in SWE-bench's parsers.
    pub(super) fn set(&mut self, name: &str, status: TestStatus) {
        let earlier = self.by_name.insert(name.to_owned(), status);
        if earlier.is_some_and(TestStatus::is_failure) && !status.is_failure() {
            self.overwritten_failures.insert(name.to_owned());
        }
    }

    /// Sets a test's status unless the test has a worse one already. A parser that must agree with SWE-bench uses
    /// [`Self::set`] instead.
    pub(super) fn keep_worst(&mut self, name: String, status: TestStatus) {
        let worst = self.by_name.entry(name).or_insert(status);
        *worst = status.max(*worst);
    }

    /// Returns the status of the test that a dataset lists as `name`, or `None` if the log does not have it.
    pub fn look_up(&self, name: &str, rules: GradingRules) -> Option<TestStatus> {
        // Some datasets list names that stop at a space inside the brackets, such as `test[a` for `test[a b]`.
        // Only the rules of SWE-bench 5 treat such a name as a prefix.
        let is_truncated = rules == GradingRules::V5 && name.matches('[').count() > name.matches(']').count();
        if is_truncated && self.overwritten_failures.contains(name) {
            return Some(TestStatus::Failed);
        }
        if let Some(status) = self.by_name.get(name) {
            return Some(*status);
        }
        if is_truncated && let Some(status) = self.look_up_truncated(name) {
            return Some(status);
        }
        // Other datasets list whole names with spaces. Most parsers cut such a name short, so it is looked up in
        // pytest's summary lines.
        if !name.contains(char::is_whitespace) {
            return None;
        }
        let lines = with_prefix(&self.by_summary_line, name);
        lines.filter(|(rest, _)| rest.is_empty() || rest.starts_with(" - ")).map(|(_, status)| status).max()
    }

    /// Returns the worst status of the tests whose names start with `prefix`. Returns `None` if the answer is
    /// ambiguous: none of the tests failed, but some succeeded and others did not (they were skipped, for example).
    fn look_up_truncated(&self, prefix: &str) -> Option<TestStatus> {
        let statuses = || with_prefix(&self.by_name, prefix).map(|(_, status)| status);
        let best = statuses().min()?;
        let worst = statuses().max()?;
        if worst.is_failure() || best.is_success() == worst.is_success() { Some(worst) } else { None }
    }
}

/// Returns the entries whose keys start with `prefix`, each with the rest of its key.
fn with_prefix<'a>(
    statuses: &'a BTreeMap<String, TestStatus>,
    prefix: &'a str,
) -> impl Iterator<Item = (&'a str, TestStatus)> {
    statuses
        .range(prefix.to_owned()..)
        .map_while(move |(key, status)| Some((key.strip_prefix(prefix)?, *status)))
}
