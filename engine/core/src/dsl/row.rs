//! Prepares a dataset's row (one task) for a pipeline: finds its id, cleans up its columns, and works out the values
//! that the row's expressions can read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use minijinja::Value as JinjaValue;
use minijinja::value::Serde;
use prebake_api::{Registry, Row};
use serde_json::{Map, Value};

use super::Pipeline;
use super::jinja::MAX_VALUE_BYTES;
use super::json::{FLOAT_COLUMN_HINT, approximate_bytes};
use super::overrides::overridden_value;
use super::scope::Scope;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::ids::StepId;
use crate::key::Key;
use crate::row_digest::ColumnHashes;
use crate::row_id;

/// The most memory that the values of the pipeline's named expressions (`let`) may take together for one row.
const MAX_LET_BYTES: usize = MAX_VALUE_BYTES / 4;

/// A dataset row, as changed by two blocks of the pipeline: `dataset`, which applies to all rows, and `overrides`,
/// which applies to individual rows.
#[derive(Clone)]
pub(crate) struct PipelineRow {
    pub id: String,
    pub columns: Arc<Map<String, Value>>,
    /// The hashes of the columns as the dataset has them.
    original_hashes: ColumnHashes,
    /// The columns whose values differ from the dataset's, with their new values. The keys are the columns' names in
    /// the dataset, before any `rename`. `prebake export` writes these values when it saves the rows as a new dataset.
    pub changes: Map<String, Value>,
    /// The file's own spelling of each column that it spells differently than the pipeline, as `PATCH` for `patch`.
    spellings_in_file: BTreeMap<String, String>,
    /// The row's file and its position in that file.
    pub location: String,
    pub warning: Option<String>,
}

/// The result of [`Pipeline::prepare_row`].
pub(crate) struct PreparedRow {
    pub row: PipelineRow,
    /// The first mistake in the row's columns. It is reported only if the row is selected for the run, so that the user
    /// can avoid the error by filtering the row out.
    pub mistake: Option<Diagnostic>,
}

impl PipelineRow {
    /// Returns a hash of the row's original values in the dataset. The columns in `changes` are left out.
    pub fn digest(&self) -> Key {
        self.original_hashes.digest(&self.changes)
    }

    /// Sets a column, and records that in `changes`. A null removes the column.
    pub fn set_column(&mut self, column: &str, value: Value, pipeline: &Pipeline) {
        self.record_change(pipeline.dataset.name_in_dataset(column), value.clone());
        if value.is_null() {
            self.columns_mut().remove(column);
        } else {
            self.columns_mut().insert(column.to_owned(), value);
        }
    }

    /// Adds to `changes`. `name` is the column's name before any `rename`.
    fn record_change(&mut self, name: &str, value: Value) {
        self.changes.insert(self.spellings_in_file.get(name).map_or(name, String::as_str).to_owned(), value);
    }

    fn columns_mut(&mut self) -> &mut Map<String, Value> {
        Arc::make_mut(&mut self.columns)
    }
}

/// Returns the id that `row` has in `column`. Fails unless the id is usable as a folder name, because each row gets a
/// subfolder of the run's output folder.
pub(crate) fn id_of(row: &Row, column: &str) -> CheckResult<String> {
    let mistake = |problem: String| Diagnostic::new(format!("{}: {problem}", row.position_in_file));
    let id = match row.columns.get(column) {
        Some(Value::String(id)) => id.clone(),
        Some(Value::Number(id)) => id.to_string(),
        Some(Value::Null) | None => {
            let names: Vec<_> = row.columns.keys().take(40).map(|name| format!("{name:.60}")).collect();
            return Err(mistake(format!("the row has no value in column `{column}`, its id"))
                .note(format!("its columns are: {}", names.join(", ")))
                .help("`prebake init --dataset …` writes a pipeline for other columns"));
        }
        Some(other) => {
            return Err(mistake(format!("the id in `{column}` must be text, not {:.80}", other.to_string())));
        }
    };
    if !row_id::is_valid(&id) {
        let shortened = format!("{id:.210}");
        return Err(mistake(format!("the id {shortened:?} cannot name a folder")).help(row_id::VALID_ID_HELP));
    }
    if row_id::is_reserved(&id) {
        let problem = format!("the id `{id}` is the name of one of prebake's files in the output folder");
        return Err(mistake(problem).help("give the row another id"));
    }
    Ok(id)
}

