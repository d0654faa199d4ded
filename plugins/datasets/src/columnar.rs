//! Parquet and Arrow files.

use std::cell::Cell;
use std::io::{Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Once};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericListArray, OffsetSizeTrait, RecordBatch, make_array};
use arrow_ipc::reader::StreamReader;
use arrow_schema::{ArrowError, DataType};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::ChunkReader;
use prebake_api::{Data, Emit, Explain, MAX_ROW, Result, Row, Source, fail};
use serde_json::{Map, Value};

const DAMAGED: &str = "the file is cut short or damaged";
const BATCH: usize = 64;
/// Arrow's file format is its stream format behind this, with an index at the end.
const ARROW_FILE: &[u8] = b"ARROW1\0\0";

pub(crate) struct Parquet;

impl Source for Parquet {
    fn name(&self) -> &'static str {
        "Parquet"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        start.starts_with(b"PAR1")
    }

    fn read(&self, data: &Data, emit: Emit<'_>) -> Result<()> {
        fn read(input: impl ChunkReader + 'static, emit: Emit<'_>) -> Result<()> {
            let builder = guarded(|| ParquetRecordBatchReaderBuilder::try_new(input)).explain(DAMAGED)?;
            let batch = rows_in_batch(builder.metadata())?;
            emit_batches(guarded(|| builder.with_batch_size(batch).build()).explain(DAMAGED)?, emit)
        }
        if let Data::File(path) = data {
            let (mut file, mut start) = (std::fs::File::open(path)?, [0; 4]);
            file.read_exact(&mut start)?;
            if self.recognises(&start) {
                return read(file, emit);
            }
        }
        read(bytes::Bytes::from(data.whole()?), emit)
    }
}

/// A small file can hold huge rows, so their size is taken from the file's index before any of them is unpacked.
fn rows_in_batch(metadata: &ParquetMetaData) -> Result<usize> {
    let mut batch = BATCH;
    let mut first_row = 1_u64;
    for group in metadata.row_groups() {
        let rows = group.num_rows().unsigned_abs();
        let mean_bytes = group.total_byte_size().unsigned_abs() / rows.max(1);
        if mean_bytes > MAX_ROW {
            fail!("from row {first_row} on: a row may have at most {} MiB", MAX_ROW >> 20);
        }
        batch = batch.min((MAX_ROW / mean_bytes.max(1)) as usize);
        first_row = first_row.saturating_add(rows);
    }
    Ok(batch)
}

pub(crate) struct Arrow;

impl Source for Arrow {
    fn name(&self) -> &'static str {
        "Arrow"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        start.starts_with(&[0xff; 4]) || start.starts_with(ARROW_FILE)
    }

    fn read(&self, data: &Data, emit: Emit<'_>) -> Result<()> {
        let (mut input, mut start) = (data.open()?, Vec::new());
        input.by_ref().take(64).read_to_end(&mut start)?;
        // Some writers pad the file's mark with more zeros.
        let stream = start
            .strip_prefix(ARROW_FILE)
            .map_or(&start[..], |rest| &rest[rest.iter().take_while(|byte| **byte == 0).count()..]);
        emit_batches(
            guarded(|| StreamReader::try_new(Cursor::new(stream).chain(input), None)).explain(DAMAGED)?,
            emit,
        )
    }
}

/// The libraries panic on some damaged files. That is bad input, so it is reported as such.
fn guarded<T, E: std::error::Error>(work: impl FnOnce() -> Result<T, E>) -> Result<T> {
    thread_local!(static QUIET: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let loud = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !QUIET.get() {
                loud(panic)
            }
        }));
    });
    QUIET.set(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    QUIET.set(false);
    match result {
        Ok(result) => Ok(result?),
        Err(_) => fail!("its content makes no sense"),
    }
}

fn emit_batches(
    mut batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
    emit: Emit<'_>,
) -> Result<()> {
    let mut number = 1;
    while let Some(batch) =
        guarded(|| batches.next().transpose()).explain(format_args!("{DAMAGED}, from row {number} on"))?
    {
        for start in (0..batch.num_rows()).step_by(BATCH) {
            let mut rows = vec![Map::new(); BATCH.min(batch.num_rows() - start)];
            for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
                let values = guarded(|| values(&column.slice(start, rows.len())))
                    .explain(format_args!("row {number}, column `{}`", field.name()))?;
                rows.iter_mut()
                    .zip(values)
                    .for_each(|(row, value)| _ = row.insert(field.name().clone(), value));
            }
            for columns in rows {
                emit(Row::new(columns, format!("row {number}")))?;
                number += 1;
            }
        }
    }
    Ok(())
}

/// Text and lists, which are nearly all of a dataset, are converted directly.
fn values(array: &ArrayRef) -> Result<Vec<Value>, ArrowError> {
    match array.data_type() {
        DataType::Utf8 => Ok(array.as_string::<i32>().iter().map(Value::from).collect()),
        DataType::LargeUtf8 => Ok(array.as_string::<i64>().iter().map(Value::from).collect()),
        DataType::Binary => Ok(array
            .as_binary::<i32>()
            .iter()
            .map(|bytes| bytes.map(String::from_utf8_lossy).into())
            .collect()),
        DataType::List(_) => lists(array.as_list::<i32>()),
        DataType::LargeList(_) => lists(array.as_list::<i64>()),
        // A zone's name would need a database, and changes only how the moment is written.
        DataType::Timestamp(unit, Some(_)) => through_json(make_array(
            array
                .to_data()
                .into_builder()
                .data_type(DataType::Timestamp(*unit, Some("+00:00".into())))
                .build()?,
        )),
        _ => through_json(Arc::clone(array)),
    }
}

fn lists<O: OffsetSizeTrait>(array: &GenericListArray<O>) -> Result<Vec<Value>, ArrowError> {
    array.iter().map(|list| Ok(list.as_ref().map(values).transpose()?.into())).collect()
}

fn through_json(array: ArrayRef) -> Result<Vec<Value>, ArrowError> {
    let mut writer = arrow_json::WriterBuilder::new()
        .with_explicit_nulls(true)
        .build::<_, arrow_json::writer::JsonArray>(Vec::new());
    writer.write(&RecordBatch::try_from_iter([("v", array)])?)?;
    writer.finish()?;
    let rows: Vec<Value> = serde_json::from_slice(&writer.into_inner())
        .map_err(|error| ArrowError::JsonError(error.to_string()))?;
    Ok(rows.into_iter().map(|mut row| row["v"].take()).collect())
}

#[cfg(test)]
mod tests {
    use arrow_array::StringArray;
    use parquet::arrow::ArrowWriter;

    use super::*;

    #[test]
    fn a_huge_parquet_row_is_refused_before_it_is_unpacked() {
        let column: ArrayRef = Arc::new(StringArray::from(vec!["x".repeat(MAX_ROW as usize + 1)]));
        let batch = RecordBatch::try_from_iter([("text", column)]).unwrap();
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        let file = Data::Memory(writer.into_inner().unwrap().into());
        let refusal = Parquet.read(&file, &mut |_| panic!("the row was unpacked")).unwrap_err();
        assert_eq!(refusal.message, "from row 1 on: a row may have at most 64 MiB");
    }
}
