//! Keeps the secrets in a pipeline's variables out of everything that is saved.
//!
//! A saved value has a placeholder, such as `****(api_token)`, where the secret stood. Whoever needs the value again
//! fills the placeholder in, from the running pipeline or from an environment variable.

use std::sync::LazyLock;

use prebake_api::{Failure, Log, MASK, Result, without_secrets};
use regex::Regex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Pipeline;
use crate::origin::Origin;
use crate::yaml;

/// A shorter secret is masked only where it is a whole value. Inside other text it would match by chance.
const MIN_SEARCHED_BYTES: usize = 6;

#[derive(Clone, Default)]
pub(crate) struct Secrets {
    /// The longest comes first, since it may contain a shorter one.
    all: Vec<Secret>,
}

#[derive(Clone)]
struct Secret {
    text: String,
    placeholder: String,
}

impl Secrets {
    pub(super) fn in_variables<'a>(variables: impl IntoIterator<Item = (&'a String, &'a Value)>) -> Self {
        let mut all = Vec::new();
        for (name, value) in variables {
            for (index, text) in secrets_in(name, value).into_iter().enumerate() {
                let placeholder =
                    if index == 0 { format!("{MASK}({name})") } else { format!("{MASK}({name}.{index})") };
                all.push(Secret { text, placeholder });
            }
        }
        all.sort_by_key(|secret| std::cmp::Reverse(secret.text.len()));
        Self { all }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn hide_in(&self, log: &Log) {
        for secret in self.all.iter().filter(|secret| secret.text.len() >= MIN_SEARCHED_BYTES) {
            log.hide(&secret.text);
        }
    }

    pub fn mask_text(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for secret in &self.all {
            if secret.text.len() >= MIN_SEARCHED_BYTES || text == secret.text {
                text = text.replace(&secret.text, &secret.placeholder);
            }
        }
        text
    }

    /// Replaces each secret in the texts of `data` with its placeholder.
    pub fn mask<T: Serialize + DeserializeOwned>(&self, data: T) -> Result<T> {
        if self.is_empty() {
            return Ok(data);
        }
        map_texts(data, &|text| Ok(self.mask_text(text)))
    }

    pub fn mask_value(&self, value: &Value) -> Value {
        self.mask(value.clone()).unwrap_or_else(|_| MASK.into())
    }

    /// Fills in the placeholders of this pipeline's own secrets, and leaves any other as it is.
    pub fn unmask_known<T: Serialize + DeserializeOwned>(&self, data: T) -> Result<T> {
        if self.is_empty() {
            return Ok(data);
        }
        map_texts(data, &|text| Ok(self.fill_in(text)))
    }

    /// Fills in all placeholders. A secret that the pipeline lacks must be in its environment variable.
    pub fn unmask<T: Serialize + DeserializeOwned>(&self, data: T) -> Result<T> {
        static PLACEHOLDER: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\*{4}\(([\w-]+)(\.\d+)?\)").expect("a valid pattern"));
        map_texts(data, &|text| {
            let mut text = self.fill_in(text);
            for found in PLACEHOLDER.captures_iter(&text.clone()) {
                let name = found[1].to_owned();
                text = Self::in_variables([(&name, &from_environment(&name))]).fill_in(&text);
                if text.contains(&found[0]) {
                    return Err(Failure::new(format!(
                        "the row needs the secret in the variable `{name}`, which was not saved: set {} to that \
                         variable's value",
                        environment_variable(&name)
                    )));
                }
            }
            Ok(text)
        })
    }

    fn fill_in(&self, text: &str) -> String {
        self.all.iter().fold(text.to_owned(), |text, secret| text.replace(&secret.placeholder, &secret.text))
    }
}

impl Pipeline {
    pub(crate) fn secrets(&self) -> &Secrets {
        &self.vars.secrets
    }

    /// The `--set` options as they may be saved: `NAME=****` stands for a value that holds a secret.
    pub fn masked_settings(&self) -> Vec<String> {
        let masked = self.settings.iter().map(|setting| {
            let name = setting.split('=').next().unwrap_or_default();
            let mut values = self.vars.set.iter().filter(|(other, _)| other == name);
            let is_secret = values.any(|(_, value)| !secrets_in(name, value).is_empty());
            if is_secret { format!("{name}={MASK}") } else { setting.clone() }
        });
        masked.collect()
    }
}

/// The name of the environment variable that gives the value of a masked pipeline variable.
pub(super) fn environment_variable(name: &str) -> String {
    format!("PREBAKE_SECRET_{}", name.to_uppercase().replace('-', "_"))
}

/// Whether the value of a `--set` is a mask, or a URL with one.
pub(super) fn is_masked(text: &str) -> bool {
    text == MASK || text.contains(&format!("://{MASK}@"))
}

fn from_environment(name: &str) -> Value {
    let text = std::env::var(environment_variable(name)).unwrap_or_default();
    if text.starts_with(['[', '{'])
        && let Ok(node) = yaml::parse(Origin::file("--set"), text.clone())
    {
        return node.value();
    }
    text.into()
}

/// The parts of a variable's value that [`without_secrets`] would mask.
fn secrets_in(name: &str, value: &Value) -> Vec<String> {
    let name = name.replace('-', "_");
    let masked = without_secrets(json!({&name: value}));
    let mut found = Vec::new();
    collect_masked(value, &masked[&name], &mut found);
    found
}

/// Where a whole list or map is masked, `masked` stays that mask for all of its items.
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
        // A short number, as in `token_limit`, is a setting and not a secret.
        Value::Number(number) if number.to_string().len() >= MIN_SEARCHED_BYTES => {
            found.push(number.to_string())
        }
        _ => {}
    }
}

fn map_texts<T: Serialize + DeserializeOwned>(data: T, change: &dyn Fn(&str) -> Result<String>) -> Result<T> {
    let mut value = serde_json::to_value(data)?;
    let mut open = vec![&mut value];
    while let Some(value) = open.pop() {
        match value {
            Value::String(text) => *text = change(text)?,
            Value::Array(items) => open.extend(items),
            Value::Object(pairs) => open.extend(pairs.values_mut()),
            _ => {}
        }
    }
    Ok(serde_json::from_value(value)?)
}
