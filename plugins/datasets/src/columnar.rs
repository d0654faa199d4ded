//! Reads the rows of Parquet and Arrow files.

use std::cell::Cell;
use std::io::{Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

use arrow_array::{Array, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_schema::ArrowError;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::ChunkReader;
use prebake_api::{DataFile, Emit, Explain, Failure, Result, Row, Source, fail};
use prebake_util::input::ReadOptions;
use serde_json::Map;

use crate::limits::row_too_large;
use crate::{arrow_values, python_json};

const DAMAGED_MESSAGE: &str = "the file is cut short or damaged";

/// The most rows that are converted to JSON at a time.
const MAX_BATCH_ROWS: usize = 64;

const PARQUET_MAGIC: [u8; 4] = *b"PAR1";
const ARROW_STREAM_MAGIC: &[u8] = &[0xff; 4];

/// An Arrow file is these bytes, followed by an Arrow stream and then by an index.
const ARROW_FILE_MAGIC: &[u8] = b"ARROW1\0\0";

/// Some writers pad [`ARROW_FILE_MAGIC`] with more zeros, up to this length.
const MAX_PADDED_MAGIC_BYTES: u64 = 64;

/// The parser of Parquet files.
pub(crate) struct Parquet;

impl Source for Parquet {
    fn name(&self) -> &'static str {
        "Parquet"
    }

    fn recognizes(&self, start: &[u8]) -> bool {
        start.starts_with(&PARQUET_MAGIC)
    }

    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()> {
        self.read_with(data, ReadOptions::DATASET, emit)
    }

    fn read_with(&self, data: &DataFile, options: ReadOptions<'_>, emit: Emit<'_>) -> Result<()> {
        // Parquet needs random access. An uncompressed file on disk allows that, but a gzipped one must first be read
        // into memory.
        if let DataFile::File(path) = data {
            let mut file = std::fs::File::open(path)?;
            let mut magic = [0; PARQUET_MAGIC.len()];
            file.read_exact(&mut magic)?;
            if magic == PARQUET_MAGIC {
                return read_parquet(file, options, emit);
            }
        }
        read_parquet(bytes::Bytes::from(data.read_all()?), options, emit)
    }
}

fn read_parquet(input: impl ChunkReader + 'static, options: ReadOptions<'_>, emit: Emit<'_>) -> Result<()> {
    let builder = catch_panic(|| ParquetRecordBatchReaderBuilder::try_new(input)).explain(DAMAGED_MESSAGE)?;
    let batch_rows = safe_rows_per_batch(builder.metadata(), options)?;
    emit_rows(catch_panic(|| builder.with_batch_size(batch_rows).build()).explain(DAMAGED_MESSAGE)?, emit)
}

/// Returns how many rows to decompress at a time, so that a batch fits in the size limit of one row. Fails if one row
/// alone is too large. A small file can hold huge rows, so this function decompresses nothing. It takes the mean row
/// size from the file's metadata.
fn safe_rows_per_batch(metadata: &ParquetMetaData, options: ReadOptions<'_>) -> Result<usize> {
    let mut batch_rows = MAX_BATCH_ROWS;
    let mut first_row = 1_u64;
    for group in metadata.row_groups() {
        let row_count = group.num_rows().unsigned_abs();
        let mean_bytes = group.total_byte_size().unsigned_abs() / row_count.max(1);
        if mean_bytes > options.max_row_bytes {
            return Err(row_too_large(&format!("from row {first_row} on"), options));
        }
        batch_rows = batch_rows.min((options.max_row_bytes / mean_bytes.max(1)) as usize);
        first_row = first_row.saturating_add(row_count);
    }
    Ok(batch_rows)
}

/// The parser of Arrow's two IPC formats, the stream and the file.
pub(crate) struct Arrow;

impl Source for Arrow {
    fn name(&self) -> &'static str {
        "Arrow"
    }

    fn recognizes(&self, start: &[u8]) -> bool {
        start.starts_with(ARROW_STREAM_MAGIC) || start.starts_with(ARROW_FILE_MAGIC)
    }

    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()> {
        let mut input = data.open()?;
        let mut start = Vec::new();
        input.by_ref().take(MAX_PADDED_MAGIC_BYTES).read_to_end(&mut start)?;
        if let Some(after_magic) = start.strip_prefix(ARROW_FILE_MAGIC) {
            start = after_magic.iter().copied().skip_while(|byte| *byte == 0).collect();
        }
        let stream = Cursor::new(start).chain(input);
        emit_rows(catch_panic(|| StreamReader::try_new(stream, None)).explain(DAMAGED_MESSAGE)?, emit)
    }
}

