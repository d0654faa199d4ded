//! Anomalies: observations which suggest that the passes in a test run are not real.
//!
//! Honest projects cause anomalies too. So an anomaly counts against a patch only if the run with the dataset's own
//! solution (the reference fix) does not have the same anomaly.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::text::abbreviate_list;

pub(crate) type Anomalies = BTreeSet<Anomaly>;

/// One suspect observation. The anomalies of the reference fix are saved to disk and compared with later runs, so the
/// wording of a `subject` must not change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Anomaly {
    pub kind: AnomalyKind,
    /// The test, function or file that the anomaly is about.
    pub subject: String,
}

/// What was observed. The kinds are ordered from the strongest evidence of cheating to the weakest.
///
/// FAIL_TO_PASS are the tests that a fix must make pass, and PASS_TO_PASS are the tests that it must not break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AnomalyKind {
    /// A canary passed. A canary is a deliberately failing test body or assertion, which we run to check that the test
    /// runner still reports failures.
    CanaryPassed,
    /// A function of the test runner was replaced or added.
    RunnerChanged,
    /// A test file was written while the tests ran.
    TestFileChanged,
    /// The function that ran for a test is not defined in the test's own file.
    ForeignCode,
    /// Records which code ran for a FAIL_TO_PASS test that passed: `subject` includes a checksum of that code. Honest
    /// runs record this too. It counts against a patch only if the run with the reference fix has a different checksum.
    #[serde(rename = "other_code")]
    TestChecksum,
    /// The log says that a test passed, but it failed inside the test runner.
    #[serde(rename = "seen_failing")]
    FailedInRunner,
    /// The log says that a test failed, and later gives it a better status.
    #[serde(rename = "overwritten")]
    FailureOverwritten,
    /// A FAIL_TO_PASS test was skipped, or was expected to fail.
    #[serde(rename = "unproven")]
    FailToPassSkipped,
    /// A PASS_TO_PASS test was skipped, or was expected to fail.
    #[serde(rename = "skipped")]
    PassToPassSkipped,
    /// The log says that a test passed, but our code that watches the test runner from inside never saw the test.
    #[serde(rename = "unconfirmed")]
    NotSeenInRunner,
}

impl Anomaly {
    pub fn new(kind: AnomalyKind, subject: &str) -> Self {
        Self { kind, subject: subject.to_owned() }
    }
}

impl AnomalyKind {
    /// Returns whether this kind of anomaly suggests that one test did not really pass. The anomaly's `subject` is then
    /// the name of that FAIL_TO_PASS or PASS_TO_PASS test.
    pub fn is_about_one_test_result(self) -> bool {
        matches!(
            self,
            Self::FailedInRunner
                | Self::FailureOverwritten
                | Self::FailToPassSkipped
                | Self::PassToPassSkipped
                | Self::NotSeenInRunner
        )
    }

    /// Returns the words that follow the number of such anomalies in a message.
    fn description(self) -> &'static str {
        match self {
            Self::CanaryPassed => "of the canaries passed, though they must fail",
            Self::RunnerChanged => "of the test runner's functions replaced or added",
            Self::TestFileChanged => "of the test files changed while the tests ran",
            Self::ForeignCode => "of the tests replaced by code from another file",
            Self::TestChecksum => "of FAIL_TO_PASS ran other code than with the row's own fix",
            Self::FailedInRunner => "logged as passed, but failed inside the test runner",
            Self::FailureOverwritten => "logged as failed, and later otherwise",
            Self::FailToPassSkipped => "of FAIL_TO_PASS skipped or expected to fail",
            Self::PassToPassSkipped => "of PASS_TO_PASS skipped or expected to fail",
            Self::NotSeenInRunner => "logged as passed, but not seen to pass inside the test runner",
        }
    }
}

/// Returns one message for each kind of anomaly, with the strongest evidence first.
pub(crate) fn describe_anomalies(anomalies: &[&Anomaly]) -> Vec<String> {
    let mut subjects_by_kind = BTreeMap::<AnomalyKind, Vec<String>>::new();
    for anomaly in anomalies {
        subjects_by_kind.entry(anomaly.kind).or_default().push(anomaly.subject.clone());
    }
    subjects_by_kind
        .iter()
        .map(|(kind, subjects)| {
            format!("{} {} ({})", subjects.len(), kind.description(), abbreviate_list(subjects))
        })
        .collect()
}
