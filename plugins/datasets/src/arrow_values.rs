//! Converts a column of Apache Arrow data to JSON values.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericListArray, OffsetSizeTrait, RecordBatch, make_array};
use arrow_json::writer::JsonArray;
use arrow_schema::DataType;
use prebake_api::Result;
use serde_json::Value;

/// Returns one JSON value for each item of `array`. Text and lists make up nearly all of a dataset, so they are
/// converted directly. Other types are written as JSON text and parsed again, which is slower.
pub(crate) fn to_json(array: &ArrayRef) -> Result<Vec<Value>> {
    if let Some(texts) = binary_items(array, |bytes| String::from_utf8_lossy(bytes).into_owned()) {
        return Ok(texts.into_iter().map(Value::from).collect());
    }
    match array.data_type() {
        DataType::Utf8 => Ok(array.as_string::<i32>().iter().map(Value::from).collect()),
        DataType::LargeUtf8 => Ok(array.as_string::<i64>().iter().map(Value::from).collect()),
        DataType::List(_) => lists_to_json(array.as_list::<i32>()),
        DataType::LargeList(_) => lists_to_json(array.as_list::<i64>()),
        // Formatting a timestamp in a named time zone would need a database of zones. So the same moment is written in
        // UTC.
        DataType::Timestamp(unit, Some(_)) => {
            let in_utc = DataType::Timestamp(*unit, Some("+00:00".into()));
            through_json_text(make_array(array.to_data().into_builder().data_type(in_utc).build()?))
        }
        _ => through_json_text(Arc::clone(array)),
    }
}

/// Applies `convert` to each item that is not null. Returns `None` if `array` is not an array of byte strings.
pub(crate) fn binary_items<T>(array: &ArrayRef, convert: impl Fn(&[u8]) -> T) -> Option<Vec<Option<T>>> {
    let convert = |bytes: Option<&[u8]>| bytes.map(&convert);
    match array.data_type() {
        DataType::Binary => Some(array.as_binary::<i32>().iter().map(convert).collect()),
        DataType::LargeBinary => Some(array.as_binary::<i64>().iter().map(convert).collect()),
        DataType::BinaryView => Some(array.as_binary_view().iter().map(convert).collect()),
        _ => None,
    }
}

fn lists_to_json<O: OffsetSizeTrait>(array: &GenericListArray<O>) -> Result<Vec<Value>> {
    array.iter().map(|list| list.map_or(Ok(Value::Null), |items| to_json(&items).map(Value::Array))).collect()
}

/// Writes the array as a JSON table whose only column is `v`, and parses that text again.
fn through_json_text(array: ArrayRef) -> Result<Vec<Value>> {
    let mut writer =
        arrow_json::WriterBuilder::new().with_explicit_nulls(true).build::<_, JsonArray>(Vec::new());
    writer.write(&RecordBatch::try_from_iter([("v", array)])?)?;
    writer.finish()?;
    let rows: Vec<Value> = serde_json::from_slice(&writer.into_inner())?;
    Ok(rows.into_iter().map(|mut row| row["v"].take()).collect())
}
