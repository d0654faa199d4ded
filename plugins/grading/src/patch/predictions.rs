//! Reads a file of predictions, which are the patches that a model submits for grading.
//!
//! The file holds JSON objects with the keys `instance_id` and `model_patch`. There are three layouts: one such object
//! on each line, an array of such objects, or one outer object that maps ids to such objects.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use prebake_api::{Explain, MAX_IN_MEMORY_BYTES, Result, fail};
use prebake_util::decode_utf8;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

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

/// The members of a JSON object, in order. Unlike a map it keeps repeated keys, so that conflicts can be reported.
#[derive(Default)]
struct JsonMembers<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Visitor<'de> for JsonMembers<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

impl<'a> JsonMembers<'a> {
    /// Returns the members of `value`, or no members if `value` is not an object.
    fn of(value: &'a RawValue) -> Self {
        value.deserialize_map(Self::default()).unwrap_or_default()
    }

    fn values_of(&self, name: &str) -> impl Iterator<Item = &'a RawValue> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| *value)
    }
}

/// The content of a file of predictions.
#[derive(Default)]
pub struct Predictions {
    pub by_id: BTreeMap<String, Prediction>,
}

impl Predictions {
    pub fn read(path: &Path) -> Result<Self> {
        if fs_err::metadata(path)?.len() > MAX_IN_MEMORY_BYTES {
            fail!("{} is over {} GiB: split it", path.display(), MAX_IN_MEMORY_BYTES >> 30);
        }
        let bytes = fs_err::read(path)?;
        let first_line_number = 1;
        decode_utf8(&bytes, first_line_number).and_then(Self::parse).explain(path.display())
    }

    fn parse(text: &str) -> Result<Self> {
        let mut predictions = Self::default();
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
        let mut line_number = 1;
        let mut previous_start = 0;
        loop {
            let value_start = text.len() - text[values.byte_offset()..].trim_start().len();
            line_number += text[previous_start..value_start].matches('\n').count();
            previous_start = value_start;
            match values.next().transpose().explain("it is not JSON")? {
                Some(value) => predictions.add_top_level_value(value, line_number)?,
                None if predictions.by_id.is_empty() => fail!("it holds no prediction"),
                None => return Ok(predictions),
            }
        }
    }

    /// Adds an array of predictions, an object of predictions by id, or a single prediction.
    fn add_top_level_value(&mut self, value: &RawValue, line_number: usize) -> Result<()> {
        if value.get().starts_with('[') {
            for (index, item) in serde_json::from_str::<Vec<&RawValue>>(value.get())?.iter().enumerate() {
                self.add_item(item, None).explain(format_args!("item {}", index + 1))?;
            }
            return Ok(());
        }
        let is_object = |value: &RawValue| value.get().starts_with('{');
        let JsonMembers(members) = JsonMembers::of(value);
        let is_keyed_by_id = is_object(value) && members.iter().all(|(_, member)| is_object(member));
        if !is_keyed_by_id {
            return self.add_item(value, None).explain(format_args!("line {line_number}"));
        }
        for (id, item) in &members {
            self.add_item(item, Some(id)).explain(format_args!("the entry `{id:.100}`"))?;
        }
        Ok(())
    }

    /// Adds one prediction. `default_id` is used if the item has no `instance_id`.
    fn add_item(&mut self, item: &RawValue, default_id: Option<&str>) -> Result<()> {
        let members = JsonMembers::of(item);
        let instance_id = members.values_of("instance_id").next().and_then(|id| id.get().parse().ok());
        let id = match (instance_id, default_id) {
            (Some(Value::String(id)), _) => id,
            (Some(Value::Number(id)), _) => id.to_string(),
            (_, Some(id)) => id.to_owned(),
            (_, None) => fail!("a prediction needs an `instance_id`, and this is {:.80}", item.get()),
        };
        if members.values_of("model_patch").next().is_none() {
            fail!("the prediction for `{id:.100}` has no `model_patch`");
        }
        for patch in members.values_of("model_patch") {
            let prediction = match patch.get() {
                "null" => Prediction::Null,
                json if json.starts_with('"') => {
                    Prediction::Patch(serde_json::from_str::<PatchBytes>(json)?.0)
                }
                other => fail!("`model_patch` must be text or null, not {other:.80}"),
            };
            self.insert(&id, prediction)?;
        }
        Ok(())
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

#[cfg(test)]
mod tests {
    use super::*;

    const PATCH_FOR_A: &str = r#"{"instance_id": "a", "model_patch": "x"}"#;
    const NULL_FOR_B: &str = r#"{"instance_id": "b", "model_patch": null, "model_name_or_path": "m"}"#;

    fn parse_error(text: &str) -> String {
        Predictions::parse(text).err().unwrap().message
    }

    #[test]
    fn the_three_forms_agree_and_a_patch_replaces_an_empty_prediction() {
        let expected =
            BTreeMap::from([("a".into(), Prediction::Patch("x".into())), ("b".into(), Prediction::Null)]);
        let empty = PATCH_FOR_A.replace('x', "");
        for text in [
            format!("{empty}\r\n\n{NULL_FOR_B}\n{PATCH_FOR_A}\n{PATCH_FOR_A}\n{empty}"),
            format!("[{PATCH_FOR_A}, {NULL_FOR_B}]"),
            format!(r#"{{"1": {PATCH_FOR_A}, "2": {NULL_FOR_B}}}"#),
        ] {
            assert_eq!(Predictions::parse(&text).unwrap().by_id, expected, "{text}");
        }
    }

    #[test]
    fn two_different_patches_for_one_id_are_refused_in_every_form() {
        let other = PATCH_FOR_A.replace('x', "y");
        for text in [
            format!("{PATCH_FOR_A}\n{other}"),
            format!("[{PATCH_FOR_A}, {other}]"),
            format!(r#"{{"a": {PATCH_FOR_A}, "a": {other}}}"#),
            PATCH_FOR_A.replace('}', r#", "model_patch": "y"}"#),
        ] {
            assert!(parse_error(&text).contains("`a` has two different patches"), "{text}");
        }
    }

    #[test]
    fn a_python_surrogate_escape_is_decoded_to_the_original_byte() {
        let text = r#"{"instance_id": "a", "note": "\ud800", "model_patch": "th\udce9 \u00e9\ud83d\ude00"}"#;
        let expected = [b"th\xe9 ", "é😀".as_bytes()].concat();
        assert_eq!(Predictions::parse(text).unwrap().by_id["a"], Prediction::Patch(expected));
    }

    #[test]
    fn an_error_says_where_the_mistake_is() {
        assert_eq!(
            parse_error(&format!("{PATCH_FOR_A}\n\n{{\"instance_id\": \"c\"}}")),
            "line 3: the prediction for `c` has no `model_patch`"
        );
        assert!(parse_error(&format!("[{PATCH_FOR_A}, 5]")).starts_with("item 2: a prediction needs"));
        assert!(parse_error(&format!("{PATCH_FOR_A}\n{{")).contains("at line 2"));
        assert_eq!(parse_error(" \n"), "it holds no prediction");
    }
}
