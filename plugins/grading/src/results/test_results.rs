//! How the tests of a dataset row fared in one run, and whether the row counts as solved (*resolved*).
//!
//! A row lists FAIL_TO_PASS tests, which a fix must make pass, and PASS_TO_PASS tests, which the fix must not break.
//! Together they are the *listed tests*.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::anomaly::Anomalies;
use crate::text::abbreviate_list;

/// The results of the listed tests in one run. The step `evaluate` runs the tests with the dataset's own solution, and
/// stores this struct as JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TestResults {
    pub fail_to_pass: TestsByOutcome,
    pub pass_to_pass: TestsByOutcome,
    /// Why the run's output cannot be believed, or `None` if it can.
    #[serde(rename = "unusable")]
    pub(crate) unusable_reason: Option<String>,
    /// Signs that the passing results may be forged, such as a test file that changed during the run.
    #[serde(rename = "signs")]
    pub(crate) anomalies: Anomalies,
    /// The reasons that pytest gave for skipping tests. Pytest's summary does not name the skipped tests, so those
    /// tests count as missing.
    pub(super) skip_reasons: Vec<String>,
    /// The error that kept the runner from collecting the missing tests, if the log has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) collection_error: Option<String>,
}

/// The tests of either FAIL_TO_PASS or PASS_TO_PASS, grouped by result.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TestsByOutcome {
    /// The tests that count as passed, which include expected failures and allowed skips.
    pub passed: Vec<String>,
    pub failed: Vec<String>,
    /// The tests that were skipped although the grading rules do not allow them to be skipped.
    pub skipped: Vec<String>,
    /// The tests for which the run gave no result.
    pub missing: Vec<String>,
}

impl TestsByOutcome {
    /// Returns the tests that keep the row from being resolved.
    pub(crate) fn failures(&self) -> impl Iterator<Item = &String> {
        self.failed.iter().chain(&self.skipped).chain(&self.missing)
    }
}

impl TestResults {
    /// Returns the results of a run whose output cannot be believed.
    pub(crate) fn unusable(reason: String) -> Self {
        Self { unusable_reason: Some(reason), ..Self::default() }
    }

    pub(crate) fn is_usable(&self) -> bool {
        self.unusable_reason.is_none()
    }

    pub(crate) fn lists(&self) -> [&TestsByOutcome; 2] {
        [&self.fail_to_pass, &self.pass_to_pass]
    }

    /// Returns whether the output is usable, and no listed test counts as a failure.
    pub(crate) fn is_resolved(&self) -> bool {
        self.is_usable() && self.lists().iter().all(|list| list.failures().next().is_none())
    }

    /// Returns a copy in which the passed tests among `names` count as failed.
    pub(crate) fn with_tests_marked_failed(&self, names: &BTreeSet<&str>) -> Self {
        let mut test_results = self.clone();
        for list in [&mut test_results.fail_to_pass, &mut test_results.pass_to_pass] {
            list.failed.extend(list.passed.extract_if(.., |name| names.contains(name.as_str())));
        }
        test_results
    }

    /// Returns the share of passed tests in FAIL_TO_PASS and in PASS_TO_PASS. An empty list has a share of 1.
    pub(crate) fn pass_rates(&self) -> [f64; 2] {
        if !self.is_usable() {
            return [0.0, 0.0];
        }
        self.lists().map(|list| {
            let total = list.passed.len() + list.failures().count();
            if total == 0 { 1.0 } else { list.passed.len() as f64 / total as f64 }
        })
    }

    /// Returns one line that says why the row is not resolved, or an empty string if the row is resolved.
    pub(crate) fn unresolved_reason(&self) -> String {
        if let Some(reason) = &self.unusable_reason {
            return reason.clone();
        }
        let mut parts = Vec::from_iter(self.collection_error.clone());
        let missing_label =
            if self.collection_error.is_some() { "did not run" } else { "missing from the log" };
        for (list_name, list) in [("FAIL_TO_PASS", &self.fail_to_pass), ("PASS_TO_PASS", &self.pass_to_pass)]
        {
            for (names, label) in
                [(&list.failed, "failed"), (&list.skipped, "skipped"), (&list.missing, missing_label)]
            {
                if !names.is_empty() {
                    parts.push(format!(
                        "{} of {list_name} {label} ({})",
                        names.len(),
                        abbreviate_list(names)
                    ));
                }
            }
        }
        let any_missing = self.lists().iter().any(|list| !list.missing.is_empty());
        if any_missing && !self.skip_reasons.is_empty() {
            parts.push(format!("tests were skipped ({})", abbreviate_list(&self.skip_reasons)));
        }
        parts.join("; ")
    }
}
