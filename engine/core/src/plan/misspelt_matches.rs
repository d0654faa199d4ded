//! Warns of a table's entry that matches no row because a column or a value under its `match` is misspelt.
//!
//! It is only a warning, since one table may serve several datasets, and then has entries that match no row
//! of this one.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};

use crate::diagnostic::suggest;
use crate::dsl::Pipeline;
use crate::span::Span;
use crate::yaml::Pair;

/// Collects the values that the rows have in the columns which the user's table entries match.
pub(super) struct MatchedValues<'a> {
    /// Each column and its values, as they are written under a `match` in one of the user's files.
    conditions: Vec<&'a Pair>,
    /// The names of all columns that some row has.
    columns: BTreeSet<String>,
    /// For each column in `conditions`, the texts that rows have in it.
    values: BTreeMap<&'a str, BTreeSet<String>>,
}

impl<'a> MatchedValues<'a> {
    pub fn new(pipeline: &'a Pipeline) -> Self {
        // Conditions on the id are skipped. They come from generated lock files, which name thousands of ids.
        let conditions: Vec<_> = pipeline
            .table_conditions()
            .filter(|pair| !pair.key_span.is_shipped() && pair.key != pipeline.dataset.id)
            .collect();
        let values = conditions.iter().map(|pair| (pair.key.as_str(), BTreeSet::new())).collect();
        Self { conditions, columns: BTreeSet::new(), values }
    }

    pub fn add_row(&mut self, row: &Map<String, Value>) {
        if self.conditions.is_empty() {
            return;
        }
        for (column, value) in row {
            if !self.columns.contains(column) {
                self.columns.insert(column.clone());
            }
            if let (Some(values), Some(text)) = (self.values.get_mut(column.as_str()), value.as_str()) {
                values.insert(text.to_owned());
            }
        }
    }

    /// Call this after all rows have been added.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for Pair { key: column, key_span, value } in &self.conditions {
            warnings.extend(misspelling_warning("the column", column, key_span, &self.columns));
            for item in value.items().unwrap_or_default() {
                let Ok(text) = item.text() else { continue };
                let row_values = &self.values[column.as_str()];
                warnings.extend(misspelling_warning(&format!("the {column}"), text, &item.span, row_values));
            }
        }
        warnings
    }
}

/// Returns a warning if `written` is not among the texts `in_rows`, but one of those is nearly the same.
/// `description` says what kind of text it is, such as "the column".
fn misspelling_warning(
    description: &str,
    written: &str,
    span: &Span,
    in_rows: &BTreeSet<String>,
) -> Option<String> {
    if in_rows.contains(written) {
        return None;
    }
    // Texts that differ only in their digits, such as two versions, are different on purpose.
    let without_digits = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "");
    let others: Vec<_> =
        in_rows.iter().filter(|text| without_digits(text) != without_digits(written)).cloned().collect();
    let similar = suggest(written, &others)?;
    Some(format!("{}: no row has {description} `{written}`; did you mean `{similar}`?", span.location()))
}
