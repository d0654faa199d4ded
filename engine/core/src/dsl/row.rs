//! A row as the pipeline sees it.

use std::collections::BTreeMap;
use std::sync::Arc;

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use prebake_api::{Registry, Row};
use serde_json::{Map, Value};

use super::Pipeline;
use super::columns::spell;
use super::overrides::changed;
use super::scope::{MAX_BYTES, Scope};
use super::template::weight;
use crate::diagnostic::{Checked, Diagnostic};
use crate::key::Key;
use crate::row_digest::ColumnHashes;
use crate::row_id;
use crate::yaml::Node;

#[derive(Clone)]
pub(crate) struct DataRow {
    pub id: String,
    pub columns: Arc<Map<String, Value>>,
    hashes: ColumnHashes,
    /// What was changed for this row alone, by the dataset's own names.
    pub changes: Map<String, Value>,
    /// Its file, and where in it.
    pub place: String,
    pub warning: Option<String>,
}

impl DataRow {
    pub fn blame(&self, mistake: Diagnostic) -> Diagnostic {
        mistake.in_row(&self.id, &self.place)
    }

    /// The hash of the columns that were not changed for this row.
    pub fn digest(&self) -> Key {
        self.hashes.digest(&self.changes)
    }

    /// A null takes the column away.
    pub fn change(&mut self, column: &str, value: Value, pipeline: &Pipeline) {
        self.changes.insert(pipeline.dataset.own_name(column).to_owned(), value.clone());
        let columns = Arc::make_mut(&mut self.columns);
        if value.is_null() {
            columns.remove(column)
        } else {
            columns.insert(column.to_owned(), value)
        };
    }
}

/// The id of a row, which names a folder and the files in it.
pub(crate) fn id_of(Row { columns, place, .. }: &Row, column: &str) -> Checked<String> {
    let mistake = |problem: String| Diagnostic::new(format!("{place}: {problem}"));
    let id = match columns.get(column).filter(|id| !id.is_null()) {
        Some(Value::String(id)) => id.clone(),
        Some(Value::Number(id)) => id.to_string(),
        Some(other) => {
            return Err(mistake(format!("the id in `{column}` must be text, not {:.80}", other.to_string())));
        }
        None => {
            let present: Vec<_> = columns.keys().take(40).map(|name| format!("{name:.60}")).collect();
            let mistake = mistake(format!("the row has no value in column `{column}`, its id"));
            return Err(mistake
                .note(format!("its columns are: {}", present.join(", ")))
                .help("`prebake init --dataset …` writes a pipeline for other columns"));
        }
    };
    if !row_id::is_plain(&id) {
        return Err(
            mistake(format!("the id {:?} cannot name a folder", format!("{id:.210}"))).help(row_id::RULE)
        );
    }
    if row_id::is_reserved(&id) {
        return Err(mistake(format!(
            "the id `{id}` is the name of one of prebake's files in the output folder"
        ))
        .help("give the row another id"));
    }
    Ok(id)
}

impl Pipeline {
    /// The row with its id. If its columns cannot be read, that matters only once it is selected.
    pub(crate) fn receive(&self, mut row: Row, registry: &Registry) -> Checked<(DataRow, Checked<()>)> {
        let hashes = ColumnHashes::of(&row);
        let changes = self.numbers_kept_as_text(&row);
        self.dataset.rename(&mut row.columns);
        let id = id_of(&row, &self.dataset.id)?;
        let checked = self.known_columns.check_row(&row.columns);
        let filled = self.dataset.fill_in(&mut row.columns).and(checked);
        let mut row =
            DataRow { id, columns: Arc::new(row.columns), hashes, changes, place: row.place, warning: None };
        let sound =
            filled.and_then(|()| self.apply_overrides(&mut row)).and_then(|()| self.spell_numbers(&mut row));
        let read = self.dataset.apply_reader(Arc::make_mut(&mut row.columns), registry);
        let sound = sound.and(read).and_then(|()| self.derive(&mut row));
        Ok((row, sound))
    }

    /// In a column of text, `1.10` is not a number. Noting that as a change makes it text in exports too.
    fn numbers_kept_as_text(&self, row: &Row) -> Map<String, Value> {
        let mut changes = Map::new();
        for column in self.text_columns.iter().chain([&self.dataset.id]) {
            let name = self.dataset.own_name(column);
            if row.numbers.get(name).is_some_and(Value::is_number)
                && let Some(text) = row.columns.get(name)
            {
                changes.insert(name.to_owned(), text.clone());
            }
        }
        changes
    }

    fn apply_overrides(&self, row: &mut DataRow) -> Checked<()> {
        for pair in self.overridden(&row.id, "row").map_or(Ok(&[][..]), Node::pairs)? {
            self.known_columns.check_override(pair, &row.columns)?;
            let (column, value) = changed(pair, &row.columns)?;
            if column == self.dataset.id {
                return Err(Diagnostic::at(&pair.key_span, "a row's id cannot be changed"));
            }
            row.change(column, value, self);
        }
        Ok(())
    }

    fn derive(&self, row: &mut DataRow) -> Checked<()> {
        for (column, template) in &self.dataset.derived {
            let value = template.render(&self.row_scope(row))?;
            Arc::make_mut(&mut row.columns).insert(column.clone(), value);
        }
        Ok(())
    }

    fn spell_numbers(&self, row: &mut DataRow) -> Checked<()> {
        for column in &self.text_columns {
            if row.columns.get(column).is_some_and(Value::is_number) {
                let declared = self
                    .dataset
                    .texts
                    .iter()
                    .filter(|(name, _)| name == column)
                    .flat_map(|(_, spellings)| spellings);
                let spellings: Vec<_> = declared
                    .cloned()
                    .chain(self.tables.iter().flat_map(|table| table.spellings(column, &row.columns)))
                    .collect();
                let warning = spell(Arc::make_mut(&mut row.columns), column, &spellings)?;
                row.warning = row.warning.take().or(warning);
            }
        }
        Ok(())
    }

    /// Whether the dataset's `where` lets the row in.
    pub(crate) fn admits(&self, row: &DataRow) -> Checked<bool> {
        self.dataset.condition.as_ref().map_or(Ok(true), |condition| condition.test(&self.row_scope(row)))
    }

    fn row_scope(&self, row: &DataRow) -> Scope {
        Scope::new(row.columns.clone(), &self.vars.jinja)
    }

    /// All that the expressions of one row can see.
    pub(crate) fn scope(&self, row: &DataRow) -> Checked<Scope> {
        let mut scope = self.row_scope(row);
        for table in &self.tables {
            scope =
                scope.with(&table.name, table.look_up(&row.columns, self.overridden(&row.id, &table.name))?);
        }
        let (mut lets, mut room) = (BTreeMap::new(), MAX_BYTES / 4);
        for (pair, template) in &self.lets {
            let value = template.render(&scope)?;
            room = room.checked_sub(weight(&value)).ok_or_else(|| {
                pair.value.error(format!("the values in `let` are over {} MiB", MAX_BYTES >> 22))
            })?;
            lets.insert(pair.key.as_str(), Jinja::from(Serde(value)));
            scope = scope.with("let", Jinja::from_pairs(lets.clone()));
        }
        Ok(scope)
    }
}
