//! How two versions of a step differ, down to the value and the line that it stands on.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::expand::Work;
use crate::dsl::{BackendChoice, DataRow, Pipeline, texts_in, weight};
use crate::key::Key;
use crate::recipe::{Ingredients, Params};
use crate::secrets;

/// A larger parameter is remembered by its hash.
const KEPT_WHOLE: usize = 8 << 10;
const HASH: &str = "#hash";
const SHOWN: usize = 3;

impl Ingredients {
    pub fn new(work: &Work, params: &Params, pipeline: &Pipeline) -> Self {
        let keyed = params
            .iter()
            .filter(|(name, _)| work.defer || !pipeline.steps[work.step].params.unkeyed.contains(name));
        let abridge = |value: &Value| {
            if weight(value) > KEPT_WHOLE {
                json!({HASH: Key::of(value)})
            } else {
                secrets::mask_value(value.clone())
            }
        };
        Self {
            setting: work.setting(pipeline),
            params: keyed.map(|(name, value)| (name.clone(), abridge(value))).collect(),
        }
    }

    /// One of the texts of [`Work::setting`].
    pub fn setting(&self, name: &str) -> Option<&str> {
        self.setting[name].as_str()
    }

    /// Whether a validating step ran on this backend, under the conditions that it has here.
    pub fn ran_on(&self, backend: &BackendChoice) -> bool {
        self.setting["backend"] == backend.identity() && self.setting["conditions"] == backend.conditions()
    }

    /// The parameters that differ from `other`'s, each with both values.
    pub fn differing<'a>(&'a self, other: &'a Self) -> Vec<(&'a str, &'a Value, &'a Value)> {
        let names: BTreeSet<_> = self.params.keys().chain(other.params.keys()).collect();
        let value = |of: &'a Self, name| of.params.get(name).unwrap_or(&Value::Null);
        names
            .into_iter()
            .map(|name| (name.as_str(), value(self, name), value(other, name)))
            .filter(|(_, ours, theirs)| ours != theirs)
            .collect()
    }

    /// What has changed since `old`, apart from the nodes that it needs; `None` if nothing has.
    pub fn since(&self, old: &Self, step: usize, row: &DataRow, pipeline: &Pipeline) -> Option<String> {
        let settings = ["kind", "version", "backend", "platform", "defer", "keep", "conditions"]
            .into_iter()
            .filter(|name| self.setting[name] != old.setting[name]);
        let settings = settings
            .map(|name| format!("its {name} was {} and is {}", old.setting[name], self.setting[name]));
        let params = self.differing(old).into_iter().map(|(name, new, old)| {
            format!("{name}: {} ({})", difference(old, new), blame(name, old, new, step, row, pipeline))
        });
        Some(settings.chain(params).collect::<Vec<_>>().join("; ")).filter(|text| !text.is_empty())
    }
}

/// A value on one short line.
pub(crate) fn brief(value: &Value) -> String {
    let text = if value.is_null() { "nothing".into() } else { value.to_string() };
    if value.get(HASH).is_some() {
        "a long value".into()
    } else if text.chars().count() > 100 {
        format!("{text:.99}…")
    } else {
        text
    }
}

pub(crate) fn difference(old: &Value, new: &Value) -> String {
    let parts = |value: &Value| -> Option<Vec<Value>> {
        match value {
            Value::Array(items) => Some(items.clone()),
            Value::Object(pairs) if !pairs.contains_key(HASH) => {
                Some(pairs.iter().map(|(key, value)| json!({key: value})).collect())
            }
            Value::String(text)
                if [old, new]
                    .iter()
                    .any(|side| side.as_str().is_some_and(|text| text.trim_end().contains('\n'))) =>
            {
                Some(text.lines().map(Value::from).collect())
            }
            _ => None,
        }
    };
    let Some((before, after)) = parts(old).zip(parts(new)) else {
        let (old, new) = match (old.as_str(), new.as_str()) {
            (Some(old), Some(new)) => {
                (brief(&from_change(old, new).into()), brief(&from_change(new, old).into()))
            }
            _ => (brief(old), brief(new)),
        };
        return if old == new { "changed".into() } else { format!("{old} → {new}") };
    };
    let only = |sign: char, these: &[Value], those: &[Value]| -> Vec<String> {
        these
            .iter()
            .filter(|part| !those.contains(part))
            .map(|part| format!("{sign} {}", brief(part)))
            .collect()
    };
    let all = [only('+', &after, &before), only('-', &before, &after)].concat();
    match all.len() {
        0 => "the same in another order".into(),
        1..=SHOWN => all.join(" "),
        count => format!("{} and {} more", all[..SHOWN].join(" "), count - SHOWN),
    }
}

/// `text` from a little before it parts from `other`.
fn from_change(text: &str, other: &str) -> String {
    let same = text.chars().zip(other.chars()).take_while(|(ours, theirs)| ours == theirs).count();
    if same < 40 { text.into() } else { ['…'].into_iter().chain(text.chars().skip(same - 20)).collect() }
}

/// The place that has what is new in a parameter, or else the last that had a say in it.
fn blame(name: &str, old: &Value, new: &Value, step: usize, row: &DataRow, pipeline: &Pipeline) -> String {
    let step = &pipeline.steps[step];
    let (clues, before, after) = (pipeline.trace(step, name, row), texts_in(old), texts_in(new));
    let is_new = |text: &String| after.contains(text) && !before.contains(text);
    let is_new_part = |text: &String| {
        let within =
            |texts: &[String]| texts.iter().any(|whole| whole.contains(text.trim_start_matches("./")));
        within(&after) && !within(&before)
    };
    let found = clues
        .iter()
        .find(|clue| clue.texts.iter().any(is_new))
        .or_else(|| clues.iter().find(|clue| clue.texts.iter().any(is_new_part)));
    found.or(clues.last()).map_or_else(|| step.span.place(), |clue| clue.place.clone())
}