/// Fails if one of `columns` holds text that is not Unicode. A step would get other text than the dataset has.
fn check_text(row: &Row, columns: &[&str]) -> CheckResult<()> {
    let Some(column) = columns.iter().find(|column| row.has_invalid_text(column)) else { return Ok(()) };
    Err(Diagnostic::new(format!("column `{column}` holds a lone surrogate, or bytes that are not UTF-8"))
        .help("a column that the pipeline reads must be Unicode: correct it, or leave the row out with --filter"))
}

impl Pipeline {
    /// Applies the `dataset` block and `overrides` to a row. Fails only if the row has no usable id.
    pub(crate) fn prepare_row(&self, mut row: Row, registry: &Registry) -> CheckResult<PreparedRow> {
        let original_hashes = ColumnHashes::of(&row);
        let dataset_columns: Vec<_> = self.dataset_columns.iter().map(String::as_str).collect();
        let spellings_in_file = row.respell_columns(&dataset_columns);
        let text_check = check_text(&row, &dataset_columns);
        let numbers_as_text = self.numbers_kept_as_text(&row);
        row.columns.retain(|_, value| !value.is_null());
        self.dataset.rename_columns(&mut row.columns);
        let id = id_of(&row, &self.dataset.id_column)?;
        let columns = Arc::new(row.columns);
        let mut row = PipelineRow {
            id,
            columns,
            original_hashes,
            changes: Map::new(),
            spellings_in_file,
            location: row.position_in_file,
            warning: None,
        };
        for (name, text) in numbers_as_text {
            row.record_change(&name, text);
        }

        let cleaned = text_check.and(self.clean_columns(&mut row));
        // `apply_reader` runs the dataset's reader, a plugin that adds columns. The reader runs even if cleaning
        // failed, because the `where` condition may need the added columns to filter this row out.
        let reader_result = self.dataset.apply_reader(row.columns_mut(), registry);
        let mistake = cleaned.and(reader_result).and_then(|()| self.derive_columns(&mut row)).err();
        Ok(PreparedRow { row, mistake })
    }

    /// Returns the columns whose number, such as `1.10`, was read as text to keep its spelling. Only the text columns
    /// and the id column are checked. The caller records the result in [`PipelineRow::changes`], so that
    /// `prebake export` writes text too.
    fn numbers_kept_as_text(&self, row: &Row) -> Map<String, Value> {
        let mut changes = Map::new();
        for column in self.text_columns.iter().chain([&self.dataset.id_column]) {
            let name = self.dataset.name_in_dataset(column);
            let is_number_in_file = row.columns_for_export.get(name).is_some_and(Value::is_number);
            if is_number_in_file && let Some(text) = row.columns.get(name) {
                changes.insert(name.to_owned(), text.clone());
            }
        }
        changes
    }

    /// Applies the defaults, the declared column types and the row's override.
    fn clean_columns(&self, row: &mut PipelineRow) -> CheckResult<()> {
        // The row is checked for misspelt column names first. Once a default fills the correctly spelt column, the
        // misspelling cannot be seen.
        let name_check = self.known_columns.check_row(&row.columns);
        self.dataset.apply_defaults(row.columns_mut());
        self.dataset.parse_lists(row.columns_mut())?;
        name_check?;
        for change in self.overridden_columns(&row.id) {
            self.known_columns.check_override(change, &row.columns)?;
            let value = overridden_value(change, &row.columns)?;
            if change.name() == self.dataset.id_column {
                return Err(change.key_error("a row's id cannot be changed"));
            }
            row.set_column(change.name(), value, self);
        }
        for column in &self.text_columns {
            self.convert_number_to_text(row, column)?;
        }
        Ok(())
    }

