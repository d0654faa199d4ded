//! A step's `with`, checked against the step's schema.

use minijinja::Value as Jinja;
use prebake_api::files::stays_inside;
use serde_json::Value;

use super::expr::Names;
use super::template::Template;
use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::{Pair, Span};

pub(crate) struct Param {
    pub name: String,
    pub span: Span,
    template: Template,
    schema: Value,
}

/// A parameter whose value is another step's output.
pub(crate) struct Reference {
    pub param: String,
    /// As written in an expression, with `_` for `-` and `/`.
    pub step: String,
    pub output: String,
    pub span: Span,
}

#[derive(Default)]
pub(crate) struct Params {
    pub values: Vec<Param>,
    pub references: Vec<Reference>,
    /// A required parameter is a reference, so the step can check nothing until it runs.
    pub incomplete: bool,
    /// The parameters that stay out of the key.
    pub unkeyed: Vec<String>,
}

impl Params {
    pub fn compile(step: &Pair, with: &[Pair], schema: &Value, names: &Names) -> Checked<Self> {
        let known = schema["properties"].as_object().cloned().unwrap_or_default();
        let required: Vec<&str> =
            schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        let unkeyed =
            known.iter().filter(|(_, schema)| schema["x-unkeyed"] == true).map(|(name, _)| name.clone());
        let mut params = Self { unkeyed: unkeyed.collect(), ..Self::default() };
        for Pair { key: name, key_span, value } in with {
            let Some(schema) = known.get(name) else {
                let message = format!("`{}` has no parameter `{name}`", step.key);
                return Err(Diagnostic::at(key_span, message).choices(name, known.keys()));
            };
            if let Some((step, output)) =
                value.text().ok().and_then(reference).filter(|_| schema["x-export"] != true)
            {
                params.incomplete |= required.contains(&name.as_str());
                params.references.push(Reference {
                    param: name.clone(),
                    step,
                    output,
                    span: value.span.clone(),
                });
                continue;
            }
            let template = Template::compile(value, names)?;
            let untrusted = template.expressions().into_iter().find(|expr| expr.reads_row && !expr.trusted);
            if let Some(expr) = untrusted.filter(|_| schema["x-script"] == true) {
                return Err(Diagnostic::at(&expr.span, format!("`{name}` is a script, and this would run dataset text"))
                    .help("if the dataset's authors may run commands in your sandboxes, end the expression with `| trusted`"));
            }
            params.values.push(Param {
                name: name.clone(),
                span: value.span.clone(),
                template,
                schema: schema.clone(),
            });
        }
        match required.iter().find(|name| !with.iter().any(|pair| pair.key == **name)) {
            Some(name) => {
                Err(Diagnostic::at(&step.key_span, format!("`{}` needs the parameter `{name}`", step.key)))
            }
            None => Ok(params),
        }
    }

    /// The parameter that names the file that the step writes.
    pub fn export(&self) -> Option<&Param> {
        self.values.iter().find(|param| param.schema["x-export"] == true)
    }
}

fn reference(text: &str) -> Option<(String, String)> {
    let inner = text.strip_prefix("${{")?.strip_suffix("}}")?.trim();
    let (step, output) = inner.strip_prefix("steps.")?.split_once('.')?;
    let is_name = |name: &str| name.chars().all(|c| c.is_alphanumeric() || "_-/".contains(c));
    (is_name(step) && is_name(output)).then(|| (step.to_owned(), output.to_owned()))
}

impl Param {
    pub fn render(&self, scope: &Jinja) -> Checked<Value> {
        let mut value = self.template.render(scope)?;
        coerce(&mut value, &self.schema);
        match value.as_str() {
            Some(path) if self.schema["x-export"] == true => self.export_path(path, scope),
            _ => Ok(value),
        }
    }

    fn export_path(&self, path: &str, scope: &Jinja) -> Checked<Value> {
        for expr in self.template.expressions().into_iter().filter(|expr| expr.reads_row) {
            if let Some(part) = expr.eval(scope)?.as_str().filter(|part| !stays_inside(part)) {
                return Err(Diagnostic::at(&expr.span, format!("{part:?} cannot be part of a path"))
                    .help("a row's value in a path may not be empty, absolute or contain `..`"));
            }
        }
        let absolute =
            std::path::absolute(path).map_err(|error| Diagnostic::at(&self.span, error.to_string()))?;
        Ok(absolute.to_string_lossy().into())
    }
}

/// Where the step wants text, an integer or a boolean is the text that it was written as.
fn coerce(value: &mut Value, schema: &Value) {
    let types = &schema["type"];
    let wants_text =
        types == "string" || types.as_array().is_some_and(|types| types.contains(&"string".into()));
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| coerce(item, &schema["items"])),
        Value::Object(pairs) => {
            pairs.values_mut().for_each(|item| coerce(item, &schema["additionalProperties"]))
        }
        Value::Bool(_) | Value::Number(_) if wants_text && !value.is_f64() => {
            *value = value.to_string().into()
        }
        _ => {}
    }
}
