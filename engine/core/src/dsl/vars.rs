//! Variables, and `--set`.

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use serde_json::{Map, Value};

use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::origin::Origin;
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
        let set: Vec<_> = settings.iter().filter_map(|setting| mistakes.ok(read(setting, &values))).collect();
        values.extend(set.clone());
        Self { declared: declared.to_vec(), set, jinja: Jinja::from(Serde(values)) }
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
    let structured = || yaml::parse(Origin::file("--set"), text.to_owned()).ok().map(|node| node.value());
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
