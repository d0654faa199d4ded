//! A pipeline's variables: their defaults under `vars`, and the values that `--set NAME=VALUE` gives them.

use minijinja::Value as JinjaValue;
use minijinja::value::Serde;
use prebake_util::MASK;
use serde_json::{Map, Value};

use super::scope::Scope;
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes};
use crate::secrets;
use crate::source_file::SourceFile;
use crate::yaml::{self, Pair};

pub(crate) struct Vars {
    /// The entries of `vars`: each variable with its default.
    pub declared: Vec<Pair>,
    /// The names and values from `--set`, in order. A name may occur more than once.
    from_command_line: Vec<(String, Value)>,
    /// The final value of each variable, as the map that expressions read as `vars`.
    pub jinja_values: JinjaValue,
}

impl Vars {
    /// Applies `set_arguments`, the `NAME=VALUE` arguments of `--set`, to the `declared` defaults. Invalid arguments
    /// are added to `mistakes`. Secrets in the arguments are registered, so that they are masked in logs and saved
    /// files.
    pub fn new(declared: &[Pair], set_arguments: &[String], mistakes: &Mistakes) -> Self {
        let default_of =
            |pair: &Pair| pair.value.boolean().map_or_else(|_| pair.value.to_json(), Value::from);
        let mut values: Map<_, _> =
            declared.iter().map(|pair| (pair.key.clone(), default_of(pair))).collect();
        let mut from_command_line = Vec::new();
        for (index, argument) in set_arguments.iter().enumerate() {
            if let Some(argument) =
                mistakes.ok_or_add(restore_secret(argument, &set_arguments[index + 1..])).flatten()
                && let Some((name, value)) = mistakes.ok_or_add(parse_argument(&argument, &values))
            {
                secrets::register(&name, &value);
                from_command_line.push((name, value));
            }
        }
        values.extend(from_command_line.clone());
        Self { declared: declared.to_vec(), from_command_line, jinja_values: JinjaValue::from(Serde(values)) }
    }

    /// Returns the value that the last `--set` for the variable `name` gave it.
    pub fn command_line_value(&self, name: &str) -> Option<&Value> {
        self.from_command_line.iter().rfind(|(other, _)| other == name).map(|(_, value)| value)
    }

    /// Returns the scope for evaluating a template expression before any row of the dataset is loaded. The scope has
    /// `vars` and an empty `row`.
    pub fn scope(&self) -> Scope {
        Scope::new(Default::default(), &self.jinja_values)
    }

    /// Returns a `NAME=VALUE` argument of `--set`, with a mask in place of the value if the value holds a
    /// secret.
    pub fn mask_argument(&self, argument: &str) -> String {
        let name = argument.split('=').next().unwrap_or_default();
        let is_secret = self
            .from_command_line
            .iter()
            .any(|(other, value)| other == name && secrets::holds_secret(name, value));
        if is_secret { format!("{name}={MASK}") } else { argument.to_owned() }
    }
}

/// Puts the secret back into a masked `NAME=VALUE` argument. An argument without a mask is returned unchanged.
///
/// A run saves its command line with a mask (`****`) in place of each secret. When that command line is used again, the
/// mask must not become the value, so the secret is read from an environment variable.
///
/// Returns `None` if the argument is masked and can be dropped, because one of `later_arguments` sets the
/// same variable.
fn restore_secret(argument: &str, later_arguments: &[String]) -> CheckResult<Option<String>> {
    let is_masked = |text: &str| text == MASK || text.contains(&format!("://{MASK}@"));
    let Some((name, _)) = argument.split_once('=').filter(|(_, text)| is_masked(text)) else {
        return Ok(Some(argument.to_owned()));
    };
    if later_arguments.iter().any(|other| other.split('=').next() == Some(name)) {
        return Ok(None);
    }
    let variable = secrets::environment_variable(name);
    let Ok(value) = std::env::var(&variable) else {
        let mistake =
            Diagnostic::new(format!("the run had a secret in the variable `{name}`, which was not saved"));
        return Err(mistake.help(format!("give it again with --set {name}=VALUE, or in {variable}")));
    };
    Ok(Some(format!("{name}={value}")))
}

/// Parses `NAME=VALUE`. The value must have the type of the variable's default.
fn parse_argument(argument: &str, defaults: &Map<String, Value>) -> CheckResult<(String, Value)> {
    let Some((name, text)) = argument.split_once('=') else {
        return Err(Diagnostic::new(format!("--set {argument}: expected NAME=VALUE")));
    };
    let Some(default) = defaults.get(name) else {
        let mistake = Diagnostic::new(format!("--set {name}: the pipeline has no such variable"));
        return Err(mistake.suggest_from(name, defaults.keys()));
    };
    let as_yaml =
        || yaml::parse(SourceFile::on_disk("--set"), text.to_owned()).ok().map(|node| node.to_json());
    let (value, expected) = match default {
        Value::Bool(_) => (text.to_lowercase().parse::<bool>().ok().map(Value::from), "true or false"),
        Value::Number(_) => (text.parse::<i64>().ok().map(Value::from), "a whole number"),
        Value::Array(_) => (as_yaml().filter(Value::is_array), "a list, such as [a, b]"),
        Value::Object(_) => (as_yaml().filter(Value::is_object), "a map, such as {a: b}"),
        Value::String(_) | Value::Null => (Some(text.into()), "text"),
    };
    let value = value.ok_or_else(|| Diagnostic::new(format!("--set {argument}: expected {expected}")))?;
    Ok((name.to_owned(), value))
}
