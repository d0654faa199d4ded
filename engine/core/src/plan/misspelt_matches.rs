//! Warns of misspellings in a pipeline's lookup tables. Each entry of a table has a `match`, which lists columns and
//! the values that a row must have in them. A misspelt column or value makes the entry match no row.
//!
//! This is a warning and not an error, because one table may serve several datasets. Such a table has entries that
//! rightly match no row of the current dataset.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};

use crate::diagnostic::suggest;
use crate::dsl::Pipeline;
use crate::span::Span;
use crate::yaml::Pair;

/// The search for misspellings stops after this many comparisons, which are slow. A generated table may have thousands
/// of unmatched values, and each would be compared with the values of thousands of rows.
const MAX_COMPARISONS: usize = 100_000;

/// Collects the values that the rows have in each column that a `match` mentions.
pub(super) struct MatchSpellChecker<'a> {
    /// The conditions under each `match` in the user's files. A condition is a column's name and its accepted values.
    conditions: Vec<&'a Pair>,
    /// The names of all columns that some row has.
    columns: BTreeSet<String>,
    /// For each column in `conditions`, the texts that rows have in it.
    values: BTreeMap<&'a str, BTreeSet<String>>,
}

impl<'a> MatchSpellChecker<'a> {
    pub fn new(pipeline: &'a Pipeline) -> Self {
        // Conditions in built-in ("shipped") files are skipped. So are conditions on the column of row ids, because
        // generated files that pin package versions have thousands of those.
        let conditions: Vec<_> = pipeline
            .table_conditions()
            .filter(|pair| !pair.key_span.is_shipped() && pair.key != pipeline.dataset.id_column)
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

    /// Returns a warning for each column or value that no row has, but that resembles one that a row has. Call this
    /// after all rows have been added.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut comparisons = 0;
        let mut check = |description: &str, written: &str, span: &Span, in_rows: &BTreeSet<String>| {
            if in_rows.contains(written) {
                return;
            }
            comparisons += in_rows.len();
            if comparisons <= MAX_COMPARISONS
                && let Some(similar) = similar_text(written, in_rows)
            {
                let location = span.location();
                warnings.push(format!(
                    "{location}: no row has the {description} `{written}`; did you mean `{similar}`?"
                ));
            }
        };
        for Pair { key: column, key_span, value } in &self.conditions {
            check("column", column, key_span, &self.columns);
            for item in value.items().unwrap_or_default() {
                let Ok(text) = item.text() else { continue };
                check(column, text, &item.span, &self.values[column.as_str()]);
            }
        }
        warnings
    }
}

/// Returns the one of `candidates` that `written` may be a misspelling of.
fn similar_text(written: &str, candidates: &BTreeSet<String>) -> Option<String> {
    // Texts that differ only in their digits, such as two versions, are different on purpose.
    let without_digits = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "");
    let letters = without_digits(written);
    let others: Vec<_> = candidates.iter().filter(|text| without_digits(text) != letters).cloned().collect();
    suggest(written, &others).map(str::to_owned)
}
