//! A hash of a dataset's row, by which `prebake export` notices that the row was edited after its run.
//!
//! A row that `prebake export` wrote must have the same hash as the original row, so that the exported file can be used
//! in place of the dataset. The hash therefore ignores nulls in maps, and whether a number is stored as an integer, a
//! float or text.

use prebake_api::Row;
use serde_json::{Map, Value};

use crate::key::Key;

/// The name and the hash of each of a row's non-null columns.
#[derive(Clone)]
pub(crate) struct ColumnHashes(Vec<(String, blake3::Hash)>);

impl ColumnHashes {
    pub fn of(row: &Row) -> Self {
        let mut hashes = Vec::new();
        let mut encoded = Vec::new();
        for (name, value) in row.columns.iter().filter(|(_, value)| !value.is_null()) {
            encoded.clear();
            encode_text(&mut encoded, name);
            // `value` may hold a number as text, to keep a spelling such as `1.10`. `prebake export` writes it as the
            // number 1.1, so that form is hashed.
            let exported_value = row.columns_for_export.get(name).unwrap_or(value);
            encode(&mut encoded, exported_value);
            hashes.push((name.clone(), blake3::hash(&encoded)));
        }
        Self(hashes)
    }

    /// Returns the hash of the whole row. The columns in `changes` are left out, since the run replaced their values.
    pub fn digest(&self, changes: &Map<String, Value>) -> Key {
        let mut hasher = blake3::Hasher::new();
        for (_, hash) in self.0.iter().filter(|(name, _)| !changes.contains_key(name)) {
            hasher.update(hash.as_bytes());
        }
        Key::from_hash(hasher.finalize())
    }
}

/// Appends an unambiguous encoding of `value`. Numbers and booleans are encoded as their text.
fn encode(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Null => out.push(b'n'),
        Value::String(text) => encode_text(out, text),
        // Rust prints the float 2.0 as `2`, so that float gets the same encoding as the integer 2.
        Value::Number(number) if number.is_f64() => {
            encode_text(out, &number.as_f64().unwrap_or_default().to_string())
        }
        Value::Number(_) | Value::Bool(_) => encode_text(out, &value.to_string()),
        Value::Array(items) => {
            out.push(b'[');
            for item in items {
                encode(out, item);
            }
            out.push(b']');
        }
        Value::Object(pairs) => {
            out.push(b'{');
            for (name, item) in pairs.iter().filter(|(_, item)| !item.is_null()) {
                encode_text(out, name);
                encode(out, item);
            }
            out.push(b'}');
        }
    }
}

fn encode_text(out: &mut Vec<u8>, text: &str) {
    out.push(b's');
    out.extend((text.len() as u64).to_le_bytes());
    out.extend(text.as_bytes());
}
