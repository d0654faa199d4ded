//! A file of predictions: one on each line, an array of them, or an object of them by id.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use prebake_api::{Explain, MAX_WHOLE, Result, fail};
use prebake_util::utf8;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

#[derive(Clone, Debug, PartialEq)]
pub enum Prediction {
    /// The row's own fix.
    Gold,
    Null,
    /// A patch need not be UTF-8, since the files that it changes need not be.
    Patch(Vec<u8>),
}

impl Prediction {
    pub fn patch(&self) -> Option<&[u8]> {
        if let Self::Patch(patch) = self { Some(patch) } else { None }
    }

    /// An empty prediction is counted apart, and is not run.
    pub fn is_empty(&self) -> bool {
        *self != Self::Gold && self.patch().is_none_or(|patch| patch.trim_ascii().is_empty())
    }
}

/// A patch in a JSON string. Python writes a byte that is not UTF-8 as a lone surrogate, which is turned back here.
pub struct PatchText(pub Vec<u8>);

impl<'de> Deserialize<'de> for PatchText {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // As bytes, a lone surrogate arrives in the three bytes that UTF-8 would give it.
        let encoded = serde_bytes::ByteBuf::deserialize(from)?;
        let mut bytes = Vec::with_capacity(encoded.len());
        let mut rest = &encoded[..];
        while let Some((&first, tail)) = rest.split_first() {
            rest = match (first, tail) {
                (0xed, [high @ (0xb2 | 0xb3), low, tail @ ..]) => {
                    bytes.push(((high & 0x03) << 6) | (low & 0x3f));
                    tail
                }
                _ => {
                    bytes.push(first);
                    tail
                }
            };
        }
        Ok(Self(bytes))
    }
}

#[derive(Default)]
pub struct Predictions {
    pub by_id: BTreeMap<String, Prediction>,
}

/// The members of a JSON object, in order and with repeated keys.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct MembersVisitor;
        impl<'de> Visitor<'de> for MembersVisitor {
            type Value = Members<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut members = Vec::new();
                while let Some(member) = map.next_entry()? {
                    members.push(member);
                }
                Ok(Members(members))
            }
        }
        from.deserialize_map(MembersVisitor)
    }
}

impl<'a> Members<'a> {
    /// A value that is no object has no members.
    fn of(value: &'a RawValue) -> Self {
        serde_json::from_str(value.get()).unwrap_or(Self(Vec::new()))
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &'a RawValue> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| *value)
    }
}

impl Predictions {
    pub fn read(path: &Path) -> Result<Self> {
        if fs_err::metadata(path)?.len() > MAX_WHOLE {
            fail!("{} is over {} GiB: split it", path.display(), MAX_WHOLE >> 30);
        }
        let bytes = fs_err::read(path)?;
        utf8(&bytes, 1).and_then(Self::parse).explain(path.display())
    }

    fn parse(text: &str) -> Result<Self> {
        let mut predictions = Self::default();
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
        let mut line = 1;
        let mut counted = 0;
        loop {
            let start = text.len() - text[values.byte_offset()..].trim_start().len();
            line += text[counted..start].matches('\n').count();
            counted = start;
            match values.next().transpose().explain("it is not JSON")? {
                Some(value) => predictions.add_all(value, line)?,
                None if predictions.by_id.is_empty() => fail!("it holds no prediction"),
                None => return Ok(predictions),
            }
        }
    }

    fn add_all(&mut self, value: &RawValue, line: usize) -> Result<()> {
        let is_object = |value: &RawValue| value.get().starts_with('{');
        if value.get().starts_with('[') {
            for (index, item) in serde_json::from_str::<Vec<&RawValue>>(value.get())?.iter().enumerate() {
                self.add(item, None).explain(format_args!("item {}", index + 1))?;
            }
            return Ok(());
        }
        let Members(members) = Members::of(value);
        if !is_object(value) || !members.iter().all(|(_, member)| is_object(member)) {
            return self.add(value, None).explain(format_args!("line {line}"));
        }
        for (id, item) in &members {
            self.add(item, Some(id)).explain(format_args!("the entry `{id:.100}`"))?;
        }
        Ok(())
    }

    fn add(&mut self, item: &RawValue, key: Option<&str>) -> Result<()> {
        let members = Members::of(item);
        let id = match members.named("instance_id").next().and_then(|id| id.get().parse().ok()) {
            Some(Value::String(id)) => Some(id),
            Some(Value::Number(id)) => Some(id.to_string()),
            _ => key.map(str::to_owned),
        };
        let Some(id) = id else {
            fail!("a prediction needs an `instance_id`, and this is {:.80}", item.get())
        };
        if members.named("model_patch").next().is_none() {
            fail!("the prediction for `{id:.100}` has no `model_patch`");
        }
        for patch in members.named("model_patch") {
            let prediction = match patch.get() {
                "null" => Prediction::Null,
                text if text.starts_with('"') => {
                    Prediction::Patch(serde_json::from_str::<PatchText>(text)?.0)
                }
                other => fail!("`model_patch` must be text or null, not {other:.80}"),
            };
            self.insert(&id, prediction)?;
        }
        Ok(())
    }

    /// Harnesses write an empty prediction when an attempt fails, and add another when they try again.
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

    const A: &str = r#"{"instance_id": "a", "model_patch": "x"}"#;
    const B: &str = r#"{"instance_id": "b", "model_patch": null, "model_name_or_path": "m"}"#;

    fn message(text: &str) -> String {
        Predictions::parse(text).err().unwrap().message
    }

    #[test]
    fn the_three_forms_agree_and_an_empty_attempt_gives_way() {
        let expected =
            BTreeMap::from([("a".into(), Prediction::Patch("x".into())), ("b".into(), Prediction::Null)]);
        let empty = A.replace('x', "");
        for text in [
            format!("{empty}\r\n\n{B}\n{A}\n{A}\n{empty}"),
            format!("[{A}, {B}]"),
            format!(r#"{{"1": {A}, "2": {B}}}"#),
        ] {
            assert_eq!(Predictions::parse(&text).unwrap().by_id, expected, "{text}");
        }
    }

    #[test]
    fn two_different_patches_for_one_id_are_refused_in_every_form() {
        let other = A.replace('x', "y");
        for text in [
            format!("{A}\n{other}"),
            format!("[{A}, {other}]"),
            format!(r#"{{"a": {A}, "a": {other}}}"#),
            A.replace('}', r#", "model_patch": "y"}"#),
        ] {
            assert!(message(&text).contains("`a` has two different patches"), "{text}");
        }
    }

    #[test]
    fn a_byte_that_python_escaped_is_that_byte_again() {
        let text = r#"{"instance_id": "a", "note": "\ud800", "model_patch": "th\udce9 \u00e9\ud83d\ude00"}"#;
        let expected = [b"th\xe9 ", "é😀".as_bytes()].concat();
        assert_eq!(Predictions::parse(text).unwrap().by_id["a"], Prediction::Patch(expected));
    }

    #[test]
    fn a_mistake_has_its_place() {
        assert_eq!(
            message(&format!("{A}\n\n{{\"instance_id\": \"c\"}}")),
            "line 3: the prediction for `c` has no `model_patch`"
        );
        assert!(message(&format!("[{A}, 5]")).starts_with("item 2: a prediction needs"));
        assert!(message(&format!("{A}\n{{")).contains("at line 2"));
        assert_eq!(message(" \n"), "it holds no prediction");
    }
}
