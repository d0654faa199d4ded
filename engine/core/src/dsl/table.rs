//! A table: values that depend on a row's columns. Every matching entry applies, top to bottom.

use std::collections::HashMap;
use std::sync::Mutex;

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use serde_json::{Map, Value};

use super::template::FLOAT_HELP;
use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::{self, Fields, Kind, Node, Pair, Span};

pub(crate) struct Table {
    pub name: String,
    defaults: Node,
    entries: Vec<Entry>,
    /// The columns that a message shows for a row with no entry.
    by: Vec<String>,
    span: Span,
    /// By the indices of the entries that matched.
    merged: Mutex<HashMap<Vec<usize>, Jinja>>,
}

struct Entry {
    /// A column, and the values that it may have.
    conditions: Vec<(String, Vec<String>)>,
    set: Node,
}

impl Table {
    pub fn load(pair: &Pair) -> Checked<Self> {
        let fields = Fields::new(&pair.value, &["file", "by"])?;
        let file = fields.require("file")?;
        let root = yaml::load(file.span.document.origin.sibling(file.text()?), Some(&file.span))?;
        let content = Fields::new(&root, &["defaults", "entries"])?;
        let entries = content.require("entries")?;
        let defaults = Node { kind: Kind::Map(content.pairs("defaults")?.to_vec()), span: root.span.clone() };
        Ok(Self {
            name: pair.key.clone(),
            defaults,
            entries: entries.items()?.iter().map(Entry::read).collect::<Checked<_>>()?,
            by: texts(fields.require("by")?)?,
            span: root.span.narrow("entries"),
            merged: Mutex::default(),
        })
    }

    /// A row needs an entry that names all of the `by` columns.
    pub fn look_up(&self, row: &Map<String, Value>) -> Checked<Jinja> {
        let matching: Vec<usize> =
            (0..self.entries.len()).filter(|&at| self.entries[at].matches(row)).collect();
        if !matching.iter().any(|&at| self.by.iter().all(|column| self.entries[at].names(column))) {
            return Err(self.no_entry(row));
        }
        let mut merged = self.merged.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if let Some(value) = merged.get(&matching) {
            return Ok(value.clone());
        }
        let mut node = self.defaults.clone();
        for &at in &matching {
            yaml::merge(&mut node, &self.entries[at].set)?;
        }
        Ok(merged.entry(matching).or_insert(Jinja::from(Serde(node.value()))).clone())
    }

    fn no_entry(&self, row: &Map<String, Value>) -> Diagnostic {
        let name = &self.name;
        if let Some(column) = self.by.iter().find(|column| !row.contains_key(*column)) {
            return Diagnostic::at(
                &self.span,
                format!("the row has no value in column `{column}`, which selects its `{name}`"),
            );
        }
        let values: Vec<_> = self.by.iter().map(|column| format!("{column} {}", row[column])).collect();
        let diagnostic =
            Diagnostic::at(&self.span, format!("no `{name}` entry matches {}", values.join(", ")));
        if self.by.iter().any(|column| row[column].is_f64()) {
            return diagnostic.help(FLOAT_HELP);
        }
        diagnostic.help("add an entry to the table, or leave the row out with --filter")
    }
}

impl Entry {
    fn read(node: &Node) -> Checked<Self> {
        let fields = Fields::new(node, &["match", "set"])?;
        let conditions =
            fields.require("match")?.pairs()?.iter().map(|pair| Ok((pair.key.clone(), texts(&pair.value)?)));
        Ok(Self {
            conditions: conditions.collect::<Checked<_>>()?,
            set: Node { kind: Kind::Map(fields.pairs("set")?.to_vec()), span: node.span.clone() },
        })
    }

    fn names(&self, column: &str) -> bool {
        self.conditions.iter().any(|(named, _)| named == column)
    }

    fn matches(&self, row: &Map<String, Value>) -> bool {
        self.conditions.iter().all(|(column, allowed)| match row.get(column) {
            Some(Value::String(text)) => allowed.contains(text),
            Some(value) if !value.is_f64() => allowed.contains(&value.to_string()),
            _ => false,
        })
    }
}

fn texts(node: &Node) -> Checked<Vec<String>> {
    node.items()?.iter().map(|item| Ok(item.text()?.to_owned())).collect()
}
