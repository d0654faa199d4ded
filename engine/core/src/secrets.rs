//! Keeps secrets, such as API tokens in pipeline variables, out of everything that prebake saves.
//!
//! A saved value has a placeholder, such as `****(api_token 1a2b3c4d)`, where the secret stood. A process that needs
//! the value again fills the placeholder in, from its own `--set` option or from an environment variable. The hex
//! digits are a hash of the secret. The hash detects a wrong value. It also stops a dataset from stealing a secret with
//! a forged placeholder, because the forger does not know the hash.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use parking_lot::{Mutex, MutexGuard};
use prebake_api::{Log, Result, fail};
use prebake_util::{MASK, without_secrets};
use regex::Regex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::source_file::SourceFile;
use crate::yaml;

/// A secret shorter than this could match unrelated text by chance, so it is masked only in the saved `--set` options.
const MIN_SECRET_BYTES: usize = 6;

/// Locks the map from each placeholder to its secret. The map is global, since secrets come from the command line and
/// the environment of the process.
fn registered_secrets() -> MutexGuard<'static, BTreeMap<String, String>> {
    static SECRETS: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());
    SECRETS.lock()
}

/// Registers the secrets in the value of the pipeline variable `name`, so that this module's masking functions hide
/// them from then on.
pub(crate) fn register(name: &str, value: &Value) {
    for secret in secrets_in(name, value).into_iter().filter(|secret| secret.len() >= MIN_SECRET_BYTES) {
        let hash = blake3::hash(secret.as_bytes()).to_hex();
        registered_secrets().insert(format!("{MASK}({name} {})", &hash[..8]), secret);
    }
}

/// Whether the value of the pipeline variable `name` contains a secret.
pub(crate) fn holds_secret(name: &str, value: &Value) -> bool {
    !secrets_in(name, value).is_empty()
}

/// Returns the name of the environment variable that can supply the masked pipeline variable `name`.
pub(crate) fn environment_variable(name: &str) -> String {
    format!("PREBAKE_SECRET_{}", name.to_uppercase().replace('-', "_"))
}

/// Makes `log` mask every secret that has been registered so far.
pub fn mask_in_log(log: &Log) {
    for secret in registered_secrets().values() {
        log.hide(secret);
    }
}

/// Replaces each secret in `text` with its placeholder.
pub(crate) fn mask_text(text: &str) -> String {
    let mut secrets = Vec::from_iter(registered_secrets().clone());
    // The longest secret is replaced first, because it may contain a shorter secret.
    secrets.sort_by_key(|(_, secret)| std::cmp::Reverse(secret.len()));
    let mut masked = text.to_owned();
    for (placeholder, secret) in &secrets {
        masked = masked.replace(secret, placeholder);
    }
    masked
}

/// Replaces each secret in the strings of `value` with its placeholder.
pub(crate) fn mask_value(mut value: Value) -> Value {
    if !registered_secrets().is_empty() {
        for text in strings_in(&mut value) {
            *text = mask_text(text);
        }
    }
    value
}

/// Like [`mask_value`], for any data that can be converted to JSON and back.
pub(crate) fn mask<T: Serialize + DeserializeOwned>(data: T) -> Result<T> {
    if registered_secrets().is_empty() {
        return Ok(data);
    }
    Ok(serde_json::from_value(mask_value(serde_json::to_value(data)?))?)
}

/// Fills in each placeholder in the strings of `data`. Fails if this process was not given one of the secrets.
pub fn unmask<T: Serialize + DeserializeOwned>(data: T) -> Result<T> {
    static PLACEHOLDER: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\*{4}\(([\w-]+) [0-9a-f]{8}\)").expect("a valid pattern"));
    let mut value = serde_json::to_value(data)?;
    for text in strings_in(&mut value).into_iter().filter(|text| text.contains(MASK)) {
        for captures in PLACEHOLDER.captures_iter(&text.clone()) {
            let (placeholder, [name]) = captures.extract();
            *text = text.replace(placeholder, &find_secret(placeholder, name)?);
        }
    }
    Ok(serde_json::from_value(value)?)
}

/// The two forms of data that may contain secrets.
#[derive(Clone, Copy)]
pub(crate) enum SecretForm {
    /// Secrets are replaced with placeholders, so the data may be saved.
    Masked,
    /// Placeholders are filled in, so the data can be used.
    Unmasked,
}

impl SecretForm {
    /// Converts `data` to this form.
    pub fn convert<T: Serialize + DeserializeOwned>(self, data: T) -> Result<T> {
        match self {
            Self::Masked => mask(data),
            Self::Unmasked => unmask(data),
        }
    }
}

/// Returns the secret behind `placeholder`, which belongs to the pipeline variable `name`.
fn find_secret(placeholder: &str, name: &str) -> Result<String> {
    let variable = environment_variable(name);
    if let Ok(text) = std::env::var(&variable) {
        // The pipeline variable may be a list or a map, which the environment variable then holds as YAML.
        if let Ok(node) = yaml::parse(SourceFile::on_disk(&variable), text.clone()) {
            register(name, &node.to_json());
        }
        register(name, &text.into());
    }
    let Some(secret) = registered_secrets().get(placeholder).cloned() else {
        fail!("the row needs the secret in `{name}`, which was not saved: set {variable} to the run's value")
    };
    Ok(secret)
}

/// Returns the parts of a variable's value that [`without_secrets`] would mask.
fn secrets_in(name: &str, value: &Value) -> Vec<String> {
    let name = name.replace('-', "_");
    let masked = without_secrets(json!({&name: value}));
    let mut secrets = Vec::new();
    collect_masked(value, &masked[&name], &mut secrets);
    secrets
}

/// Compares `value` with its `masked` copy, and adds each piece of text that the copy hides to `secrets`.
///
/// If a whole list or map was replaced with one mask, all strings in it are secrets. A number is never a secret: a
/// variable such as `token_limit` is a setting.
fn collect_masked(value: &Value, masked: &Value, secrets: &mut Vec<String>) {
    match value {
        _ if value == masked => {}
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                collect_masked(item, masked.get(index).unwrap_or(masked), secrets);
            }
        }
        Value::Object(pairs) => {
            for (key, item) in pairs {
                collect_masked(item, masked.get(key).unwrap_or(masked), secrets);
            }
        }
        Value::String(text) if !text.is_empty() => {
            let masked = masked.as_str().unwrap_or_default();
            let before = masked.split(MASK).next().unwrap_or_default();
            let after = masked.rsplit(MASK).next().unwrap_or_default();
            let hidden = text.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
            secrets.push(hidden.filter(|hidden| !hidden.is_empty()).unwrap_or(text).to_owned());
        }
        _ => {}
    }
}

/// Returns every string in `value`, at any depth. The keys of maps are not included.
fn strings_in(value: &mut Value) -> Vec<&mut String> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter_mut().flat_map(strings_in).collect(),
        Value::Object(pairs) => pairs.values_mut().flat_map(strings_in).collect(),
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
    fn a_placeholder_is_filled_in_only_if_its_hash_matches() {
        register("unit_token", &json!("made \"up\" for this test"));
        let plain = json!({"run": ["login made \"up\" for this test now"]});
        let masked = mask_value(plain.clone());
        assert!(!masked.to_string().contains("for this test"), "{masked}");
        assert_eq!(unmask(masked).unwrap(), plain);
        let guessed = unmask(json!("****(unit_token 00000000)")).unwrap_err();
        assert!(guessed.message.contains("PREBAKE_SECRET_UNIT_TOKEN"), "{guessed}");
    }
}
