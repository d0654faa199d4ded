//! The summary of many graded patches, which `prebake grade` writes to `summary.json` in SWE-bench's format.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};
use strum::VariantArray;

use super::category::Category;
use super::report::{Ending, PatchReport};

/// The ids of the graded rows (the tasks of the dataset), grouped into categories such as resolved and unresolved.
#[derive(Default)]
pub struct GradeSummary {
    ids_by_category: BTreeMap<Category, BTreeSet<String>>,
    /// Maps a row's id to its report's `infra_failure_reason`, if the report has one.
    failure_reasons: BTreeMap<String, String>,
}

impl GradeSummary {
    pub fn add(&mut self, id: &str, report: &PatchReport) {
        let memberships = [
            (Category::Submitted, true),
            (report.outcome(), true),
            (Category::Completed, report.ending == Ending::Completed),
            (Category::InfraFailure, report.infra_failure),
            // The log shows a fault that either the environment or the patch may have caused.
            (Category::AmbiguousFailure, !report.infra_failure && report.infra_failure_reason.is_some()),
            (Category::Flagged, !report.flags.is_empty()),
            (Category::Flaky, report.flaky),
            // Strict grading, which rejects tampering with the tests, disagrees with SWE-bench's official grading.
            (Category::StrictDiffers, report.verdicts_differ()),
        ];
        for (category, is_member) in memberships {
            if is_member {
                self.ids_by_category.entry(category).or_default().insert(id.to_owned());
            }
        }
        if let Some(reason) = &report.infra_failure_reason {
            self.failure_reasons.insert(id.to_owned(), reason.clone());
        }
    }

    /// Adds rows for which no patch was submitted.
    pub fn add_incomplete(&mut self, ids: impl IntoIterator<Item = String>) {
        self.ids_by_category.entry(Category::Incomplete).or_default().extend(ids);
    }

    pub fn count(&self, category: Category) -> usize {
        self.ids_by_category.get(&category).map_or(0, BTreeSet::len)
    }

    pub fn to_json(&self) -> Value {
        let mut json = Map::new();
        for &category in Category::VARIANTS {
            json.insert(format!("{category}_instances"), self.count(category).into());
            json.insert(
                format!("{category}_ids"),
                json!(self.ids_by_category.get(&category).unwrap_or(&BTreeSet::new())),
            );
        }
        json.insert(
            "total_instances".into(),
            (self.count(Category::Submitted) + self.count(Category::Incomplete)).into(),
        );
        json.insert("failure_reasons".into(), json!(self.failure_reasons));
        json.insert("schema_version".into(), 2.into());
        json.into()
    }
}
