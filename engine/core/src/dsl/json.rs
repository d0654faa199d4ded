//! Small helpers for the JSON values that a dataset's columns and a step's parameters hold.

use serde_json::Value;

/// The hint that is shown when a column holds a float but should hold text, as a version number should.
pub(crate) const FLOAT_COLUMN_HINT: &str =
    "a float has lost its trailing zeros (1.1 may have been 1.10): store the column as text";

/// The memory that each JSON value is assumed to take, in addition to the bytes of any text in it.
pub(super) const VALUE_OVERHEAD_BYTES: usize = 16;

/// Returns every scalar in `value`, as text.
pub(crate) fn scalars_as_text(value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(scalars_as_text).collect(),
        Value::Object(pairs) => pairs.values().flat_map(scalars_as_text).collect(),
        Value::String(text) => vec![text.clone()],
        other => vec![other.to_string()],
    }
}

/// Estimates how much memory `value` takes.
pub(crate) fn approximate_bytes(value: &Value) -> usize {
    let content_bytes = match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(approximate_bytes).sum(),
        Value::Object(pairs) => pairs.iter().map(|(key, value)| key.len() + approximate_bytes(value)).sum(),
        _ => 0,
    };
    VALUE_OVERHEAD_BYTES + content_bytes
}
