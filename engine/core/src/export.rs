//! Selects the rows for `prebake export`. An output folder records how each row ended, but not the row's columns, so
//! the rows are read from their datasets again.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use prebake_api::{Emit, Explain, Host, Registry, Result, Row, Status, fail};
use serde_json::{Map, Value};

use crate::dataset::{Dataset, DatasetName};
use crate::dsl::id_of;
use crate::key::Key;
use crate::output::{ColumnInFile, row_files};
use crate::row_digest::ColumnHashes;
use crate::source_file::ShippedFiles;

/// What a run recorded about a row's columns.
struct RecordedColumns {
    /// The columns that the run set or replaced.
    changes: Map<String, Value>,
    /// The hash of the columns that are not in `changes`. Prebake's first release did not record it.
    digest: Option<Key>,
    /// The columns that a step computed.
    computed: BTreeMap<String, ColumnInFile>,
}

/// Calls `emit` with each row that ended with `status`, including the columns that the run set or replaced. Each row is
/// read from the dataset that its run recorded, or from `moved_dataset` if that is given. `shipped` holds the files
/// that are built into the binary. Returns the datasets that were read.
pub fn rows_with_status(
    output_dir: &Path,
    status: &Status,
    moved_dataset: Option<DatasetName>,
    shipped: &ShippedFiles,
    registry: &Registry,
    host: &Host,
    emit: Emit<'_>,
) -> Result<Vec<Dataset>> {
    let mut rows_by_dataset = BTreeMap::<_, HashMap<_, _>>::new();
    for file in row_files(output_dir)? {
        let file = file?;
        if file.result.status == *status {
            let dataset = moved_dataset.clone().unwrap_or(file.dataset);
            let recorded = RecordedColumns {
                changes: file.changes,
                digest: file.row_digest,
                computed: file.computed_columns,
            };
            rows_by_dataset.entry((dataset, file.id_column)).or_default().insert(file.result.id, recorded);
        }
    }
    let mut datasets = Vec::new();
    for ((name, id_column), mut remaining_rows) in rows_by_dataset {
        let dataset = Dataset::from_saved_name(&name, shipped, registry, host)?.with_id_column(&id_column);
        dataset.read(registry, &mut |mut row| {
            let Ok(id) = id_of(&row, row.find_column(&id_column).unwrap_or(&id_column)) else {
                return Ok(());
            };
            let Some(RecordedColumns { mut changes, digest, computed }) = remaining_rows.remove(&id) else {
                return Ok(());
            };
            if digest.is_some_and(|digest| digest != ColumnHashes::of(&row).digest(&changes)) {
                let place = &row.position_in_file;
                fail!("{place}: the row `{id}` has been edited since it ended as `{status}`: run it again");
            }
            for (column, location) in computed {
                let value = location
                    .read(&output_dir.join(&id))
                    .explain(format_args!("the row `{id}` must be run again"))?;
                changes.insert(row.find_column(&column).unwrap_or(&column).to_owned(), value);
            }
            apply_changes(changes, &mut row);
            emit(row)
        })?;
        if let Some(id) = remaining_rows.keys().min() {
            fail!("the row `{id}` is not in {} any more", name.source);
        }
        datasets.push(dataset);
    }
    Ok(datasets)
}

/// Overwrites the columns of `row` with the values that the run set.
fn apply_changes(changes: Map<String, Value>, row: &mut Row) {
    for (column, value) in changes {
        // Some datasets store a list as a JSON string. Such a column must stay a string.
        let as_text = value.is_array() && row.columns.get(&column).is_some_and(Value::is_string);
        // A column that contains floats may have a second copy, in which the floats are JSON numbers and not text.
        // That copy still has the old value, so it must not be exported.
        row.columns_for_export.remove(&column);
        row.original_json.remove(&column);
        row.columns.insert(column, if as_text { value.to_string().into() } else { value });
    }
}
