//! The summary of many graded patches, which `prebake grade` writes to `summary.json` in SWE-bench's format.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::report::{Ending, Report};

/// Each of these lists gives the keys `NAME_ids` and `NAME_instances`. A row can be in several lists.
const LIST_NAMES: [&str; 12] = [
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

/// The ids of the graded rows, sorted into lists by their reports.
#[derive(Default)]
pub struct Summary {
    ids_by_list: BTreeMap<&'static str, BTreeSet<String>>,
    /// The `infra_failure_reason` of each report that has one, by the row's id.
    failure_reasons: BTreeMap<String, String>,
}

impl Summary {
    pub fn add(&mut self, id: &str, report: &Report) {
        let memberships = [
            ("submitted", true),
            (report.outcome(), true),
            ("completed", report.ending == Ending::Completed),
            ("infra_failure", report.infra_failure),
            ("ambiguous_failure", !report.infra_failure && report.infra_failure_reason.is_some()),
            ("flagged", !report.flags.is_empty()),
            ("flaky", report.flaky),
            ("strict_differs", report.verdicts_differ()),
        ];
        for (list, is_member) in memberships {
            if is_member {
                self.ids_by_list.entry(list).or_default().insert(id.to_owned());
            }
        }
        if let Some(reason) = &report.infra_failure_reason {
            self.failure_reasons.insert(id.to_owned(), reason.clone());
        }
    }

    /// Adds rows that have no prediction.
    pub fn add_incomplete(&mut self, ids: impl IntoIterator<Item = String>) {
        self.ids_by_list.entry("incomplete").or_default().extend(ids);
    }

    /// Returns the number of rows in the list with this name, such as `resolved`.
    pub fn count(&self, list: &str) -> usize {
        self.ids_by_list.get(list).map_or(0, BTreeSet::len)
    }

    pub fn to_json(&self) -> Value {
        let mut json = Map::new();
        for list in LIST_NAMES {
            json.insert(format!("{list}_instances"), self.count(list).into());
            json.insert(format!("{list}_ids"), json!(self.ids_by_list.get(list).unwrap_or(&BTreeSet::new())));
        }
        json.insert("total_instances".into(), (self.count("submitted") + self.count("incomplete")).into());
        json.insert("failure_reasons".into(), json!(self.failure_reasons));
        json.insert("schema_version".into(), 2.into());
        json.into()
    }
}
