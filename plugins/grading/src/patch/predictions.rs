//! Collects predictions, which are the patches that a model submits for grading.
//!
//! A file of predictions is read like a dataset. Each of its rows has the columns `instance_id` and `model_patch`.

use std::collections::BTreeMap;

use prebake_api::{Explain, MAX_IN_MEMORY_BYTES, Result, Row, fail};
use prebake_util::input::ReadOptions;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

const ID_COLUMN: &str = "instance_id";
const PATCH_COLUMN: &str = "model_patch";

/// What is submitted for one row (task) of a dataset.
#[derive(Clone, Debug, PartialEq)]
pub enum Prediction {
    /// The dataset's own solution, which SWE-bench calls the gold patch.
    Gold,
    /// `model_patch` is `null`.
    Null,
    /// A submitted patch. It is kept as bytes, because the files that it changes need not be UTF-8.
    Patch(Vec<u8>),
}

impl Prediction {
    pub fn patch(&self) -> Option<&[u8]> {
        if let Self::Patch(patch) = self { Some(patch) } else { None }
    }

    /// Returns whether the prediction is null or blank. No tests are run for such a prediction.
    pub fn is_empty(&self) -> bool {
        *self != Self::Gold && self.patch().is_none_or(|patch| patch.trim_ascii().is_empty())
    }
}

/// The bytes of a patch, read from a JSON string.
///
/// Python's `surrogateescape` writes a byte that is not UTF-8 as one of `\udc80` to `\udcff`. Deserializing turns such
/// an escape back into the original byte.
pub struct PatchBytes(pub Vec<u8>);

impl<'de> Deserialize<'de> for PatchBytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let encoded = serde_bytes::ByteBuf::deserialize(deserializer)?;
        let mut bytes = Vec::with_capacity(encoded.len());
        let mut rest = &encoded[..];
        loop {
            rest = match rest {
                // serde_json decodes each of `\udc80` to `\udcff` to three bytes. The last two hold the original byte.
                [0xed, high @ (0xb2 | 0xb3), low, tail @ ..] => {
                    bytes.push(((high & 0x03) << 6) | (low & 0x3f));
                    tail
                }
                [byte, tail @ ..] => {
                    bytes.push(*byte);
                    tail
                }
                [] => return Ok(Self(bytes)),
            };
        }
    }
}

/// The content of a file of predictions.
#[derive(Default)]
pub struct Predictions {
    pub by_id: BTreeMap<String, Prediction>,
}

impl Predictions {
    /// How to read a file of predictions. A row may be larger than a dataset's, so that a patch which is too large
    /// fails its own row and not the whole file.
    pub const READ_OPTIONS: ReadOptions<'static> = ReadOptions {
        id_column: Some(ID_COLUMN),
        may_be_keyed_by_id: true,
        max_row_bytes: MAX_IN_MEMORY_BYTES,
        max_row_values: 16 * ReadOptions::DATASET.max_row_values,
    };

    /// Adds the prediction in one row of the file. A failure names the row's place in the file.
    pub fn add_row(&mut self, mut row: Row) -> Result<()> {
        row.respell_columns(&[ID_COLUMN, PATCH_COLUMN]);
        let added = parse_row(&mut row).and_then(|(id, prediction)| self.insert(&id, prediction));
        added.explain(&row.position_in_file)
    }

    /// Stores the prediction for `id`, and fails if `id` already has a different patch. An empty prediction never
    /// conflicts. Agent harnesses write an empty prediction when an attempt fails, and a second prediction for the same
    /// id when they retry.
    fn insert(&mut self, id: &str, prediction: Prediction) -> Result<()> {
        match self.by_id.get(id).filter(|earlier| !earlier.is_empty()) {
            None => _ = self.by_id.insert(id.to_owned(), prediction),
            Some(earlier) if prediction.is_empty() || *earlier == prediction => {}
            Some(_) => fail!("`{id:.100}` has two different patches: keep the one that should be graded"),
        }
        Ok(())
    }
}

/// Returns the id and the prediction of `row`.
fn parse_row(row: &mut Row) -> Result<(String, Prediction)> {
    let id = match row.columns.get(ID_COLUMN) {
        Some(Value::String(id)) if !id.is_empty() => id.clone(),
        Some(Value::Number(id)) => id.to_string(),
        _ => {
            let names: Vec<_> = row.columns.keys().map(String::as_str).collect();
            fail!(
                "a prediction needs an `{ID_COLUMN}`, and this one has the columns {:.200}",
                names.join(", ")
            )
        }
    };
    // A number such as `1.10` is text in `columns`, and a number only in `columns_for_export`.
    let patch = row.columns_for_export.remove(PATCH_COLUMN).or_else(|| row.columns.remove(PATCH_COLUMN));
    let prediction = match (patch, row.original_json.get(PATCH_COLUMN)) {
        (None, _) => fail!("the prediction for `{id:.100}` has no `{PATCH_COLUMN}`"),
        (Some(Value::Null), _) => Prediction::Null,
        (Some(Value::String(text)), None) => Prediction::Patch(text.into_bytes()),
        (_, Some(json)) if json.starts_with('"') => {
            Prediction::Patch(serde_json::from_str::<PatchBytes>(json)?.0)
        }
        (Some(other), _) => fail!("`{PATCH_COLUMN}` must be text or null, not {:.80}", other.to_string()),
    };
    Ok((id, prediction))
}