/// Converts batches of columns to rows, and passes each row to `emit`.
fn emit_rows(
    mut batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
    emit: Emit<'_>,
) -> Result<()> {
    let mut row_number = 1;
    loop {
        let batch = catch_panic(|| batches.next().transpose());
        let Some(batch) = batch.explain(format_args!("{DAMAGED_MESSAGE}, from row {row_number} on"))? else {
            return Ok(());
        };
        for offset in (0..batch.num_rows()).step_by(MAX_BATCH_ROWS) {
            let row_count = MAX_BATCH_ROWS.min(batch.num_rows() - offset);
            let numbers = row_number..row_number + row_count;
            let mut rows: Vec<_> =
                numbers.map(|number| Row::new(Map::new(), format!("row {number}"))).collect();
            for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
                let values = catch_panic(|| arrow_values::to_json(&column.slice(offset, row_count)))
                    .explain(format_args!("row {row_number}, column `{}`", field.name()))?;
                for (row, value) in rows.iter_mut().zip(values) {
                    row.columns.insert(field.name().clone(), value);
                }
                let binary_values =
                    arrow_values::binary_items(&column.slice(offset, row_count), python_json::from_bytes);
                for (row, json) in rows.iter_mut().zip(binary_values.unwrap_or_default()) {
                    row.original_json.extend(json.flatten().map(|json| (field.name().clone(), json)));
                }
            }
            for row in rows {
                emit(row)?;
            }
            row_number += row_count;
        }
    }
}

/// Runs `decode`, and turns a panic into a failure without printing it. The Parquet and Arrow libraries panic on some
/// damaged files, which are bad input and not a bug of prebake's.
fn catch_panic<T, E: Into<Failure>>(decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    thread_local!(static IS_CATCHING: Cell<bool> = const { Cell::new(false) });
    static INSTALL_HOOK: Once = Once::new();
    INSTALL_HOOK.call_once(|| {
        let previous_hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_CATCHING.get() {
                previous_hook(panic)
            }
        }));
    });
    IS_CATCHING.set(true);
    let caught = catch_unwind(AssertUnwindSafe(decode));
    IS_CATCHING.set(false);
    let Ok(result) = caught else { fail!("its content cannot be decoded") };
    result.map_err(Into::into)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, LargeBinaryArray, StringArray};
    use parquet::arrow::ArrowWriter;
    use prebake_api::MAX_ROW_BYTES;

    use super::*;

    #[test]
    fn a_huge_parquet_row_is_refused_before_it_is_decompressed() {
        let column: ArrayRef = Arc::new(StringArray::from(vec!["x".repeat(MAX_ROW_BYTES as usize + 1)]));
        let batch = RecordBatch::try_from_iter([("text", column)]).unwrap();
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        let file = DataFile::Memory(writer.into_inner().unwrap().into());
        let failure = Parquet.read(&file, &mut |_| panic!("the row was decompressed")).unwrap_err();
        assert_eq!(failure.message, "from row 1 on: a row may have at most 64 MiB");
    }

    #[test]
    fn bytes_that_are_not_utf8_are_kept() {
        let column: ArrayRef = Arc::new(LargeBinaryArray::from(vec![&b"\"th\xe9\n"[..], b"tea"]));
        let batch = RecordBatch::try_from_iter([("patch", column)]).unwrap();
        let mut rows = Vec::new();
        emit_rows([Ok(batch)].into_iter(), &mut |row| {
            rows.push(row);
            Ok(())
        })
        .unwrap();
        assert_eq!(rows[0].original_json["patch"], r#""\"th\udce9\n""#);
        assert!(rows[1].original_json.is_empty() && rows[1].columns["patch"] == "tea");
    }
}
