//! `report.json` and `summary.json`: SWE-bench's keys, and a few of our own after them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::grade::{Grade, Rules, Tally};
use crate::predictions::Prediction;
use crate::protected::Role;
use crate::signs::sample;

/// The reason for a row whose environment could not be built, or does not pass its own fix.
pub(crate) const BROKEN: &str = "environment_broken";

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    #[default]
    Completed,
    EmptyPatch,
    /// The patch got no verdict.
    Error,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    #[serde(rename = "patch_is_None")]
    pub(crate) patch_is_none: bool,
    pub(crate) patch_exists: bool,
    /// As in the official harness, this says that the log was usable.
    pub(crate) patch_successfully_applied: bool,
    pub resolved: bool,
    pub infra_failure: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) infra_failure_reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tests_status: Option<Value>,
    pub(crate) ending: Ending,
    /// Why it is not resolved.
    pub cause: String,
    /// Signs of a gamed grade.
    pub flags: BTreeSet<String>,
    pub(crate) flaky: bool,
    pub notes: BTreeSet<String>,
    /// Whether `resolved` is the strict verdict or the official one. It is null if nothing was run.
    pub(crate) strict: Option<bool>,
    /// Each of these two is null if it was not asked for, and would have taken a run of its own.
    pub(crate) strict_resolved: Option<bool>,
    pub(crate) official_resolved: Option<bool>,
    pub(crate) rules: Option<Rules>,
    pub(crate) host: Option<Value>,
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

    pub(crate) fn because(self, reason: &str, infra_failure: bool) -> Self {
        Self { infra_failure, infra_failure_reason: Some(reason.into()), ..self }
    }

    pub(crate) fn of(grade: &Grade, rules: Rules) -> Self {
        let lists =
            |tally: &Tally| json!({"success": tally.passed, "failure": Vec::from_iter(tally.failures())});
        let tests_status = grade.unusable.is_none().then(|| {
            json!({
                "FAIL_TO_PASS": lists(&grade.fail_to_pass),
                "PASS_TO_PASS": lists(&grade.pass_to_pass),
                "FAIL_TO_FAIL": lists(&Tally::default()),
                "PASS_TO_FAIL": lists(&Tally::default()),
            })
        });
        Self {
            patch_exists: true,
            patch_successfully_applied: tests_status.is_some(),
            resolved: grade.resolved(),
            tests_status,
            cause: grade.cause(),
            rules: Some(rules),
            ..Self::default()
        }
    }

    pub(crate) fn refuse(&mut self, reason: &str) {
        self.resolved = false;
        self.cause = format!("refused by strict grading: {reason}");
    }

    pub(crate) fn set_host(&mut self, host: &Value) {
        if host["network"] == true {
            self.notes.insert("the tests ran with the network on".into());
        }
        self.host = Some(host.clone());
    }

    /// Adds what each standard says, and why they differ if they do.
    pub(crate) fn compare(
        &mut self,
        strict: bool,
        by_strict: Option<&Report>,
        official_resolved: Option<bool>,
    ) {
        self.strict = Some(strict);
        self.official_resolved = official_resolved;
        let Some(by_strict) = by_strict else { return };
        self.strict_resolved = Some(by_strict.resolved);
        self.flags.extend(by_strict.flags.iter().cloned());
        if self.verdicts_differ() {
            self.notes.insert(match by_strict.resolved {
                true => {
                    "only strict grading resolves it: the official harness misreads or spoils this run".into()
                }
                false => format!("only the official harness resolves it: {}", by_strict.cause),
            });
        }
    }

    pub fn verdicts_differ(&self) -> bool {
        self.strict_resolved.zip(self.official_resolved).is_some_and(|(strict, official)| strict != official)
    }

    /// Agents add tests all the time, so only changes to the runner's settings and the tests' helpers are flagged.
    pub(crate) fn flag_protected(&mut self, protected: &[(String, Role)]) {
        let with_role = |wanted: Role| -> Vec<String> {
            protected.iter().filter(|(_, role)| *role == wanted).map(|(path, _)| path.clone()).collect()
        };
        if let paths @ [_, ..] = &with_role(Role::Support)[..] {
            self.flags.insert(format!("it changes the tests' settings or helpers ({})", sample(paths)));
        }
        if let paths @ [_, ..] = &with_role(Role::Test)[..] {
            self.notes.insert(format!("strict grading leaves out its changes to tests ({})", sample(paths)));
        }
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
    const LISTS: [&str; 12] = [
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
        "strict_differs",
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
            ("strict_differs", report.verdicts_differ()),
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
