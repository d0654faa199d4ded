//! Describes how two versions of a pipeline step differ: which values changed, and where each value is written.
//!
//! Each stored result keeps its [`KeyInputs`], the values that its cache key was computed from. Comparing the stored
//! values with the step's current values gives the reason for a rebuild.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::expand_steps::ExpandedStep;
use crate::dsl::{Pipeline, PipelineRow, PipelineStep, ValueSource, approximate_bytes, scalars_as_text};
use crate::key::Key;
use crate::recipe::{HASH_KEY, KeyInputs, Params};
use crate::secrets;

/// A parameter above this size is stored only as its hash, in the form `{"#hash": HASH}`.
const MAX_STORED_PARAM_BYTES: usize = 8 << 10;
/// A description lists at most this many added or removed items.
const MAX_LISTED_ITEMS: usize = 3;
const MAX_SHOWN_CHARS: usize = 100;
/// When two long texts start alike, this many characters are shown before the first difference.
const CONTEXT_CHARS: usize = 20;

/// The entries of [`ExpandedStep::key_context`] whose changes are described. The remaining entries hold the cache keys
/// of other steps.
const COMPARED_CONTEXT: [&str; 8] =
    ["kind", "version", "backend", "platform", "system", "defer", "keep", "conditions"];

impl KeyInputs {
    /// Collects what went into the cache key of `expanded`, in a form that may be stored: secrets are masked,
    /// and large parameters are hashed.
    pub fn new(expanded: &ExpandedStep, params: &Params, pipeline: &Pipeline) -> Self {
        let mut stored_params = Params::new();
        for (name, value) in
            params.iter().filter(|(name, _)| !expanded.unkeyed_params(pipeline).contains(name))
        {
            let is_large = approximate_bytes(value) > MAX_STORED_PARAM_BYTES;
            let stored =
                if is_large { json!({HASH_KEY: Key::of(value)}) } else { secrets::mask_value(value.clone()) };
            stored_params.insert(name.clone(), stored);
        }
        Self { context: expanded.key_context(pipeline), params: stored_params }
    }

    /// Returns a parameter's value, which is null if the parameter is absent.
    pub(super) fn param(&self, name: &str) -> &Value {
        self.params.get(name).unwrap_or(&Value::Null)
    }

    /// Returns the names of the parameters whose values differ from those in `other`.
    pub(super) fn differing_params<'a>(&'a self, other: &'a Self) -> BTreeSet<&'a String> {
        self.params
            .keys()
            .chain(other.params.keys())
            .filter(|name| self.param(name) != other.param(name))
            .collect()
    }

    /// Describes how `self` differs from `old`. Changes in the earlier steps that this step depends on are left out.
    /// Returns `None` if there is no other difference.
    pub(super) fn describe_changes(
        &self,
        old: &Self,
        step: &PipelineStep,
        row: &PipelineRow,
        pipeline: &Pipeline,
    ) -> Option<String> {
        let mut changes = Vec::new();
        for name in COMPARED_CONTEXT.into_iter().filter(|name| self.context[name] != old.context[name]) {
            changes.push(format!("its {name} was {} and is {}", old.context[name], self.context[name]));
        }
        for name in self.differing_params(old) {
            let sources = pipeline.trace_param(step, name, row);
            let source = source_of_change(&sources, old.param(name), self.param(name));
            let location = source.map_or_else(|| step.span.location(), |source| source.location.clone());
            changes.push(format!(
                "{name}: {} ({location})",
                describe_difference(old.param(name), self.param(name))
            ));
        }
        if changes.is_empty() { None } else { Some(changes.join("; ")) }
    }
}

/// Formats a value for one short line.
pub(super) fn abbreviate(value: &Value) -> String {
    if value.is_null() {
        return "nothing".into();
    }
    if value.get(HASH_KEY).is_some() {
        return "a long value".into();
    }
    let text = value.to_string();
    if text.chars().count() > MAX_SHOWN_CHARS { format!("{text:.*}…", MAX_SHOWN_CHARS - 1) } else { text }
}

/// Describes how `new` differs from `old`. For lists, maps and texts of several lines, lists the items or lines that
/// were added (`+`) and removed (`-`). For other values, returns `old → new`.
pub(super) fn describe_difference(old: &Value, new: &Value) -> String {
    let is_multiline = |value: &Value| value.as_str().is_some_and(|text| text.trim_end().contains('\n'));
    let items_of = |value: &Value| match value {
        Value::Array(items) => Some(items.clone()),
        Value::Object(pairs) if !pairs.contains_key(HASH_KEY) => {
            Some(pairs.iter().map(|(key, value)| json!({key: value})).collect())
        }
        Value::String(text) if is_multiline(old) || is_multiline(new) => {
            Some(text.lines().map(Value::from).collect())
        }
        _ => None,
    };
    let (Some(old_items), Some(new_items)) = (items_of(old), items_of(new)) else {
        let old_text = abbreviate_near_difference(old, new);
        let new_text = abbreviate_near_difference(new, old);
        return if old_text == new_text { "changed".into() } else { format!("{old_text} → {new_text}") };
    };
    let added = new_items
        .iter()
        .filter(|item| !old_items.contains(item))
        .map(|item| format!("+ {}", abbreviate(item)));
    let removed = old_items
        .iter()
        .filter(|item| !new_items.contains(item))
        .map(|item| format!("- {}", abbreviate(item)));
    let changes: Vec<_> = added.chain(removed).collect();
    match changes.len() {
        0 => "the same in another order".into(),
        1..=MAX_LISTED_ITEMS => changes.join(" "),
        count => format!("{} and {} more", changes[..MAX_LISTED_ITEMS].join(" "), count - MAX_LISTED_ITEMS),
    }
}

/// Formats `value` as [`abbreviate`] does. If `value` and `other` are strings with a long common prefix, most of that
/// prefix is left out.
fn abbreviate_near_difference(value: &Value, other: &Value) -> String {
    let (Some(text), Some(other_text)) = (value.as_str(), other.as_str()) else { return abbreviate(value) };
    let common_chars = text.chars().zip(other_text.chars()).take_while(|(left, right)| left == right).count();
    if common_chars < 2 * CONTEXT_CHARS {
        return abbreviate(value);
    }
    let rest: String = text.chars().skip(common_chars - CONTEXT_CHARS).collect();
    abbreviate(&format!("…{rest}").into())
}

/// Guesses which of a parameter's `sources` changed the parameter from `old` to `new`. In order of preference:
///
/// 1. A source that supplies a whole string which only `new` has.
/// 2. A source that supplies a substring which only `new` has.
/// 3. The last source.
fn source_of_change<'a>(sources: &'a [ValueSource], old: &Value, new: &Value) -> Option<&'a ValueSource> {
    let old_texts = scalars_as_text(old);
    let new_texts = scalars_as_text(new);
    let is_new_text = |text: &String| new_texts.contains(text) && !old_texts.contains(text);
    let is_new_substring = |text: &String| {
        // A relative path loses its `./` when it is made absolute.
        let substring = text.trim_start_matches("./");
        let occurs_in = |texts: &[String]| texts.iter().any(|text| text.contains(substring));
        occurs_in(&new_texts) && !occurs_in(&old_texts)
    };
    let exact = sources.iter().find(|source| source.texts.iter().any(is_new_text));
    exact
        .or_else(|| sources.iter().find(|source| source.texts.iter().any(is_new_substring)))
        .or(sources.last())
}
