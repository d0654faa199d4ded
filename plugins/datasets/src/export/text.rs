//! Writes an export as JSON, JSON Lines or CSV. Every row gets every column, because loaders take the columns from the
//! first rows.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use prebake_api::{Result, Row};
use serde_json::{Map, Number, Value};

use super::format::TextFormat;

/// The text of each value of a row, by column, as it will stand in the file.
pub(super) type Cells = BTreeMap<String, String>;

/// Returns the cells of `row`. In CSV, text stands for itself, null is empty, and any other value is written as JSON.
pub(super) fn cells_of(row: &Row, format: TextFormat) -> Cells {
    let cell = |name: &String, value: &Value| match (format, value, row.original_json.get(name)) {
        (TextFormat::Csv { .. }, Value::Null, _) => String::new(),
        (TextFormat::Csv { .. }, Value::String(text), _) => text.clone(),
        // A line break in JSON text is always outside its strings.
        (_, _, Some(json)) => json.replace(['\r', '\n'], ""),
        _ => to_json(value, row.columns_for_export.get(name)),
    };
    row.columns.iter().map(|(name, value)| (name.clone(), cell(name, value))).collect()
}

pub(super) fn write(
    out: &mut dyn Write,
    format: TextFormat,
    names: &BTreeSet<String>,
    rows: impl Iterator<Item = Result<Cells>>,
) -> Result<()> {
    let [opening, separator, closing] = match format {
        TextFormat::JsonArray => ["[\n", ",\n", "\n]\n"],
        TextFormat::JsonLines => ["", "\n", "\n"],
        TextFormat::Csv { delimiter } => return write_csv(out, delimiter, names, rows),
    };
    out.write_all(opening.as_bytes())?;
    for (index, cells) in rows.enumerate() {
        let mut cells = cells?;
        let members = names.iter().map(|name| (name, cells.remove(name).unwrap_or_else(|| "null".into())));
        write!(out, "{}{}", if index == 0 { "" } else { separator }, join_members(members))?;
    }
    Ok(out.write_all(closing.as_bytes())?)
}

fn write_csv(
    out: &mut dyn Write,
    delimiter: u8,
    names: &BTreeSet<String>,
    rows: impl Iterator<Item = Result<Cells>>,
) -> Result<()> {
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(out);
    writer.write_record(names)?;
    for cells in rows {
        let cells = cells?;
        writer.write_record(names.iter().map(|name| cells.get(name).map_or("", String::as_str)))?;
    }
    Ok(writer.flush()?)
}

/// Returns `object` as JSON, and turns numbers that were read as text back into numbers.
///
/// For example, a dataset's `{"version": 1.10}` is `{"version": "1.10"}` in `object`, which keeps the spelling. It is
/// `{"version": 1.1}` in `typed_values` (see [`Row::columns_for_export`]), which keeps the type. The output is
/// `{"version":1.10}`.
pub(super) fn object_to_json(object: &Map<String, Value>, typed_values: &Map<String, Value>) -> String {
    join_members(object.iter().map(|(name, value)| (name, to_json(value, typed_values.get(name)))))
}

fn to_json(value: &Value, typed_value: Option<&Value>) -> String {
    match (value, typed_value) {
        (Value::Object(inner), Some(Value::Object(inner_typed))) => object_to_json(inner, inner_typed),
        (Value::String(text), Some(Value::Number(_))) if text.parse::<Number>().is_ok() => text.clone(),
        _ => typed_value.unwrap_or(value).to_string(),
    }
}

/// Returns the JSON object that has these names and values. Each value is JSON text.
fn join_members<'a>(members: impl Iterator<Item = (&'a String, String)>) -> String {
    let members: Vec<_> =
        members.map(|(name, json)| format!("{}:{json}", Value::from(name.as_str()))).collect();
    format!("{{{}}}", members.join(","))
}