    /// Replaces a number in a text column with the text that it was written as. A float has lost its trailing zeros, so
    /// 3.1 may have been `3.10`. The spelling is chosen from the values that the `dataset` block and the pipeline's
    /// lookup tables list for the column.
    fn convert_number_to_text(&self, row: &mut PipelineRow, column: &str) -> CheckResult<()> {
        let Some(Value::Number(number)) = row.columns.get(column) else { return Ok(()) };
        let declared = self.dataset.text_columns.get(column).into_iter().flatten().cloned();
        let in_tables = self.tables.iter().flat_map(|table| table.spellings_of_number(column, &row.columns));
        let mut spellings: BTreeSet<String> =
            declared.chain(in_tables).filter(|text| text.parse().ok() == number.as_f64()).collect();
        let digits = number.to_string();
        let text = match (spellings.pop_first(), spellings.pop_first()) {
            (Some(first), Some(second)) => {
                let message = format!(
                    "column `{column}` holds the number {digits}, which may stand for {first} or {second}"
                );
                return Err(Diagnostic::new(message).help(FLOAT_COLUMN_HINT));
            }
            (Some(only), None) => only,
            (None, _) => {
                if number.is_f64() && !digits.ends_with(".0") {
                    row.warning.get_or_insert(format!(
                        "column `{column}` holds the float {digits}, which is read as that text but may have been {digits}0"
                    ));
                }
                digits
            }
        };
        row.columns_mut().insert(column.to_owned(), text.into());
        Ok(())
    }

    fn derive_columns(&self, row: &mut PipelineRow) -> CheckResult<()> {
        for column in &self.dataset.derived_columns {
            let value = column.template.render(&self.scope_of_columns(row))?;
            row.columns_mut().insert(column.name.clone(), value);
        }
        Ok(())
    }

    /// Returns the steps whose `tell_apart_by` column is empty in `row`. A step's `tell_apart_by` names a column, such
    /// as `image_name`, whose value is part of the path that the step writes to. The planner may fill an empty column
    /// with a generated value, so that two rows do not write different files to one path.
    pub(crate) fn steps_with_empty_tell_apart_column(&self, row: &PipelineRow) -> Vec<StepId> {
        let is_empty = |column: &String| row.columns.get(column).is_none_or(|value| value == "");
        self.steps
            .keys()
            .filter(|&step| self.steps[step].tell_apart_by.as_ref().is_some_and(is_empty))
            .collect()
    }

    /// Whether the row meets the `where` of the `dataset` block.
    pub(crate) fn passes_where(&self, row: &PipelineRow) -> CheckResult<bool> {
        self.dataset
            .condition
            .as_ref()
            .map_or(Ok(true), |condition| condition.is_true(&self.scope_of_columns(row)))
    }

    /// Returns the scope of the expressions in the `dataset` block, which has only `row` and `vars`.
    fn scope_of_columns(&self, row: &PipelineRow) -> Scope {
        Scope::new(row.columns.clone(), &self.vars.jinja_values)
    }

    /// Returns the scope of the expressions in the steps, which has `row`, `vars`, each table and `let`.
    pub(crate) fn scope_of_steps(&self, row: &PipelineRow) -> CheckResult<Scope> {
        let mut scope = self.scope_of_columns(row);
        for table in &self.tables {
            let values = table.look_up(&row.columns, self.override_section(&row.id, &table.name))?;
            scope = scope.with(&table.name, values);
        }
        let mut let_values = BTreeMap::new();
        let mut let_bytes = 0;
        for entry in &self.lets {
            let value = entry.template.render(&scope)?;
            let_bytes += approximate_bytes(&value);
            if let_bytes > MAX_LET_BYTES {
                return Err(entry
                    .yaml
                    .error(format!("the values in `let` are over {} MiB", MAX_LET_BYTES >> 20)));
            }
            let_values.insert(entry.name.as_str(), JinjaValue::from(Serde(value)));
            scope = scope.with("let", JinjaValue::from_pairs(let_values.clone()));
        }
        Ok(scope)
    }
}
