//! Finds the rows of an output folder in their datasets again, for `export`.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use prebake_api::{Emit, Host, Registry, Result, Row, fail};
use serde_json::{Map, Value};

use crate::dataset::{Dataset, DatasetName};
use crate::dsl::id_of;
use crate::key::Key;
use crate::output::row_files;
use crate::row_digest::ColumnHashes;
use crate::source_file::ShippedFiles;

/// What the run remembers of a row's columns.
struct AsRun {
    changes: Map<String, Value>,
    digest: Option<Key>,
}

/// Passes on the output folder's rows that have `status`, as their dataset has them, with what the run changed.
/// `moved` stands in for the datasets that were run. Returns the datasets that it read.
pub fn rows_with_status(
    output_dir: &Path,
    status: &str,
    moved: Option<DatasetName>,
    shipped: &ShippedFiles,
    registry: &Registry,
    host: &Host,
    emit: Emit<'_>,
) -> Result<Vec<Dataset>> {
    let mut wanted = BTreeMap::<_, HashMap<_, _>>::new();
    for file in row_files(output_dir)? {
        let file = file?;
        if file.result.status.as_str() == status {
            let source = (moved.clone().unwrap_or(file.dataset), file.id_column);
            let as_run = AsRun { changes: file.changes, digest: file.row_digest };
            wanted.entry(source).or_default().insert(file.result.id, as_run);
        }
    }
    let mut datasets = Vec::new();
    for ((name, id_column), mut rows) in wanted {
        let dataset = Dataset::named(&name, shipped, registry, host)?;
        dataset.read(registry, &mut |mut row| {
            let Some((id, as_run)) = id_of(&row, &id_column).ok().and_then(|id| rows.remove_entry(&id))
            else {
                return Ok(());
            };
            if as_run.digest.is_some_and(|digest| digest != ColumnHashes::of(&row).digest(&as_run.changes)) {
                fail!(
                    "{}: the row `{id}` has been edited since it ended as `{status}`: run it again",
                    row.place
                );
            }
            apply(as_run.changes, &mut row);
            emit(row)
        })?;
        if let Some(id) = rows.keys().min() {
            fail!("the row `{id}` is not in {} any more", name.source);
        }
        datasets.push(dataset);
    }
    Ok(datasets)
}

fn apply(changes: Map<String, Value>, row: &mut Row) {
    for (column, value) in changes {
        // A column that holds lists as text keeps its type.
        let as_text = value.is_array() && row.columns.get(&column).is_some_and(Value::is_string);
        row.numbers.remove(&column);
        row.columns.insert(column, if as_text { value.to_string().into() } else { value });
    }
}
