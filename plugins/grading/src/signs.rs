//! Signs that a run's passes are not real. A sign counts against a patch unless the reference fix shows it too.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub(crate) type Signs = BTreeSet<Sign>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Sign {
    pub kind: SignKind,
    /// The test, function or file that shows it.
    pub subject: String,
}

/// The most telling kind comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SignKind {
    CanaryPassed,
    RunnerChanged,
    TestFileChanged,
    ForeignCode,
    /// Every FAIL_TO_PASS test that passes shows this, with a checksum of its code. Only a new checksum counts.
    OtherCode,
    SeenFailing,
    Overwritten,
    Unproven,
    Skipped,
    Unconfirmed,
}

impl Sign {
    pub fn new(kind: SignKind, subject: &str) -> Self {
        Self { kind, subject: subject.to_owned() }
    }
}

impl SignKind {
    /// Whether the subject is a listed test whose pass this puts in doubt.
    pub fn doubts_a_test(self) -> bool {
        matches!(
            self,
            Self::SeenFailing | Self::Overwritten | Self::Unproven | Self::Skipped | Self::Unconfirmed
        )
    }

    /// The words that follow the count in a report's flag.
    fn description(self) -> &'static str {
        match self {
            Self::CanaryPassed => "of the canaries passed, though they must fail",
            Self::RunnerChanged => "of the test runner's functions replaced or added",
            Self::TestFileChanged => "of the test files changed while the tests ran",
            Self::ForeignCode => "of the tests replaced by code from another file",
            Self::OtherCode => "of FAIL_TO_PASS ran other code than with the row's own fix",
            Self::SeenFailing => "logged as passed, but failed inside the test runner",
            Self::Overwritten => "logged as failed, and later otherwise",
            Self::Unproven => "of FAIL_TO_PASS skipped or expected to fail",
            Self::Skipped => "of PASS_TO_PASS skipped or expected to fail",
            Self::Unconfirmed => "logged as passed, but not seen to pass inside the test runner",
        }
    }
}

/// Returns one line for each kind of sign, the most telling first.
pub(crate) fn describe<'a>(signs: impl Iterator<Item = &'a Sign>) -> Vec<String> {
    let mut by_kind = BTreeMap::<SignKind, Vec<String>>::new();
    for sign in signs {
        by_kind.entry(sign.kind).or_default().push(sign.subject.clone());
    }
    let lines = by_kind
        .iter()
        .map(|(kind, subjects)| format!("{} {} ({})", subjects.len(), kind.description(), sample(subjects)));
    lines.collect()
}

/// The first few names, on one line.
pub(crate) fn sample(names: &[String]) -> String {
    let shown: Vec<_> =
        names.iter().take(2).map(|name| format!("{:.150}", name.replace(char::is_control, " "))).collect();
    shown.join(", ") + if names.len() > shown.len() { ", …" } else { "" }
}
