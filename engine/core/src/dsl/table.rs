//! A pipeline's `tables`. A table gives values that depend on the columns of a row (one task of the dataset), such as
//! the packages for one version of a repository. Each entry has conditions under `match` and values under `set`. All
//! entries that match a row are merged, from top to bottom.

use std::collections::HashMap;

use minijinja::Value as JinjaValue;
use minijinja::value::Serde;
use parking_lot::Mutex;
use serde_json::{Map, Value};

use super::column_condition::ColumnCondition;
use super::fields;
use super::file_chain::check_language_version;
use super::json::scalars_as_text;
use super::run_marks::HAS_RUN;
use super::template::sole_expression;
use super::vars::Vars;
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes};
use crate::source_file::SourceFile;
use crate::span::Span;
use crate::yaml::{self, Fields, Pair, YamlNode, find_pair};

type Columns = Map<String, Value>;

/// An index into [`Table::entries`].
type EntryId = usize;

pub(crate) struct Table {
    pub name: String,
    /// All entries, in the order in which they are merged. The table's `defaults` come first, as entries without
    /// conditions. Entries from the table's separate `file` come before those written in the pipeline itself.
    entries: Vec<Entry>,
    /// The columns under the table's key `by`. A row must match at least one entry that tests all these columns.
    required_columns: Vec<String>,
    /// The values under the table's key `else`. They apply if [`Table::has_required_entry`] is false for a row.
    fallback: Option<Entry>,
    span: Span,
    /// The merged values for each set of matching entries, cached because many rows match the same entries.
    cache: Mutex<HashMap<Vec<EntryId>, JinjaValue>>,
}

struct Entry {
    conditions: Vec<ColumnCondition>,
    /// The entry's `set`, which is always a map.
    values: YamlNode,
}

impl Table {
    /// Reads one table under `tables`, and the table's `file` if it has one.
    pub fn load(table: &Pair, vars: &Vars, mistakes: &Mistakes) -> Self {
        let inline = Fields::new(&table.value, fields::TABLE, mistakes);
        let file = inline.read("file", |name| load_table_file(name, vars)).flatten();
        let in_file = file.as_ref().map(|root| Fields::new(root, fields::TABLE_FILE, mistakes));
        let blocks: Vec<&Fields<'_>> = in_file.iter().chain([&inline]).collect();
        let defaults = blocks.iter().filter_map(|block| block.read("defaults", Entry::unconditional));
        let entries = blocks
            .iter()
            .flat_map(|block| block.items("entries"))
            .filter_map(|node| Entry::read(node, mistakes));
        Self {
            name: table.key.clone(),
            entries: defaults.chain(entries).collect(),
            required_columns: inline.read("by", YamlNode::texts).unwrap_or_default(),
            fallback: inline.read("else", Entry::unconditional),
            span: file.as_ref().map_or_else(|| table.key_span.clone(), |root| root.span.narrow("entries")),
            cache: Mutex::default(),
        }
    }

    /// Returns the conditions of all entries.
    pub(super) fn conditions(&self) -> impl Iterator<Item = &ColumnCondition> {
        self.entries.iter().flat_map(|entry| &entry.conditions)
    }

    /// Returns each key and value that an entry, `defaults` or `else` sets.
    pub fn values(&self) -> impl Iterator<Item = &Pair> {
        self.entries.iter().chain(&self.fallback).flat_map(|entry| entry.values.pairs().unwrap_or_default())
    }

