//! Variables, and `--set`.

use serde_json::{Map, Value};

use crate::diagnostic::{Checked, Diagnostic};
use crate::origin::Origin;
use crate::yaml::{self, Pair};

/// A `NAME=VALUE` takes the type of the variable's default.
pub(crate) fn resolve(declared: &[Pair], settings: &[String]) -> Checked<Map<String, Value>> {
    let mut vars: Map<String, Value> =
        declared.iter().map(|pair| (pair.key.clone(), pair.value.value())).collect();
    for setting in settings {
        let Some((name, text)) = setting.split_once('=') else {
            return Err(Diagnostic::new(format!("--set {setting}: expected NAME=VALUE")));
        };
        let Some(default) = vars.get(name) else {
            let message = format!("--set {name}: the pipeline has no such variable");
            return Err(Diagnostic::new(message).choices(name, vars.keys()));
        };
        let structured = || yaml::parse(Origin::file("--set"), text.to_owned()).ok().map(|node| node.value());
        let (value, expected) = match default {
            Value::Bool(_) => (text.to_lowercase().parse::<bool>().ok().map(Value::from), "true or false"),
            Value::Number(_) => (text.parse::<i64>().ok().map(Value::from), "a whole number"),
            Value::Array(_) => (structured().filter(Value::is_array), "a list, such as [a, b]"),
            Value::Object(_) => (structured().filter(Value::is_object), "a map, such as {a: b}"),
            Value::String(_) | Value::Null => (Some(text.into()), "text"),
        };
        let value = value.ok_or_else(|| Diagnostic::new(format!("--set {setting}: expected {expected}")))?;
        vars.insert(name.to_owned(), value);
    }
    Ok(vars)
}
