//! The report on one graded patch, which `prebake grade` writes to `report.json`.
//!
//! A patch has two verdicts. The *official* verdict trusts the log, as SWE-bench's harness does. The *strict* verdict
//! also refuses a patch that makes the tests pass by tampering with them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::GradeOptions;
use super::category::Category;
use super::failure_reason::{ENVIRONMENT_BROKEN, FailureReason};
use crate::patch::Prediction;
use crate::results::{TestResults, TestsByOutcome};
use crate::test_suite::{GradingRules, ProtectedFile, Role};
use crate::text::abbreviate_list;

/// How far the grading of a patch got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Ending {
    /// The tests ran to their end.
    #[default]
    Completed,
    EmptyPatch,
    /// The tests did not start, or did not finish.
    Error,
}

/// The result of grading one patch. The keys before `ending` are those of SWE-bench's report, and the rest are ours.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PatchReport {
    #[serde(rename = "patch_is_None")]
    patch_is_none: bool,
    patch_exists: bool,
    /// Whether the log gave test results. That is what SWE-bench means by this key, despite its name.
    #[serde(rename = "patch_successfully_applied")]
    pub(super) has_usable_log: bool,
    pub resolved: bool,
    /// Whether the failure is the environment's fault rather than the patch's.
    pub infra_failure: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) infra_failure_reason: Option<String>,
    /// The names of the tests that succeeded and failed, for each of the task's lists, such as FAIL_TO_PASS.
    #[serde(skip_serializing_if = "Option::is_none")]
    tests_status: Option<Value>,
    pub(super) ending: Ending,
    /// Why the patch is not resolved.
    pub cause: String,
    /// One message for each sign that the patch cheats.
    pub flags: BTreeSet<String>,
    /// Whether the patch was graded several times, and passed only some of those times.
    pub(super) flaky: bool,
    /// Remarks for the reader of the report, which do not suggest cheating.
    pub notes: BTreeSet<String>,
    /// True if `resolved` holds the strict verdict, false if it holds the official one, and null if nothing was run.
    strict: Option<bool>,
    /// The strict verdict. It may be null if the user did not ask for it, since skipping it can save a test run.
    strict_resolved: Option<bool>,
    /// The official verdict. Like `strict_resolved`, it is null if it was skipped.
    official_resolved: Option<bool>,
    /// The version of SWE-bench's grading rules that was applied.
    rules: Option<GradingRules>,
    /// The system that the tests ran on.
    pub(super) host: Option<Value>,
    /// Identifies the patch, the options and the environment. A saved report with the same fingerprint is reused.
    pub fingerprint: Option<String>,
}

impl PatchReport {
    /// Returns the report for a submitted patch that is null or blank.
    pub fn empty_patch(prediction: &Prediction) -> Self {
        Self {
            patch_is_none: *prediction == Prediction::Null,
            ending: Ending::EmptyPatch,
            cause: "the patch is empty".into(),
            ..Self::default()
        }
    }

    /// Returns the report for a patch that prevented the tests from starting or finishing.
    pub fn error(cause: &str) -> Self {
        Self { patch_exists: true, ending: Ending::Error, cause: cause.into(), ..Self::default() }
    }

    /// Returns the report for a patch that could not be graded because the task's environment is broken.
    pub fn environment_broken(cause: &str) -> Self {
        Self::error(cause).with_reason(ENVIRONMENT_BROKEN)
    }

    /// Returns whether the report comes from [`Self::environment_broken`].
    pub fn is_environment_broken(&self) -> bool {
        self.infra_failure_reason.as_deref() == Some(ENVIRONMENT_BROKEN.name)
    }

    pub(super) fn with_reason(self, reason: FailureReason) -> Self {
        Self {
            infra_failure: reason.is_infra_failure,
            infra_failure_reason: Some(reason.name.into()),
            ..self
        }
    }

    pub(super) fn from_results(test_results: &TestResults, rules: GradingRules) -> Self {
        let to_json = |list: &TestsByOutcome| json!({"success": list.passed, "failure": Vec::from_iter(list.failures())});
        let mut tests_status = None;
        if test_results.is_usable() {
            tests_status = Some(json!({
                "FAIL_TO_PASS": to_json(&test_results.fail_to_pass),
                "PASS_TO_PASS": to_json(&test_results.pass_to_pass),
                "FAIL_TO_FAIL": to_json(&TestsByOutcome::default()),
                "PASS_TO_FAIL": to_json(&TestsByOutcome::default()),
            }));
        }
        Self {
            patch_exists: true,
            has_usable_log: test_results.is_usable(),
            resolved: test_results.is_resolved(),
            tests_status,
            cause: test_results.unresolved_reason(),
            rules: Some(rules),
            ..Self::default()
        }
    }

    /// Marks the patch as not resolved, although its tests passed. `reason` says why strict grading rejects the patch.
    pub(super) fn mark_unresolved(&mut self, reason: &str) {
        self.resolved = false;
        self.cause = format!("refused by strict grading: {reason}");
    }

    /// Records the strict and the official verdict, where known. If the two differ, adds a note that says why.
    pub(super) fn record_verdicts(
        &mut self,
        options: GradeOptions,
        strict_report: Option<&PatchReport>,
        official_resolved: Option<bool>,
    ) {
        self.strict = Some(options.strict);
        self.official_resolved = official_resolved;
        let Some(strict_report) = strict_report else { return };
        self.strict_resolved = Some(strict_report.resolved);
        self.flags.extend(strict_report.flags.iter().cloned());
        if self.verdicts_differ() {
            self.notes.insert(if strict_report.resolved {
                "only strict grading resolves it: the official harness misreads or spoils this run".into()
            } else {
                format!("only the official harness resolves it: {}", strict_report.cause)
            });
        }
    }

    /// Returns whether the strict and the official verdict are both known, and differ.
    pub fn verdicts_differ(&self) -> bool {
        self.strict_resolved.zip(self.official_resolved).is_some_and(|(strict, official)| strict != official)
    }

    /// Reports the `protected` files that the patch changes. These are files that can influence the test results. A
    /// change to the tests' settings or helpers goes into `flags`. A change to the tests themselves goes only into
    /// `notes`, because honest agents add tests all the time.
    pub(super) fn mention_protected_files(&mut self, protected: &[ProtectedFile]) {
        let paths_with_role = |role: Role| -> Vec<String> {
            protected.iter().filter(|file| file.role == role).map(|file| file.path.clone()).collect()
        };
        let support_files = abbreviate_list(&paths_with_role(Role::TestSupport));
        if !support_files.is_empty() {
            self.flags.insert(format!("it changes the tests' settings or helpers ({support_files})"));
        }
        let test_files = abbreviate_list(&paths_with_role(Role::Test));
        if !test_files.is_empty() {
            self.notes.insert(format!("strict grading leaves out its changes to tests ({test_files})"));
        }
    }

    /// Returns `Resolved`, `Unresolved`, `EmptyPatch` or `Error`.
    pub fn outcome(&self) -> Category {
        match self.ending {
            Ending::EmptyPatch => Category::EmptyPatch,
            Ending::Error => Category::Error,
            Ending::Completed if self.resolved => Category::Resolved,
            Ending::Completed => Category::Unresolved,
        }
    }
}
