//! Variables, and `--set`.

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use prebake_util::MASK;
use serde_json::{Map, Value};

use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::secrets;
use crate::source_file::SourceFile;
use crate::yaml::{self, Pair};

pub(crate) struct Vars {
    pub declared: Vec<Pair>,
    /// From the command line.
    pub set: Vec<(String, Value)>,
    pub jinja: Jinja,
}

impl Vars {
    pub fn new(declared: &[Pair], settings: &[String], mistakes: &Mistakes) -> Self {
        let mut values: Map<String, Value> = declared
            .iter()
            .map(|pair| {
                (pair.key.clone(), pair.value.flag().map_or_else(|_| pair.value.value(), Value::from))
            })
            .collect();
        let mut set = Vec::new();
        for (index, setting) in settings.iter().enumerate() {
            if let Some(setting) = mistakes.ok(unmasked(setting, &settings[index + 1..])).flatten() {
                set.extend(mistakes.ok(read(&setting, &values)));
            }
        }
        for (name, value) in &set {
            secrets::register(name, value);
        }
        values.extend(set.clone());
        Self { declared: declared.to_vec(), set, jinja: Jinja::from(Serde(values)) }
    }

    /// Returns one of the `NAME=VALUE` settings, with a mask for its value if that holds a secret.
    pub fn masked(&self, setting: &str) -> String {
        let name = setting.split('=').next().unwrap_or_default();
        let is_secret =
            self.set.iter().any(|(other, value)| other == name && secrets::holds_secret(name, value));
        if is_secret { format!("{name}={MASK}") } else { setting.to_owned() }
    }
}

/// A saved command line has a mask in place of each secret, and the mask must never be used as the value.
/// Returns `None` if one of the `later` settings gives the variable again.
fn unmasked(setting: &str, later: &[String]) -> Checked<Option<String>> {
    let is_masked = |text: &str| text == MASK || text.contains(&format!("://{MASK}@"));
    let Some((name, _)) = setting.split_once('=').filter(|(_, text)| is_masked(text)) else {
        return Ok(Some(setting.to_owned()));
    };
    if later.iter().any(|other| other.split('=').next() == Some(name)) {
        return Ok(None);
    }
    let variable = secrets::environment_variable(name);
    match std::env::var(&variable) {
        Ok(value) => Ok(Some(format!("{name}={value}"))),
        Err(_) => Err(Diagnostic::new(format!(
            "the run had a secret in the variable `{name}`, which was not saved"
        ))
        .help(format!("give it again with --set {name}=VALUE, or in {variable}"))),
    }
}

/// A `NAME=VALUE` takes the type of the variable's default.
fn read(setting: &str, defaults: &Map<String, Value>) -> Checked<(String, Value)> {
    let Some((name, text)) = setting.split_once('=') else {
        return Err(Diagnostic::new(format!("--set {setting}: expected NAME=VALUE")));
    };
    let Some(default) = defaults.get(name) else {
        return Err(Diagnostic::new(format!("--set {name}: the pipeline has no such variable"))
            .choices(name, defaults.keys()));
    };
    let structured = || yaml::parse(SourceFile::file("--set"), text.to_owned()).ok().map(|node| node.value());
    let (value, expected) = match default {
        Value::Bool(_) => (text.to_lowercase().parse::<bool>().ok().map(Value::from), "true or false"),
        Value::Number(_) => (text.parse::<i64>().ok().map(Value::from), "a whole number"),
        Value::Array(_) => (structured().filter(Value::is_array), "a list, such as [a, b]"),
        Value::Object(_) => (structured().filter(Value::is_object), "a map, such as {a: b}"),
        Value::String(_) | Value::Null => (Some(text.into()), "text"),
    };
    Ok((
        name.to_owned(),
        value.ok_or_else(|| Diagnostic::new(format!("--set {setting}: expected {expected}")))?,
    ))
}
