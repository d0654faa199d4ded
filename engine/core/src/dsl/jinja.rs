//! Configures minijinja, which evaluates the expressions in `${{ }}`, and converts its values to JSON.
//!
//! Expressions read the rows of a dataset, which are untrusted, so every filter that can make a large value from a
//! small one has a limit.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::LazyLock;

use minijinja::value::{Value as JinjaValue, ValueKind};
use minijinja::{Environment, Error, ErrorKind, UndefinedBehavior};
use regex::Regex;
use serde_json::{Map, Value};

use super::json::VALUE_OVERHEAD_BYTES;
use super::numbers;

/// The most memory that the value of one expression may take.
pub(super) const MAX_VALUE_BYTES: usize = 64 << 20;
/// The most text that one filter may add to its input.
const MAX_FILTER_BYTES: usize = MAX_VALUE_BYTES / 4;
const MAX_VALUE_DEPTH: usize = 128;

/// With these built-in filters, a short expression could take any amount of memory.
const REMOVED_FILTERS: [&str; 10] =
    ["batch", "slice", "indent", "format", "center", "zip", "chain", "pprint", "map", "wordwrap"];

pub(super) static JINJA: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    for filter in REMOVED_FILTERS {
        environment.remove_filter(filter);
    }
    // The filter `trusted` returns its input unchanged. By writing `| trusted`, a pipeline's author allows text from
    // the dataset to run as a command.
    environment.add_filter("trusted", |value: JinjaValue| value);
    environment.add_filter("join", join);
    environment.add_filter("replace", replace);
    environment.add_filter("extract", extract);
    numbers::register(&mut environment);
    environment
});

fn join(items: Vec<JinjaValue>, separator: Option<&str>) -> Result<String, Error> {
    let separator = separator.unwrap_or_default();
    check_added_size(items.len(), separator.len())?;
    Ok(items.iter().map(JinjaValue::to_string).collect::<Vec<_>>().join(separator))
}

fn replace(text: &str, old: &str, new: &str) -> Result<String, Error> {
    check_added_size(text.matches(old).count(), new.len())?;
    Ok(text.replace(old, new))
}

/// For each item that the regex `pattern` matches, returns `template` with the groups `$1`, `$2`… filled in.
/// The result is sorted and has no duplicates.
fn extract(items: Vec<String>, pattern: &str, template: &str) -> Result<Vec<String>, Error> {
    thread_local! {
        /// The regex of the previous call. An expression is evaluated with the same pattern for every row, and
        /// compiling a regex is slow.
        static LAST_REGEX: RefCell<Option<Regex>> = const { RefCell::new(None) };
    }
    let regex = match LAST_REGEX.take() {
        Some(regex) if regex.as_str() == pattern => regex,
        _ => {
            Regex::new(pattern).map_err(|error| Error::new(ErrorKind::InvalidOperation, error.to_string()))?
        }
    };
    // Each `$` may copy a whole item, and the rest of the template is copied once for each item.
    check_added_size(template.matches('$').count(), items.iter().map(|item| item.len() + 1).sum())?;
    check_added_size(items.len(), template.len())?;
    let mut results = BTreeSet::new();
    for groups in items.iter().filter_map(|item| regex.captures(item)) {
        let mut text = String::new();
        groups.expand(template, &mut text);
        results.insert(text);
    }
    LAST_REGEX.set(Some(regex));
    Ok(results.into_iter().collect())
}

/// Fails if a filter would add more than [`MAX_FILTER_BYTES`] of text by making `copies` copies of something.
fn check_added_size(copies: usize, bytes_per_copy: usize) -> Result<(), Error> {
    if copies.saturating_mul(bytes_per_copy) > MAX_FILTER_BYTES {
        return Err(Error::new(ErrorKind::InvalidOperation, "the result would be too large"));
    }
    Ok(())
}

/// Why a minijinja value could not be converted to JSON.
pub(super) enum ConversionError {
    /// The value is undefined, or contains an undefined value. Even with `UndefinedBehavior::Strict`, minijinja
    /// evaluates `missing` and `[missing]` without an error.
    Undefined,
    TooLarge,
}

pub(super) fn to_json(value: &JinjaValue) -> Result<Value, ConversionError> {
    let mut bytes_left = MAX_VALUE_BYTES;
    to_json_within_limits(value, &mut bytes_left, 0)
}

fn to_json_within_limits(
    value: &JinjaValue,
    bytes_left: &mut usize,
    depth: usize,
) -> Result<Value, ConversionError> {
    let bytes = VALUE_OVERHEAD_BYTES + value.as_str().map_or(0, str::len);
    if bytes > *bytes_left || depth >= MAX_VALUE_DEPTH {
        return Err(ConversionError::TooLarge);
    }
    *bytes_left -= bytes;
    let items = || value.try_iter().map_err(|_| ConversionError::Undefined);
    match value.kind() {
        ValueKind::Undefined | ValueKind::Invalid => Err(ConversionError::Undefined),
        ValueKind::Seq | ValueKind::Iterable => {
            items()?.map(|item| to_json_within_limits(&item, bytes_left, depth + 1)).collect()
        }
        ValueKind::Map => {
            let mut map = Map::new();
            for key in items()? {
                let item = value.get_item(&key).unwrap_or_default();
                map.insert(key.to_string(), to_json_within_limits(&item, bytes_left, depth + 1)?);
            }
            Ok(map.into())
        }
        _ => serde_json::to_value(value).map_err(|_| ConversionError::Undefined),
    }
}
