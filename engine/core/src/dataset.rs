//! Rows: read through a plugin, given their ids, and selected.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use prebake_api::{Data, Registry, Result, Row, fail};
use regex::Regex;
use serde_json::{Map, Value};

use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::Pipeline;
use crate::origin::Origin;

#[derive(Default)]
pub struct Selection {
    /// Searched for in the id.
    pub filter: Option<Regex>,
    /// Applies after the filter. A negative bound counts from the end.
    pub slice: (Option<i64>, Option<i64>),
}

pub struct Dataset {
    origin: Origin,
    /// Rows that are not selected stay, since they too claim export paths.
    pub(crate) rows: Vec<DataRow>,
}

pub(crate) struct DataRow {
    pub id: String,
    pub columns: Map<String, Value>,
    pub selected: bool,
    place: String,
}

impl Dataset {
    /// Reads `path`, or else the pipeline's own source.
    pub fn load(
        pipeline: &Pipeline,
        path: Option<&Path>,
        selection: &Selection,
        registry: &Registry,
    ) -> Result<Self, Diagnostic> {
        let Some(origin) = path.map(Origin::file).or_else(|| pipeline.dataset.source.clone()) else {
            return Err(Diagnostic::at(&pipeline.dataset.span, "the pipeline names no dataset")
                .help("pass --dataset with a Parquet, JSON or JSON Lines file"));
        };
        let raw = read(&origin, registry)
            .map_err(|cause| Diagnostic::new(format!("cannot read the dataset {origin}: {cause}")))?;
        let mut dataset = Self { origin, rows: Vec::new() };
        let mut places = HashMap::new();
        for row in raw {
            let mut row = dataset.identify(row, pipeline)?;
            if let Some(first) = places.insert(row.id.clone(), row.place.clone()) {
                return Err(
                    dataset.blame(&row, Diagnostic::new(format!("this id is taken already, by {first}")))
                );
            }
            decode_lists(&mut row.columns, &pipeline.dataset.lists)
                .map_err(|mistake| dataset.blame(&row, mistake))?;
            if pipeline.admits(&row.columns).map_err(|mistake| dataset.blame(&row, mistake))? {
                dataset.rows.push(row);
            }
        }
        dataset.select(selection)?;
        Ok(dataset)
    }

    /// Adds the row and its place to a mistake.
    pub(crate) fn blame(&self, row: &DataRow, mistake: Diagnostic) -> Diagnostic {
        mistake.note(format!("in row `{}` ({}, {})", row.id, self.origin, row.place))
    }

    fn identify(&self, Row { mut columns, place }: Row, pipeline: &Pipeline) -> Checked<DataRow> {
        columns.retain(|_, value| !value.is_null());
        let column = &pipeline.dataset.id;
        let mistake = |problem: String| Diagnostic::new(format!("{}, {place}: {problem}", self.origin));
        let id = match columns.get(column) {
            Some(Value::String(id)) => id.clone(),
            Some(Value::Number(id)) => id.to_string(),
            Some(other) => return Err(mistake(format!("the id in `{column}` must be text, not {other}"))),
            None => {
                let present: Vec<_> = columns.keys().map(String::as_str).collect();
                let mistake = mistake(format!("the row has no value in column `{column}`, its id"));
                return Err(mistake.note(format!("its columns are: {}", present.join(", "))));
            }
        };
        // The id names a folder and the files in it.
        if id.is_empty()
            || id.len() > 200
            || id.starts_with('.')
            || id.contains(|c: char| c == '/' || c.is_control())
        {
            return Err(mistake(format!("the id {id:?} cannot name a folder"))
                .help("an id has 1 to 200 bytes, no `/` or control character, and no leading `.`"));
        }
        Ok(DataRow { id, columns, selected: false, place })
    }

    fn select(&mut self, selection: &Selection) -> Checked<()> {
        let total = self.rows.len();
        let passes =
            |row: &&mut DataRow| selection.filter.as_ref().is_none_or(|filter| filter.is_match(&row.id));
        let mut rows: Vec<_> = self.rows.iter_mut().filter(passes).collect();
        let count = rows.len() as i64;
        let bound = |at: i64| (if at < 0 { count + at } else { at }).clamp(0, count) as usize;
        let (start, end) = (bound(selection.slice.0.unwrap_or(0)), bound(selection.slice.1.unwrap_or(count)));
        if total == 0 {
            return Err(Diagnostic::new(format!(
                "the dataset {} has no rows for this pipeline",
                self.origin
            )));
        } else if start >= end {
            return Err(Diagnostic::new(format!(
                "--filter and --slice select none of the {total} rows of {}",
                self.origin
            )));
        }
        rows[start..end].iter_mut().for_each(|row| row.selected = true);
        Ok(())
    }
}

/// The content decides the format, so a wrong file extension does no harm.
fn read(origin: &Origin, registry: &Registry) -> Result<Vec<Row>> {
    let data = origin.data()?;
    let formats = registry.sources.iter().map(|source| source.name()).collect::<Vec<_>>().join(" or ");
    if matches!(&data, Data::File(path) if path.exists() && !path.is_file()) {
        fail!("expected a file that holds {formats}");
    }
    let mut start = Vec::new();
    data.open()?.take(4096).read_to_end(&mut start)?;
    let Some(source) = registry.sources.iter().find(|source| source.recognises(&start)) else {
        match start.trim_ascii() {
            [] => fail!("the file is empty"),
            _ => fail!("it does not start like {formats}"),
        }
    };
    let mut rows = Vec::new();
    source.read(&data, &mut |row| rows.push(row))?;
    Ok(rows)
}

fn decode_lists(columns: &mut Map<String, Value>, lists: &[String]) -> Checked<()> {
    for name in lists {
        let Some(value) = columns.get_mut(name) else { continue };
        let decoded = match &*value {
            Value::Array(_) => continue,
            Value::String(text) if text.trim().is_empty() => Ok(Vec::new()),
            Value::String(text) => {
                serde_json::from_str::<Vec<Value>>(text).map_err(|error| error.to_string())
            }
            other => Err(format!("found {other}")),
        };
        let mistake = |cause| {
            Diagnostic::new(format!("column `{name}` must hold a list, or a JSON list in a string: {cause}"))
        };
        *value = decoded.map_err(mistake)?.into();
    }
    Ok(())
}
