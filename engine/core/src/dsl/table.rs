//! A table: values that depend on a row's columns. Every matching entry applies, top to bottom.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use serde_json::{Map, Value};

use super::condition::ColumnCondition;
use super::keys;
use super::params::whole_expression;
use super::template::texts_in;
use super::vars::Vars;
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::source_file::SourceFile;
use crate::yaml::{self, Fields, Node, Pair, Span};

type Columns = Map<String, Value>;

pub(crate) struct Table {
    pub name: String,
    /// The file's and the pipeline's defaults, which are entries for all rows, come first.
    entries: Vec<Entry>,
    by: Vec<String>,
    /// For a row that no entry names by all of `by`.
    otherwise: Option<Entry>,
    span: Span,
    /// By the indices of the entries that matched.
    merged: Mutex<HashMap<Vec<usize>, Jinja>>,
}

struct Entry {
    conditions: Vec<ColumnCondition>,
    set: Node,
}

impl Table {
    pub fn load(pair: &Pair, vars: &Vars, mistakes: &Mistakes) -> Self {
        let own = Fields::new(&pair.value, keys::TABLE, mistakes);
        let load =
            |file: &Node| origin(file, vars)?.map(|origin| yaml::load(origin, Some(&file.span))).transpose();
        let file =
            own.read("file", load).flatten().filter(|root| mistakes.ok(super::check_schema(root)).is_some());
        let in_file = file.as_ref().map(|root| Fields::new(root, keys::TABLE_FILE, mistakes));
        let parts = || in_file.iter().chain([&own]);
        let defaults = parts().filter_map(|part| part.read("defaults", Entry::for_all));
        let entries =
            parts().flat_map(|part| part.items("entries")).filter_map(|node| Entry::read(node, mistakes));
        Self {
            name: pair.key.clone(),
            entries: defaults.chain(entries).collect(),
            by: own.read("by", Node::texts).unwrap_or_default(),
            otherwise: own.read("else", Entry::for_all),
            span: file.as_ref().map_or_else(|| pair.key_span.clone(), |root| root.span.narrow("entries")),
            merged: Mutex::default(),
        }
    }

    /// Returns what all entries ask of columns.
    pub(super) fn conditions(&self) -> impl Iterator<Item = &ColumnCondition> {
        self.entries.iter().flat_map(|entry| &entry.conditions)
    }

    /// Returns each key and value that an entry, `defaults` or `else` sets.
    pub fn values(&self) -> impl Iterator<Item = &Pair> {
        self.entries.iter().chain(&self.otherwise).flat_map(|entry| entry.set.pairs().unwrap_or_default())
    }

    /// Returns the texts that the number in the row's `column` may stand for, as far as this table can tell. A float
    /// has lost its final zeros, so 1.1 may have been written as 1.10.
    pub fn spellings(&self, column: &str, row: &Columns) -> Vec<String> {
        let number = &row[column];
        let mut listed = Vec::new();
        for entry in &self.entries {
            let (on_column, others): (Vec<_>, Vec<_>) =
                entry.conditions.iter().partition(|condition| condition.column() == column);
            if others.iter().all(|condition| condition.holds_for(row)) {
                listed.extend(on_column.into_iter().flat_map(ColumnCondition::listed_values).cloned());
            }
        }
        listed.retain(|text| text.parse().ok() == number.as_f64());
        if !listed.is_empty() || !number.is_f64() || number.to_string().ends_with(".0") {
            return listed;
        }

        // No entry lists the number, but ranges may hold it. They tell nothing if both spellings select the same entries.
        let candidates = [number.to_string(), format!("{number}0")].map(|text| {
            let mut row = row.clone();
            row.insert(column.to_owned(), text.as_str().into());
            (text, self.matching(&row))
        });
        if candidates[0].1 == candidates[1].1 {
            return Vec::new();
        }
        let asks_about_column = |index: &usize| {
            self.entries[*index].conditions.iter().any(|condition| condition.column() == column)
        };
        let in_a_range =
            candidates.into_iter().filter(|(_, matching)| matching.iter().any(asks_about_column));
        in_a_range.map(|(text, _)| text).collect()
    }

