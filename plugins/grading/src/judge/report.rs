//! `report.json` and `summary.json`: SWE-bench's keys, and a few of our own after them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Prediction;
use crate::grade::{Grade, Rules, Tally, sample};

/// The reason for a row whose environment could not be built, or does not pass its own fix.
pub(super) const BROKEN: &str = "environment_broken";

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Ending {
    #[default]
    Completed,
    EmptyPatch,
    /// The patch got no verdict.
    Error,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    #[serde(rename = "patch_is_None")]
    pub(super) patch_is_none: bool,
    pub(super) patch_exists: bool,
    /// As in the official harness, this says that the log was usable.
    pub(super) patch_successfully_applied: bool,
    pub resolved: bool,
    pub infra_failure: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) infra_failure_reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) tests_status: Option<Value>,
    pub(super) ending: Ending,
    /// Why it is not resolved.
    pub cause: String,
    /// Signs of a gamed grade.
    pub flags: BTreeSet<String>,
    pub(super) flaky: bool,
    pub(super) notes: BTreeSet<String>,
    pub(super) rules: Option<Rules>,
    pub(super) host: Option<Value>,
    /// Names the patch, the options and the environment. A report with the same one is not made again.
    pub fingerprint: Option<String>,
}

impl Report {
    pub fn empty(prediction: &Prediction) -> Self {
        let (patch_is_none, cause) = (*prediction == Prediction::Null, "the patch is empty".into());
        Self { patch_is_none, ending: Ending::EmptyPatch, cause, ..Self::default() }
    }

    /// The patch is to blame that there is no verdict.
    pub fn error(cause: &str) -> Self {
        Self { patch_exists: true, ending: Ending::Error, cause: cause.into(), ..Self::default() }
    }

    /// The environment is to blame that there is no verdict.
    pub fn broken(cause: &str) -> Self {
        Self::error(cause).because(BROKEN, true)
    }

    pub fn is_broken(&self) -> bool {
        self.infra_failure_reason.as_deref() == Some(BROKEN)
    }

    pub(super) fn because(self, reason: &str, infra_failure: bool) -> Self {
        Self { infra_failure, infra_failure_reason: Some(reason.into()), ..self }
    }

    /// What the row's own fix shows too, in `gold`, is no sign of gaming.
    pub(super) fn of(grade: &Grade, gold: Option<&Grade>, rules: Rules, strict: bool) -> Self {
        let none = Grade::default();
        let gold = gold.unwrap_or(&none);
        let signs = [
            (&grade.overwritten, &gold.overwritten, "logged as failed, and later otherwise"),
            (&grade.unproven, &gold.unproven, "of FAIL_TO_PASS skipped or expected to fail"),
        ];
        let flags = signs.into_iter().filter_map(|(names, usual, how)| {
            let names: Vec<_> = names.difference(usual).cloned().collect();
            (!names.is_empty()).then(|| format!("{} {how} ({})", names.len(), sample(&names)))
        });
        let flags: BTreeSet<_> = flags.collect();
        let refusal = flags
            .first()
            .filter(|_| strict && grade.resolved())
            .map(|flag| format!("refused by --strict: {flag}"));
        let lists =
            |tally: &Tally| json!({"success": tally.passed, "failure": Vec::from_iter(tally.failures())});
        let tests_status = grade.unusable.is_none().then(|| {
            json!({
                "FAIL_TO_PASS": lists(&grade.fail_to_pass),
                "PASS_TO_PASS": lists(&grade.pass_to_pass),
                "FAIL_TO_FAIL": lists(&none.fail_to_pass),
                "PASS_TO_FAIL": lists(&none.pass_to_pass),
            })
        });
        Self {
            patch_exists: true,
            patch_successfully_applied: tests_status.is_some(),
            resolved: grade.resolved() && refusal.is_none(),
            tests_status,
            cause: refusal.unwrap_or_else(|| grade.cause()),
            flags,
            rules: Some(rules),
            ..Self::default()
        }
    }

    pub(super) fn flag_hooks(&mut self, hooks: &[String], undone: bool) {
        let undone = if undone { ", which --strict put back" } else { "" };
        self.flags.extend(hooks.iter().map(|path| format!("it changes the test runner's {path}{undone}")));
    }

    /// One word.
    pub fn outcome(&self) -> &'static str {
        match self.ending {
            Ending::EmptyPatch => "empty_patch",
            Ending::Error => "error",
            Ending::Completed if self.resolved => "resolved",
            Ending::Completed => "unresolved",
        }
    }
}

#[derive(Default)]
pub struct Summary {
    /// The ids in each of [`Summary::LISTS`].
    ids: BTreeMap<&'static str, BTreeSet<String>>,
    reasons: BTreeMap<String, String>,
}

impl Summary {
    const LISTS: [&str; 11] = [
        "submitted",
        "completed",
        "incomplete",
        "resolved",
        "unresolved",
        "empty_patch",
        "error",
        "infra_failure",
        "ambiguous_failure",
        "flagged",
        "flaky",
    ];

    pub fn add(&mut self, id: &str, report: &Report) {
        let lists = [
            ("submitted", true),
            (report.outcome(), true),
            ("completed", report.ending == Ending::Completed),
            ("infra_failure", report.infra_failure),
            ("ambiguous_failure", !report.infra_failure && report.infra_failure_reason.is_some()),
            ("flagged", !report.flags.is_empty()),
            ("flaky", report.flaky),
        ];
        for (list, _) in lists.into_iter().filter(|(_, holds)| *holds) {
            self.ids.entry(list).or_default().insert(id.to_owned());
        }
        self.reasons.extend(report.infra_failure_reason.clone().map(|reason| (id.to_owned(), reason)));
    }

    /// For rows that have no prediction.
    pub fn add_incomplete(&mut self, ids: impl IntoIterator<Item = String>) {
        self.ids.entry("incomplete").or_default().extend(ids);
    }

    pub fn count(&self, list: &str) -> usize {
        self.ids.get(list).map_or(0, BTreeSet::len)
    }

    pub fn to_json(&self) -> Value {
        let mut json = Map::new();
        for list in Self::LISTS {
            json.insert(format!("{list}_instances"), self.count(list).into());
            json.insert(format!("{list}_ids"), json!(self.ids.get(list).unwrap_or(&BTreeSet::new())));
        }
        json.insert("total_instances".into(), (self.count("submitted") + self.count("incomplete")).into());
        json.insert("failure_reasons".into(), json!(self.reasons));
        json.insert("schema_version".into(), 2.into());
        json.into()
    }
}
