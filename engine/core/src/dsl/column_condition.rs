//! A condition on one column of a dataset's row, such as `version: {from: 1.4, to: 2.2}`. It requires that the column
//! holds one of some listed values, or a version within a range.
//!
//! Each entry of a pipeline's lookup table lists such conditions under `match`. They select the rows that the entry
//! applies to.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use super::fields;
use crate::diagnostic::{CheckResult, Mistakes};
use crate::yaml::{Fields, Pair, YamlKind, YamlNode};

pub(super) struct ColumnCondition {
    /// The column's name and the allowed values, as they are written under `match`.
    pub yaml: Pair,
    allowed: AllowedValues,
}

/// The values that meet a condition.
enum AllowedValues {
    Listed(BTreeSet<String>),
    /// An inclusive range. Each end is a version split into its numbers, so 4.10 is `[4, 10]`. An empty list leaves
    /// that end open.
    VersionRange {
        from: Vec<u64>,
        to: Vec<u64>,
    },
}

impl ColumnCondition {
    pub fn read(pair: &Pair, mistakes: &Mistakes) -> Option<Self> {
        if !matches!(pair.value.kind, YamlKind::Map(_)) {
            let values = mistakes.ok_or_add(pair.value.texts())?;
            return Some(Self {
                yaml: pair.clone(),
                allowed: AllowedValues::Listed(values.into_iter().collect()),
            });
        }
        let range = Fields::new(&pair.value, fields::RANGE, mistakes);
        let from = range.read("from", read_version).unwrap_or_default();
        let to = range.read("to", read_version).unwrap_or_default();
        if !is_at_most(&from, &to) {
            mistakes.add(pair.value.error("this range is empty, since `from` comes after `to`"));
        }
        Some(Self { yaml: pair.clone(), allowed: AllowedValues::VersionRange { from, to } })
    }

    pub fn column(&self) -> &str {
        &self.yaml.key
    }

    /// Returns the values that the condition lists. A range lists none.
    pub fn listed_values(&self) -> impl Iterator<Item = &String> {
        let values = match &self.allowed {
            AllowedValues::Listed(values) => Some(values),
            AllowedValues::VersionRange { .. } => None,
        };
        values.into_iter().flatten()
    }

    pub fn holds_for(&self, row: &Map<String, Value>) -> bool {
        match row.get(self.column()) {
            Some(Value::String(text)) => self.allows(text),
            Some(other) => self.allows(&other.to_string()),
            None => false,
        }
    }

    fn allows(&self, text: &str) -> bool {
        match &self.allowed {
            AllowedValues::Listed(values) => values.contains(text),
            AllowedValues::VersionRange { from, to } => version_numbers(text).is_some_and(|version| {
                version.as_slice() >= without_trailing_zeros(from) && is_at_most(&version, to)
            }),
        }
    }
}

/// Returns the numbers of a version such as `4.10` or `v5.3`, or `None` for any other text.
fn version_numbers(text: &str) -> Option<Vec<u64>> {
    text.strip_prefix('v').unwrap_or(text).split('.').map(|number| number.parse().ok()).collect()
}

fn read_version(node: &YamlNode) -> CheckResult<Vec<u64>> {
    version_numbers(node.text()?).ok_or_else(|| node.expected("a version of numbers and dots, such as 4.10"))
}

/// Whether `version` is no later than `limit`. Only as many numbers are compared as `limit` has, so 5.2.1 is at
/// most 5.2.
fn is_at_most(version: &[u64], limit: &[u64]) -> bool {
    version[..version.len().min(limit.len())] <= *limit
}

/// Shortens 3.0 to 3, so that the version 3 does not count as earlier than 3.0.
fn without_trailing_zeros(mut version: &[u64]) -> &[u64] {
    while let [start @ .., 0] = version {
        version = start;
    }
    version
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source_file::SourceFile;

    /// Returns those of `versions` that `range` allows.
    fn allowed<'a>(range: &str, versions: &[&'a str]) -> Vec<&'a str> {
        let node = crate::yaml::parse(SourceFile::on_disk("t.yaml"), format!("version: {range}")).unwrap();
        let condition = ColumnCondition::read(&node.pairs().unwrap()[0], &Mistakes::default()).unwrap();
        versions.iter().copied().filter(|version| condition.allows(version)).collect()
    }

    #[test]
    fn a_range_compares_numbers_and_includes_both_ends() {
        let versions = ["1.3", "1.4", "1.10", "2", "v2.2", "2.2.9", "2.10", "main", ""];
        assert_eq!(allowed("{from: 1.4, to: 2.2}", &versions), ["1.4", "1.10", "2", "v2.2", "2.2.9"]);
        assert_eq!(allowed("{from: 2.0}", &versions), ["2", "v2.2", "2.2.9", "2.10"]);
        assert_eq!(allowed("{to: 1}", &versions), ["1.3", "1.4", "1.10"]);
    }
}
