//! Finds misspelt names that would otherwise be silently ignored. There are two kinds:
//!
//! - A key that no expression reads, in a lookup table (a part of the pipeline that chooses values for each row).
//! - An unknown dataset column whose name resembles a column that the pipeline reads.

use std::collections::{BTreeSet, HashMap};

use parking_lot::RwLock;
use serde_json::{Map, Value};

use super::run_marks::HAS_RUN;
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes, suggest};
use crate::yaml::Pair;

/// Returns the names that follow `root` in the dotted `paths` that expressions read. For the root `spec`, the path
/// `spec.python` gives `python`. Returns `None` if a path is `root` alone, as for the expression `spec[name]`, because
/// that expression may read any name.
pub(super) fn names_read_from(root: &str, paths: &BTreeSet<String>) -> Option<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    for path in paths {
        let mut parts = path.split('.');
        if parts.next() == Some(root) {
            names.insert(parts.next()?.to_owned());
        }
    }
    Some(names)
}

/// Reports each key of the lookup table `table` that no expression reads. `values` holds the keys and values that the
/// pipeline sets for that table. `paths_read` holds the dotted paths that the pipeline's expressions read.
///
/// Keys from prebake's built-in ("shipped") pipeline files are not checked. Such a key may be unread only because the
/// user's pipeline has replaced the expression that read it. The key [`HAS_RUN`] needs no expression,
/// since the planner reads it.
pub(super) fn check_table_keys<'a>(
    table: &str,
    values: impl Iterator<Item = &'a Pair>,
    paths_read: &BTreeSet<String>,
    mistakes: &Mistakes,
) {
    let Some(keys_read) = names_read_from(table, paths_read) else { return };
    for pair in values.filter(|pair| !pair.key_span.is_shipped()) {
        let key = pair.name();
        if keys_read.contains(key) {
            continue;
        }
        if key != HAS_RUN {
            mistakes
                .add(pair.key_error(format!("nothing reads `{table}.{key}`")).suggest_from(key, &keys_read));
        } else if !pair.value.is_null() {
            mistakes.ok_or_add(pair.value.boolean());
        }
    }
}

/// The dataset columns that a pipeline knows. A column is known if an expression reads it, a lookup table matches on
/// it, or the `dataset` block declares it.
pub(super) struct KnownColumns {
    /// The names of those columns. It is `None` if an expression uses `row` as a whole, because any column may then be
    /// in use.
    names: Option<Vec<String>>,
    /// For each unknown column, the known column that it resembles, if any. This is cached because comparing names is
    /// slow, and all rows have much the same columns.
    similar_names: RwLock<HashMap<String, Option<String>>>,
}

impl KnownColumns {
    pub fn new(names: Option<Vec<String>>) -> Self {
        Self { names, similar_names: RwLock::default() }
    }

    /// Fails if `row` lacks a known column, and has an unknown one with nearly the same name.
    pub fn check_row(&self, row: &Map<String, Value>) -> CheckResult<()> {
        let Some(names) = &self.names else { return Ok(()) };
        for column in row.keys().filter(|column| !names.contains(column)) {
            if let Some(similar) =
                self.similar_name(column, names).filter(|similar| !row.contains_key(similar))
            {
                let message = format!("nothing reads the column `{column}`, and the row has no `{similar}`");
                let note = format!(
                    "if this is no misspelling, declare it with `dataset: {{columns: {{{column}: any}}}}`"
                );
                return Err(Diagnostic::new(message).note(note).help(format!("did you mean `{similar}`?")));
            }
        }
        Ok(())
    }

    /// Checks one entry of the pipeline's `overrides` for `row`. Fails if the entry sets a column that the pipeline
    /// does not read and that `row` does not have. Overriding a column that `row` has is always useful, because
    /// `prebake export` writes the new value to the exported dataset.
    pub fn check_override(&self, pair: &Pair, row: &Map<String, Value>) -> CheckResult<()> {
        let column = pair.name();
        match &self.names {
            Some(names) if !row.contains_key(column) && !names.iter().any(|name| name == column) => Err(pair
                .key_error(format!("nothing reads the column `{column}`"))
                .suggest_from(column, names)),
            _ => Ok(()),
        }
    }

    /// If `column` looks like a misspelling of a name in `names`, returns that name.
    fn similar_name(&self, column: &str, names: &[String]) -> Option<String> {
        if let Some(cached) = self.similar_names.read().get(column) {
            return cached.clone();
        }
        let similar = suggest(column, names).map(str::to_owned);
        self.similar_names.write().insert(column.to_owned(), similar.clone());
        similar
    }
}
