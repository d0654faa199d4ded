//! Finds names that would otherwise be ignored in silence: a table's key that nothing reads, and a dataset's column
//! that is a near miss of one that the pipeline reads.

use std::collections::{BTreeSet, HashMap};
use std::sync::{PoisonError, RwLock};

use serde_json::{Map, Value};

use crate::diagnostic::{Checked, Diagnostic, Mistakes, suggest};
use crate::yaml::Pair;

/// Returns the names that expressions read from `root`, such as `python` for `spec.python`. Returns `None` if one of
/// the dotted `paths` is `root` alone, as in `spec[name]`, since any name may be read then.
pub(super) fn names_read_from(root: &str, paths: &BTreeSet<String>) -> Option<Vec<String>> {
    let mut names = BTreeSet::new();
    for path in paths {
        let mut parts = path.split('.');
        if parts.next() == Some(root) {
            names.insert(parts.next()?.to_owned());
        }
    }
    Some(names.into_iter().collect())
}

/// Reports each of the values for `table` whose key is not among those that expressions `read`.
///
/// A shipped file is not checked, because a user's pipeline may have replaced the expression that read one of its keys.
pub(super) fn check_table_keys<'a>(
    table: &str,
    values: impl Iterator<Item = &'a Pair>,
    read: &[String],
    mistakes: &Mistakes,
) {
    for pair in values.filter(|pair| !pair.key_span.is_shipped()) {
        let key = pair.key.trim_end_matches('+');
        if !read.iter().any(|name| name == key) {
            mistakes.add(pair.key_error(format!("nothing reads `{table}.{key}`")).choices(key, read));
        }
    }
}

/// The columns of a dataset that a pipeline reads, matches or declares.
pub(super) struct KnownColumns {
    /// `None` if an expression takes a whole row, so that every column may be in use.
    names: Option<Vec<String>>,
    /// For each other column that a row had, the known column that it resembles. Comparing names is slow, and all
    /// rows have much the same columns.
    near_misses: RwLock<HashMap<String, Option<String>>>,
}

impl KnownColumns {
    pub fn new(names: Option<Vec<String>>) -> Self {
        Self { names, near_misses: RwLock::default() }
    }

    /// Fails if `row` lacks a known column, and has an unknown one with nearly the same name.
    pub fn check_row(&self, row: &Map<String, Value>) -> Checked<()> {
        let Some(names) = &self.names else { return Ok(()) };
        for column in row.keys().filter(|column| !names.contains(column)) {
            if let Some(meant) = self.near_miss(column, names).filter(|meant| !row.contains_key(meant)) {
                return Err(Diagnostic::new(format!(
                    "nothing reads the column `{column}`, and the row has no `{meant}`"
                ))
                .note(format!(
                    "if it is another column, declare it with `dataset: {{columns: {{{column}: any}}}}`"
                ))
                .help(format!("did you mean `{meant}`?")));
            }
        }
        Ok(())
    }

    /// Fails if an override sets a column that the pipeline does not read. A column that `row` already has is allowed,
    /// because `prebake export` writes its new value.
    pub fn check_override(&self, pair: &Pair, row: &Map<String, Value>) -> Checked<()> {
        let column = pair.key.trim_end_matches('+');
        match &self.names {
            Some(names) if !row.contains_key(column) && !names.iter().any(|name| name == column) => {
                Err(pair.key_error(format!("nothing reads the column `{column}`")).choices(column, names))
            }
            _ => Ok(()),
        }
    }

    fn near_miss(&self, column: &str, names: &[String]) -> Option<String> {
        if let Some(cached) = self.near_misses.read().unwrap_or_else(PoisonError::into_inner).get(column) {
            return cached.clone();
        }
        let meant = suggest(column, names).map(str::to_owned);
        self.near_misses
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(column.to_owned(), meant.clone());
        meant
    }
}
