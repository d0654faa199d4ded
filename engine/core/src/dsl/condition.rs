//! What a table's entry asks of one column: that its value is one of a list, or a version within a range.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use super::keys;
use crate::diagnostic::{Checked, Mistakes};
use crate::yaml::{Fields, Kind, Node, Pair};

pub(super) struct ColumnCondition {
    /// The column's name and the allowed values, as they are written under `match`.
    pub written: Pair,
    allowed: Allowed,
}

enum Allowed {
    Values(BTreeSet<String>),
    /// Both ends belong to the range. An absent end is an empty list, which every version starts with.
    Versions {
        from: Vec<u64>,
        to: Vec<u64>,
    },
}

impl ColumnCondition {
    pub fn read(pair: &Pair, mistakes: &Mistakes) -> Option<Self> {
        if !matches!(pair.value.kind, Kind::Map(_)) {
            let values = mistakes.ok(pair.value.texts())?;
            return Some(Self {
                written: pair.clone(),
                allowed: Allowed::Values(values.into_iter().collect()),
            });
        }
        let fields = Fields::new(&pair.value, keys::RANGE, mistakes);
        let from = fields.read("from", read_version).unwrap_or_default();
        let to = fields.read("to", read_version).unwrap_or_default();
        if !is_up_to(&from, &to) {
            mistakes.add(pair.value.error("this range is empty, since `from` comes after `to`"));
        }
        Some(Self { written: pair.clone(), allowed: Allowed::Versions { from, to } })
    }

    pub fn column(&self) -> &str {
        &self.written.key
    }

    /// Returns the values that the condition lists. A range lists none.
    pub fn listed_values(&self) -> impl Iterator<Item = &String> {
        let values = match &self.allowed {
            Allowed::Values(values) => Some(values),
            Allowed::Versions { .. } => None,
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
            Allowed::Values(values) => values.contains(text),
            Allowed::Versions { from, to } => version_numbers(text).is_some_and(|version| {
                version.as_slice() >= without_final_zeros(from) && is_up_to(&version, to)
            }),
        }
    }
}

/// Returns the numbers of a version such as `4.10` or `v5.3`, or `None` for any other text.
fn version_numbers(text: &str) -> Option<Vec<u64>> {
    text.strip_prefix('v').unwrap_or(text).split('.').map(|number| number.parse().ok()).collect()
}

fn read_version(node: &Node) -> Checked<Vec<u64>> {
    version_numbers(node.text()?).ok_or_else(|| node.expected("a version of numbers and dots, such as 4.10"))
}

/// Whether `version` is no later than the series `last`, so that 5.2.1 counts as up to 5.2.
fn is_up_to(version: &[u64], last: &[u64]) -> bool {
    version[..version.len().min(last.len())] <= *last
}

/// Shortens 3.0 to 3, so that the version 3 does not count as earlier than it.
fn without_final_zeros(mut version: &[u64]) -> &[u64] {
    while let [start @ .., 0] = version {
        version = start;
    }
    version
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source_file::SourceFile;

    fn allowed<'a>(range: &str, versions: &[&'a str]) -> Vec<&'a str> {
        let node = crate::yaml::parse(SourceFile::file("t.yaml"), format!("version: {range}")).unwrap();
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