    /// Every text that an entry gives for `key`.
    pub fn texts_of<'a>(&'a self, key: &'a str) -> impl Iterator<Item = String> {
        let pairs = self.entries.iter().flat_map(|entry| entry.set.pairs().unwrap_or_default());
        pairs
            .filter(move |pair| pair.key.trim_end_matches('+') == key)
            .flat_map(|pair| texts_in(&pair.value.value()))
    }

    fn knows(&self, matching: &[usize]) -> bool {
        let names_all = |at: &usize| {
            self.by.iter().all(|column| {
                self.entries[*at].conditions.iter().any(|condition| condition.column() == column)
            })
        };
        self.by.is_empty() || matching.iter().any(names_all)
    }

    fn matching(&self, row: &Columns) -> Vec<usize> {
        let matches = |entry: &Entry| entry.conditions.iter().all(|condition| condition.holds_for(row));
        (0..self.entries.len()).filter(|&at| matches(&self.entries[at])).collect()
    }

    /// The row's values, each with its place.
    pub fn node(&self, row: &Columns, own: Option<&Node>) -> Checked<Node> {
        let mut node = Node::map(Vec::new(), &self.span);
        let matching = self.matching(row);
        let otherwise = self.otherwise.as_ref().filter(|_| own.is_none() && !self.knows(&matching));
        let entries = matching.iter().map(|at| &self.entries[*at]).chain(otherwise);
        for set in entries.map(|entry| &entry.set).chain(own) {
            yaml::merge(&mut node, set)?;
        }
        Ok(node)
    }

    /// Without an `else`, a row needs values of its `own`, or an entry that names all of the `by` columns.
    pub fn look_up(&self, row: &Columns, own: Option<&Node>) -> Checked<Jinja> {
        let value = || Ok(Jinja::from(Serde(self.node(row, own)?.value())));
        let matching = self.matching(row);
        if own.is_some() {
            return value();
        } else if self.otherwise.is_none() && !self.knows(&matching) {
            return Err(self.no_entry(row));
        }
        let mut merged = self.merged.lock().unwrap_or_else(PoisonError::into_inner);
        match merged.get(&matching) {
            Some(value) => Ok(value.clone()),
            None => Ok(merged.entry(matching).or_insert(value()?).clone()),
        }
    }

    fn no_entry(&self, row: &Columns) -> Diagnostic {
        let name = &self.name;
        if let Some(column) = self.by.iter().find(|column| !row.contains_key(*column)) {
            return Diagnostic::at(
                &self.span,
                format!("the row has no value in column `{column}`, which selects its `{name}`"),
            );
        }
        let values: Vec<_> =
            self.by.iter().map(|column| format!("{column} {:.80}", row[column].to_string())).collect();
        Diagnostic::at(&self.span, format!("no `{name}` entry matches {}", values.join(", ")))
            .help("add an entry to the table, or leave the row out with --filter")
    }
}

impl Entry {
    fn for_all(set: &Node) -> Checked<Self> {
        Ok(Self { conditions: Vec::new(), set: Node::map(set.pairs()?.to_vec(), &set.span) })
    }

    fn read(node: &Node, mistakes: &Mistakes) -> Option<Self> {
        let fields = Fields::new(node, keys::ENTRY, mistakes);
        fields.require("match")?;
        let conditions =
            fields.pairs("match").iter().filter_map(|pair| ColumnCondition::read(pair, mistakes));
        Some(Self {
            conditions: conditions.collect(),
            set: Node::map(fields.pairs("set").to_vec(), &node.span),
        })
    }
}

/// A file beside the pipeline, or the one that a variable names, if it names any.
fn origin(file: &Node, vars: &Vars) -> Checked<Option<SourceFile>> {
    let Some(expression) = whole_expression(file) else {
        return Ok(Some(file.span.document.origin.sibling(file.text()?)));
    };
    let name = expression.strip_prefix("vars.");
    let Some(declared) = vars.declared.iter().find(|pair| Some(pair.key.as_str()) == name) else {
        return Err(file.error("`file` is a path, or one of the variables, as in ${{ vars.NAME }}"));
    };
    let (path, beside) = match vars.set.iter().rfind(|(set, _)| *set == declared.key) {
        Some((_, value)) => (value.clone(), &SourceFile::file("")),
        None => (declared.value.value(), &declared.value.span.document.origin),
    };
    Ok(path.as_str().filter(|path| !path.is_empty()).map(|path| beside.sibling(path)))
}