    /// Returns every text that the table sets for `key`, for any row.
    pub fn all_values_of_key<'a>(&'a self, key: &'a str) -> impl Iterator<Item = String> {
        self.values()
            .filter(move |pair| pair.name() == key)
            .flat_map(|pair| scalars_as_text(&pair.value.to_json()))
    }

    /// Guesses how the number in the row's `column` was written. A float loses its trailing zeros, so 1.1 may have been
    /// written as 1.10. Returns the spellings that this table's conditions on `column` accept. Entries that only
    /// mark rows as run are ignored, since a list of the versions that were run does not say which others exist.
    pub fn spellings_of_number(&self, column: &str, row: &Columns) -> Vec<String> {
        let number = &row[column];
        let mut listed = Vec::new();
        for entry in self.entries.iter().filter(|entry| !entry.is_only_a_mark()) {
            let (on_column, on_other_columns): (Vec<_>, Vec<_>) =
                entry.conditions.iter().partition(|condition| condition.column() == column);
            if on_other_columns.iter().all(|condition| condition.holds_for(row)) {
                listed.extend(on_column.into_iter().flat_map(ColumnCondition::listed_values).cloned());
            }
        }
        listed.retain(|text| text.parse().ok() == number.as_f64());
        if !listed.is_empty() || !number.is_f64() || number.to_string().ends_with(".0") {
            return listed;
        }

        // No entry lists the number, but an entry's range of versions may contain it. Try the number with and without a
        // trailing zero. If both spellings match the same entries, this table cannot tell them apart.
        let entries_matching = |spelling: &str| {
            let mut row = row.clone();
            row.insert(column.to_owned(), spelling.into());
            let mut matching = self.matching_entries(&row);
            matching.retain(|&entry| !self.entries[entry].is_only_a_mark());
            matching
        };
        let mut spellings = vec![number.to_string(), format!("{number}0")];
        if entries_matching(&spellings[0]) == entries_matching(&spellings[1]) {
            return Vec::new();
        }
        spellings.retain(|spelling| {
            entries_matching(spelling).iter().any(|&entry| self.entries[entry].has_condition_on(column))
        });
        spellings
    }

    fn matching_entries(&self, row: &Columns) -> Vec<EntryId> {
        let matches = |entry: &Entry| entry.conditions.iter().all(|condition| condition.holds_for(row));
        (0..self.entries.len()).filter(|&entry| matches(&self.entries[entry])).collect()
    }

    /// Whether one of the `matching` entries has a condition on every required column.
    fn has_required_entry(&self, matching: &[EntryId]) -> bool {
        let is_specific =
            |entry: &Entry| self.required_columns.iter().all(|column| entry.has_condition_on(column));
        self.required_columns.is_empty() || matching.iter().any(|&entry| is_specific(&self.entries[entry]))
    }

    /// Returns the table's values for `row` as YAML nodes, which keep their positions in the source files.
    /// `row_override` holds the values under `overrides.ROW_ID.TABLE_NAME`. If given, it is merged last, and the
    /// table's `else` is not applied.
    pub fn merged_yaml(&self, row: &Columns, row_override: Option<&YamlNode>) -> CheckResult<YamlNode> {
        let matching = self.matching_entries(row);
        let mut merged = YamlNode::map(Vec::new(), &self.span);
        for &entry in &matching {
            yaml::merge(&mut merged, &self.entries[entry].values)?;
        }
        if let Some(values) = row_override {
            yaml::merge(&mut merged, values)?;
        } else if let Some(fallback) = &self.fallback
            && !self.has_required_entry(&matching)
        {
            yaml::merge(&mut merged, &fallback.values)?;
        }
        Ok(merged)
    }

    /// Returns the row's values as the map that expressions read. Fails if the row has no override, the table
    /// has no `else`, and no matching entry has a condition on every required column.
    pub fn look_up(&self, row: &Columns, row_override: Option<&YamlNode>) -> CheckResult<JinjaValue> {
        let merge_values = || Ok(JinjaValue::from(Serde(self.merged_yaml(row, row_override)?.to_json())));
        if row_override.is_some() {
            return merge_values();
        }
        let matching = self.matching_entries(row);
        if self.fallback.is_none() && !self.has_required_entry(&matching) {
            return Err(self.no_entry_error(row));
        }
        let mut cache = self.cache.lock();
        match cache.get(&matching) {
            Some(values) => Ok(values.clone()),
            None => Ok(cache.entry(matching).or_insert(merge_values()?).clone()),
        }
    }

    fn no_entry_error(&self, row: &Columns) -> Diagnostic {
        let name = &self.name;
        if let Some(column) = self.required_columns.iter().find(|column| !row.contains_key(*column)) {
            let message = format!("the row has no value in column `{column}`, which selects its `{name}`");
            return Diagnostic::at(&self.span, message);
        }
        let values: Vec<_> = self
            .required_columns
            .iter()
            .map(|column| format!("{column} {:.80}", row[column].to_string()))
            .collect();
        Diagnostic::at(&self.span, format!("no `{name}` entry matches {}", values.join(", ")))
            .help("add an entry to the table, or leave the row out with --filter")
    }
}

impl Entry {
    fn unconditional(values: &YamlNode) -> CheckResult<Self> {
        Ok(Self { conditions: Vec::new(), values: YamlNode::map(values.pairs()?.to_vec(), &values.span) })
    }

    fn read(node: &YamlNode, mistakes: &Mistakes) -> Option<Self> {
        let keys = Fields::new(node, fields::ENTRY, mistakes);
        keys.require("match")?;
        let conditions =
            keys.pairs("match").iter().filter_map(|pair| ColumnCondition::read(pair, mistakes)).collect();
        Some(Self { conditions, values: YamlNode::map(keys.pairs("set").to_vec(), &node.span) })
    }

    /// Whether the entry sets [`HAS_RUN`] and nothing else.
    fn is_only_a_mark(&self) -> bool {
        matches!(self.values.pairs(), Ok([pair]) if pair.key == HAS_RUN)
    }

    fn has_condition_on(&self, column: &str) -> bool {
        self.conditions.iter().any(|condition| condition.column() == column)
    }
}

/// Loads the file that a table's `file` names. Returns `None` if `file` is a variable that holds no path.
fn load_table_file(name: &YamlNode, vars: &Vars) -> CheckResult<Option<YamlNode>> {
    let Some(file) = resolve_table_file(name, vars)? else { return Ok(None) };
    let root = yaml::load(file, Some(&name.span))?;
    check_language_version(&root)?;
    Ok(Some(root))
}

/// Returns the file that a table's key `file` names, either directly or through a variable. A path in a YAML file is
/// relative to that YAML file. A path from `--set` is relative to the working directory.
fn resolve_table_file(name: &YamlNode, vars: &Vars) -> CheckResult<Option<SourceFile>> {
    let Some(expression) = sole_expression(name) else {
        return Ok(Some(name.span.document.file.sibling(name.text()?)));
    };
    let Some(variable) = expression.strip_prefix("vars.").and_then(|name| find_pair(&vars.declared, name))
    else {
        return Err(name.error("`file` is a path, or one of the variables, as in ${{ vars.NAME }}"));
    };
    let (path, written_in) = match vars.command_line_value(&variable.key) {
        Some(path) => (path.clone(), &SourceFile::on_disk("")),
        None => (variable.value.to_json(), &variable.value.span.document.file),
    };
    Ok(path.as_str().filter(|path| !path.is_empty()).map(|path| written_in.sibling(path)))
}
