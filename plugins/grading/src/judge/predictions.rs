//! A file of predictions: one on each line, an array of them, or an object of them by id.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{Explain, Result, fail, utf8};
use serde_json::Value;

#[derive(Clone, Debug, PartialEq)]
pub enum Prediction {
    /// The row's own fix.
    Gold,
    Null,
    Patch(String),
}

impl Prediction {
    pub fn patch(&self) -> Option<&str> {
        if let Self::Patch(patch) = self { Some(patch) } else { None }
    }

    /// Such a one is counted apart, and not run.
    pub fn is_empty(&self) -> bool {
        *self != Self::Gold && self.patch().is_none_or(|patch| patch.trim().is_empty())
    }
}

#[derive(Default)]
pub struct Predictions {
    pub by_id: BTreeMap<String, Prediction>,
    /// The ids that came more than once. As in the official harness, the last counts.
    pub repeated: Vec<String>,
}

impl Predictions {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = fs_err::read(path)?;
        utf8(&bytes, 1).and_then(Self::parse).explain(path.display())
    }

    fn parse(text: &str) -> Result<Self> {
        let (mut predictions, mut values) =
            (Self::default(), serde_json::Deserializer::from_str(text).into_iter());
        let (mut line, mut counted) = (1, 0);
        loop {
            let start = text.len() - text[values.byte_offset()..].trim_start().len();
            line += text[counted..start].matches('\n').count();
            counted = start;
            match values.next().transpose().explain("it is not JSON")? {
                None if predictions.by_id.is_empty() => fail!("it holds no prediction"),
                None => return Ok(predictions),
                Some(Value::Array(items)) => {
                    for (at, item) in items.iter().enumerate() {
                        predictions.add(item, None).explain(format_args!("item {}", at + 1))?;
                    }
                }
                Some(Value::Object(pairs)) if pairs.values().all(Value::is_object) => {
                    for (id, item) in &pairs {
                        predictions.add(item, Some(id)).explain(format_args!("the entry `{id:.100}`"))?;
                    }
                }
                Some(item) => predictions.add(&item, None).explain(format_args!("line {line}"))?,
            }
        }
    }

    fn add(&mut self, item: &Value, key: Option<&str>) -> Result<()> {
        let id = match item.get("instance_id") {
            Some(Value::String(id)) => Some(id.clone()),
            Some(Value::Number(id)) => Some(id.to_string()),
            _ => key.map(str::to_owned),
        };
        let Some(id) = id else {
            fail!("a prediction needs an `instance_id`, and this is {:.80}", item.to_string())
        };
        let prediction = match item.get("model_patch") {
            Some(Value::Null) => Prediction::Null,
            Some(Value::String(patch)) => Prediction::Patch(patch.clone()),
            Some(other) => fail!("`model_patch` must be text or null, not {:.80}", other.to_string()),
            None => fail!("the prediction for `{id:.100}` has no `model_patch`"),
        };
        if self.by_id.insert(id.clone(), prediction).is_some() {
            self.repeated.push(id);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: &str = r#"{"instance_id": "a", "model_patch": "x"}"#;
    const B: &str = r#"{"instance_id": "b", "model_patch": null, "model_name_or_path": "m"}"#;

    #[test]
    fn the_three_forms_agree_and_the_last_of_an_id_counts() {
        let expected =
            BTreeMap::from([("a".into(), Prediction::Patch("x".into())), ("b".into(), Prediction::Null)]);
        let earlier = A.replace('x', "y");
        for text in
            [format!("{earlier}\r\n\n{B}\n{A}"), format!("[{A}, {B}]"), format!(r#"{{"1": {A}, "2": {B}}}"#)]
        {
            assert_eq!(Predictions::parse(&text).unwrap().by_id, expected, "{text}");
        }
    }

    #[test]
    fn a_mistake_has_its_place() {
        let message = |text: &str| Predictions::parse(text).err().unwrap().message;
        assert_eq!(
            message(&format!("{A}\n\n{{\"instance_id\": \"c\"}}")),
            "line 3: the prediction for `c` has no `model_patch`"
        );
        assert!(message(&format!("[{A}, 5]")).starts_with("item 2: a prediction needs"));
        assert!(message(&format!("{A}\n{{")).contains("at line 2"));
        assert_eq!(message(" \n"), "it holds no prediction");
    }
}
