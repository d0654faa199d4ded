//! Warns of a table's entry that matches no row because a column or a value under its `match` is misspelt.
//!
//! It is only a warning, since one table may serve several datasets, and then has entries that match no row of this one.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};

use crate::diagnostic::suggest;
use crate::dsl::Pipeline;
use crate::yaml::{Pair, Span};

/// Collects what the rows hold in the columns that the user's entries match.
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
        // A lock file names thousands of ids, and no person wrote it.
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

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for Pair { key: column, key_span, value } in &self.conditions {
            warnings.extend(misspelling("the column", column, key_span, &self.columns));
            for item in value.items().unwrap_or_default() {
                let Ok(text) = item.text() else { continue };
                warnings.extend(misspelling(
                    &format!("the {column}"),
                    text,
                    &item.span,
                    &self.values[column.as_str()],
                ));
            }
        }
        warnings
    }
}

/// Returns a warning if `written` is not among the texts that are `present`, but one of them is nearly the same.
fn misspelling(what: &str, written: &str, span: &Span, present: &BTreeSet<String>) -> Option<String> {
    if present.contains(written) {
        return None;
    }
    // Texts that differ only in their digits, such as two versions, are different on purpose.
    let without_digits = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "");
    let others: Vec<_> =
        present.iter().filter(|text| without_digits(text) != without_digits(written)).cloned().collect();
    let meant = suggest(written, &others)?;
    Some(format!("{}: no row has {what} `{written}`; did you mean `{meant}`?", span.place()))
}
