//! Keeps the secrets that this process was given out of everything that it saves.
//!
//! A saved value has a placeholder, such as `****(api_token 1a2b3c4d)`, where the secret stood. A process that needs
//! the value again fills the placeholder in, from its own `--set` or from an environment variable. The digits are a
//! hash of the secret. They reveal a wrong value, and they keep a dataset's text from asking for a secret by name.

use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use prebake_api::{Log, Result, fail};
use prebake_util::{MASK, without_secrets};
use regex::Regex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::source_file::SourceFile;
use crate::yaml;

/// A shorter secret would turn up in other text by chance, so it is masked only in the saved `--set` options.
const MIN_BYTES: usize = 6;

/// Each secret, by its placeholder. Secrets come from the command line and the environment, so a process has one set.
fn known() -> MutexGuard<'static, BTreeMap<String, String>> {
    static KNOWN: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());
    KNOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Notes the secrets in the value of the variable `name`, so that they are masked from now on.
pub(crate) fn register(name: &str, value: &Value) {
    for secret in secrets_in(name, value).into_iter().filter(|secret| secret.len() >= MIN_BYTES) {
        let hash = blake3::hash(secret.as_bytes()).to_hex();
        known().insert(format!("{MASK}({name} {})", &hash[..8]), secret);
    }
}

pub(crate) fn holds_secret(name: &str, value: &Value) -> bool {
    !secrets_in(name, value).is_empty()
}

/// The name of the environment variable that gives the value of a masked pipeline variable.
pub(crate) fn environment_variable(name: &str) -> String {
    format!("PREBAKE_SECRET_{}", name.to_uppercase().replace('-', "_"))
}

/// Has `log` mask every secret that is known by now.
pub fn hide_in(log: &Log) {
    for secret in known().values() {
        log.hide(secret);
    }
}

/// Replaces each secret in `text` with its placeholder.
pub(crate) fn mask_text(text: &str) -> String {
    let mut secrets = Vec::from_iter(known().clone());
    // The longest comes first, since it may contain a shorter one.
    secrets.sort_by_key(|(_, secret)| std::cmp::Reverse(secret.len()));
    secrets.iter().fold(text.to_owned(), |text, (placeholder, secret)| text.replace(secret, placeholder))
}

/// Replaces each secret in the texts of `value` with its placeholder.
pub(crate) fn mask_value(mut value: Value) -> Value {
    if !known().is_empty() {
        for text in texts_in(&mut value) {
            *text = mask_text(text);
        }
    }
    value
}

/// [`mask_value`] for any data.
pub(crate) fn mask<T: Serialize + DeserializeOwned>(data: T) -> Result<T> {
    if known().is_empty() {
        return Ok(data);
    }
    Ok(serde_json::from_value(mask_value(serde_json::to_value(data)?))?)
}

/// Fills in each placeholder in the texts of `data`. It fails if this process was not given one of the secrets.
pub fn unmask<T: Serialize + DeserializeOwned>(data: T) -> Result<T> {
    static PLACEHOLDER: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\*{4}\(([\w-]+) [0-9a-f]{8}\)").expect("a valid pattern"));
    let mut value = serde_json::to_value(data)?;
    for text in texts_in(&mut value).into_iter().filter(|text| text.contains(MASK)) {
        for found in PLACEHOLDER.captures_iter(&text.clone()) {
            *text = text.replace(&found[0], &look_up(&found[0], &found[1])?);
        }
    }
    Ok(serde_json::from_value(value)?)
}

fn look_up(placeholder: &str, name: &str) -> Result<String> {
    let variable = environment_variable(name);
    if let Ok(text) = std::env::var(&variable) {
        // The variable may be a list or a map.
        if let Ok(node) = yaml::parse(SourceFile::file(&variable), text.clone()) {
            register(name, &node.value());
        }
        register(name, &text.into());
    }
    let Some(secret) = known().get(placeholder).cloned() else {
        fail!("the row needs the secret in `{name}`, which was not saved: set {variable} to the run's value")
    };
    Ok(secret)
}

/// The parts of a variable's value that [`without_secrets`] would mask.
fn secrets_in(name: &str, value: &Value) -> Vec<String> {
    let name = name.replace('-', "_");
    let masked = without_secrets(json!({&name: value}));
    let mut found = Vec::new();
    collect_masked(value, &masked[&name], &mut found);
    found
}

/// Where a whole list or map is masked, `masked` stays that mask for all of its items. Only text counts, since a
/// number such as `token_limit` is a setting.
fn collect_masked(value: &Value, masked: &Value, found: &mut Vec<String>) {
    match value {
        _ if value == masked => {}
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                collect_masked(item, masked.get(index).unwrap_or(masked), found);
            }
        }
        Value::Object(pairs) => {
            for (key, item) in pairs {
                collect_masked(item, masked.get(key).unwrap_or(masked), found);
            }
        }
        Value::String(text) if !text.is_empty() => {
            let masked = masked.as_str().unwrap_or_default();
            let before = masked.split(MASK).next().unwrap_or_default();
            let after = masked.rsplit(MASK).next().unwrap_or_default();
            let hidden = text.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
            found.push(hidden.filter(|hidden| !hidden.is_empty()).unwrap_or(text).to_owned());
        }
        _ => {}
    }
}

fn texts_in(value: &mut Value) -> Vec<&mut String> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter_mut().flat_map(texts_in).collect(),
        Value::Object(pairs) => pairs.values_mut().flat_map(texts_in).collect(),
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_by_its_name_or_its_place_in_a_url() {
        assert_eq!(secrets_in("api-token", &json!("made-up")), ["made-up"]);
        assert_eq!(secrets_in("root", &json!("https://me:made-up@a.test/x")), ["me:made-up"]);
        assert_eq!(
            secrets_in("env", &json!({"HF_TOKEN": "one", "A": ["MY_KEY=two", "B=c"]})),
            ["two", "one"]
        );
        assert!(!holds_secret("token_limit", &json!(128_000)));
        assert!(!holds_secret("tokenizer", &json!("sentencepiece")));
    }

    #[test]
    fn only_the_placeholder_of_the_very_secret_is_filled_in() {
        register("unit_token", &json!("made \"up\" for this test"));
        let plain = json!({"run": ["login made \"up\" for this test now"]});
        let masked = mask_value(plain.clone());
        assert!(!masked.to_string().contains("for this test"), "{masked}");
        assert_eq!(unmask(masked).unwrap(), plain);
        let guessed = unmask(json!("****(unit_token 00000000)")).unwrap_err();
        assert!(guessed.message.contains("PREBAKE_SECRET_UNIT_TOKEN"), "{guessed}");
    }
}
