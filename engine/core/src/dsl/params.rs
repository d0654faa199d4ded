//! A step's `with`, checked against the step's schema.

use prebake_util::files::stays_inside;
use serde_json::Value;

use super::expr::Names;
use super::schema;
use super::scope::Scope;
use super::template::Template;
use crate::diagnostic::{Checked, Diagnostic, Mistakes, suggest};
use crate::yaml::{Kind, Node, Pair, Span, Style};

const TRUST_HELP: &str =
    "if the dataset's authors may run commands in your sandboxes, end the expression with `| trusted`";

pub(crate) struct Param {
    pub name: String,
    pub node: Node,
    pub template: Template,
    schema: Value,
}

/// A value that is another step's output.
pub(crate) struct Reference {
    /// Where it goes: the parameter's name, and then keys and indices.
    pub place: Vec<String>,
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

/// Reports the pairs of `with` that are not `known`, and the `required` that it lacks.
pub(super) fn check_names(
    step: &Pair,
    with: &[Pair],
    known: &[String],
    required: &[&str],
    mistakes: &Mistakes,
) {
    let unknown: Vec<_> = with.iter().filter(|pair| !known.contains(&pair.key)).collect();
    for Pair { key, key_span, .. } in &unknown {
        mistakes.add(
            Diagnostic::at(key_span, format!("`{}` has no parameter `{key}`", step.key)).choices(key, known),
        );
    }
    let misspelt: Vec<_> = unknown.iter().map(|pair| pair.key.clone()).collect();
    for name in required
        .iter()
        .filter(|name| with.iter().all(|pair| pair.key != **name) && suggest(name, &misspelt).is_none())
    {
        mistakes.add(Diagnostic::at(&step.key_span, format!("`{}` needs the parameter `{name}`", step.key)));
    }
}

impl Params {
    pub fn compile(step: &Pair, with: &[Pair], schema: &Value, names: &Names, mistakes: &Mistakes) -> Self {
        let known = schema["properties"].as_object().cloned().unwrap_or_default();
        let required: Vec<&str> =
            schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        check_names(step, with, &known.keys().cloned().collect::<Vec<_>>(), &required, mistakes);
        let unkeyed =
            known.iter().filter(|(_, schema)| schema["x-unkeyed"] == true).map(|(name, _)| name.clone());
        let mut params = Self { unkeyed: unkeyed.collect(), ..Self::default() };
        for (Pair { key: name, value, .. }, schema) in
            with.iter().filter_map(|pair| Some((pair, known.get(&pair.key)?)))
        {
            schema::check(value, schema, mistakes);
            let (mut node, before) = (value.clone(), params.references.len());
            take_references(&mut node, &mut vec![name.clone()], &mut params.references);
            if let Some(Reference { span, place, .. }) = params.references.get(before) {
                let is_whole = place.len() == 1;
                if schema["x-script"] == true
                    || schema["x-export"] == true
                    || schema["x-path"] == true
                    || (is_whole && schema["x-names"] == true)
                {
                    mistakes.add(Diagnostic::at(span, format!("`{name}` cannot be a step's output")));
                } else if is_whole {
                    params.incomplete |= required.contains(&name.as_str());
                    continue;
                }
            }
            let template = Template::compile(&node, names, mistakes);
            let danger = match &template {
                _ if schema["x-script"] == true || schema["x-path"] == true => {
                    Some("says what to run, and this would run dataset text")
                }
                Template::Expr(_) if schema["x-names"] == true => {
                    Some("would take its names from the dataset, and some variables are run")
                }
                _ => None,
            };
            if let Some((danger, expr)) = danger.zip(template.untrusted()) {
                mistakes.add(Diagnostic::at(&expr.span, format!("`{name}` {danger}")).help(TRUST_HELP));
            }
            params.values.push(Param { name: name.clone(), node, template, schema: schema.clone() });
        }
        params
    }

    /// The parameter that names the file that the step writes.
    pub fn export(&self) -> Option<&Param> {
        self.values.iter().find(|param| param.schema["x-export"] == true)
    }
}

/// What stands between `${{` and `}}`, if that is the whole of a node.
pub(super) fn whole_expression(node: &Node) -> Option<&str> {
    let Kind::Scalar(text, Style::Plain | Style::Quoted) = &node.kind else { return None };
    Some(text.strip_prefix("${{")?.strip_suffix("}}")?.trim())
}

pub(super) fn reference(node: &Node) -> Option<(&str, &str)> {
    let (step, output) = whole_expression(node)?.strip_prefix("steps.")?.split_once('.')?;
    let is_name = |name: &str| name.chars().all(|c| c.is_alphanumeric() || "_-/".contains(c));
    (is_name(step) && is_name(output)).then_some((step, output))
}

/// Leaves empty text in the place of each.
fn take_references(node: &mut Node, place: &mut Vec<String>, found: &mut Vec<Reference>) {
    if let Some((step, output)) = reference(node) {
        found.push(Reference {
            place: place.clone(),
            step: step.into(),
            output: output.into(),
            span: node.span.clone(),
        });
        node.kind = Kind::Scalar(String::new(), Style::Quoted);
    }
    for (key, child) in node.children_mut() {
        place.push(key);
        take_references(child, place, found);
        place.pop();
    }
}

impl Param {
    pub fn names_programs(&self) -> bool {
        self.schema["x-host"] == true
    }

    pub fn render(&self, scope: &Scope) -> Checked<Value> {
        let mut value = self.template.render(scope)?;
        coerce(&mut value, &self.schema);
        let path = match value.as_str() {
            Some(path) if self.schema["x-export"] == true => self.check_parts(scope).map(|()| path.into())?,
            Some(path) if self.schema["x-path"] == true => {
                self.node.span.document.origin.sibling(path).path().to_owned()
            }
            _ => return Ok(value),
        };
        Ok(std::path::absolute::<std::path::PathBuf>(path)
            .map_err(|error| self.node.error(error.to_string()))?
            .to_string_lossy()
            .into())
    }

    fn check_parts(&self, scope: &Scope) -> Checked<()> {
        for expr in self.template.expressions().into_iter().filter(|expr| expr.reads_row) {
            if let Some(part) = expr.eval(scope)?.as_str().filter(|part| !stays_inside(part)) {
                return Err(Diagnostic::at(&expr.span, format!("{part:?} cannot be part of a path"))
                    .help("a row's value in a path may not be empty, absolute or contain `..`"));
            }
        }
        Ok(())
    }
}

/// Where the step wants text, an integer or a boolean is the text that it was written as. Where it wants a
/// boolean, `True` is one.
pub(crate) fn coerce(value: &mut Value, schema: &Value) {
    match value {
        Value::Array(items) => {
            items.iter_mut().filter(|item| !item.is_string()).for_each(|item| coerce(item, &schema["items"]))
        }
        Value::Object(pairs) => {
            pairs.values_mut().for_each(|item| coerce(item, &schema["additionalProperties"]))
        }
        Value::Bool(_) | Value::Number(_) if !value.is_f64() && schema::types(schema).contains(&"string") => {
            *value = value.to_string().into()
        }
        Value::String(text) if schema["type"] == "boolean" => {
            if let Ok(flag) = text.to_lowercase().parse::<bool>() {
                *value = flag.into();
            }
        }
        _ => {}
    }
}
