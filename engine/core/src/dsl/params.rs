//! Compiles a step's parameters (the entries under its key `with`), and checks them against the JSON Schema of the
//! step's kind. A parameter may hold `${{ }}` expressions. These are evaluated for each row (task) of the dataset while
//! the run is planned, which is before any step runs.
//!
//! A plugin marks a parameter that needs special care with one of these keys in the schema:
//!
//! | Key | The parameter |
//! |---|---|
//! | `x-script` | is run as a command |
//! | `x-path` | is the path of a program, relative to the pipeline's file |
//! | `x-names` | is a map whose keys name environment variables |
//! | `x-export` | is the path of a file that the step writes outside the cache |
//! | `x-host` | lists programs that the host must have |
//! | `x-unkeyed` | has no bearing on the result, so it stays out of the cache key |

use std::path::PathBuf;

use prebake_util::files::stays_inside;
use serde_json::Value;

use super::names::NamesInScope;
use super::schema;
use super::scope::Scope;
use super::template::{Template, sole_expression};
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes, suggest};
use crate::span::Span;
use crate::yaml::{Pair, Style, YamlKind, YamlNode};

const TRUST_HELP: &str =
    "if the dataset's authors may run commands in your sandboxes, end the expression with `| trusted`";

/// A step's parameters, before their expressions are evaluated for a row.
#[derive(Default)]
pub(crate) struct ParamTemplates {
    /// The parameters whose values are known while planning.
    pub values: Vec<Param>,
    pub output_references: Vec<OutputReference>,
    /// Whether a required parameter is another step's output. If so, the plugin cannot check the parameters until the
    /// step runs.
    pub has_required_param_from_output: bool,
    /// The names of the parameters that stay out of the cache key.
    pub unkeyed: Vec<String>,
}

/// One entry of a step's `with`.
pub(crate) struct Param {
    pub name: String,
    /// The value as it is written, with empty text in place of each [`OutputReference`].
    pub yaml: YamlNode,
    pub template: Template,
    schema: Value,
}

/// A `${{ steps.STEP.OUTPUT }}` in a parameter. Its value is known only after that step has run.
pub(crate) struct OutputReference {
    /// Where the output goes: the parameter's name, and then keys and indices inside the parameter's value.
    pub param_path: Vec<String>,
    /// The step's name as an expression spells it, with `_` for `-` and `/`.
    pub step: String,
    pub output: String,
    pub span: Span,
}

impl ParamTemplates {
    /// Compiles the parameters of `step`, which are the entries in `with`. `step_schema` is the JSON Schema that they
    /// must match.
    pub fn compile(
        step: &Pair,
        with: &[Pair],
        step_schema: &Value,
        names: &NamesInScope,
        mistakes: &Mistakes,
    ) -> Self {
        let schemas = step_schema["properties"].as_object().cloned().unwrap_or_default();
        let required: Vec<&str> =
            step_schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        check_param_names(step, with, &Vec::from_iter(schemas.keys().cloned()), &required, mistakes);
        let unkeyed = schemas.keys().filter(|name| schemas[*name]["x-unkeyed"] == true).cloned().collect();
        let mut params = Self { unkeyed, ..Self::default() };
        for Pair { key: name, value, .. } in with {
            let Some(schema) = schemas.get(name) else { continue };
            schema::check_param(value, schema, mistakes);
            let mut yaml = value.clone();
            let first_new_reference = params.output_references.len();
            take_references(&mut yaml, &mut vec![name.clone()], &mut params.output_references);
            if let Some(reference) = params.output_references.get(first_new_reference) {
                let is_entire_value = reference.param_path.len() == 1;
                if is_script_or_program(schema)
                    || schema["x-export"] == true
                    || (is_entire_value && schema["x-names"] == true)
                {
                    mistakes
                        .add(Diagnostic::at(&reference.span, format!("`{name}` cannot be a step's output")));
                } else if is_entire_value {
                    params.has_required_param_from_output |= required.contains(&name.as_str());
                    continue;
                }
            }
            let template = Template::compile(&yaml, names, mistakes);
            let param = Param { name: name.clone(), yaml, template, schema: schema.clone() };
            mistakes.ok_or_add(param.check_trust());
            params.values.push(param);
        }
        params
    }

    pub fn get(&self, name: &str) -> Option<&Param> {
        self.values.iter().find(|param| param.name == name)
    }

    /// Returns the parameter marked `x-export`, which says where the step writes a file outside the cache.
    pub fn export_path(&self) -> Option<&Param> {
        self.values.iter().find(|param| param.schema["x-export"] == true)
    }
}

impl Param {
    pub fn lists_host_programs(&self) -> bool {
        self.schema["x-host"] == true
    }

    /// Fails if text from the dataset could be run as a command, and the pipeline has not marked that text `| trusted`.
    /// The dataset may not name environment variables either, because some, such as `BASH_ENV`, make a shell run code.
    fn check_trust(&self) -> CheckResult<()> {
        let Some(expr) = self.template.first_untrusted() else { return Ok(()) };
        let danger = if is_script_or_program(&self.schema) {
            "says what to run, and this would run dataset text"
        } else if self.schema["x-names"] == true && matches!(self.template, Template::Expr(_)) {
            "would take its names from the dataset, and some variables are run"
        } else {
            return Ok(());
        };
        Err(Diagnostic::at(&expr.span, format!("`{}` {danger}", self.name)).help(TRUST_HELP))
    }

    /// Returns the parameter's value for one row. A path is made absolute.
    pub fn render(&self, scope: &Scope) -> CheckResult<Value> {
        let mut value = self.template.render(scope)?;
        coerce_to_schema(&mut value, &self.schema);
        let path = match value.as_str() {
            Some(path) if self.schema["x-export"] == true => {
                self.check_path_parts(scope)?;
                PathBuf::from(path)
            }
            Some(path) if self.schema["x-path"] == true => {
                self.yaml.span.document.file.sibling(path).path().to_owned()
            }
            _ => return Ok(value),
        };
        let absolute = std::path::absolute(path).map_err(|error| self.yaml.error(error.to_string()))?;
        Ok(absolute.to_string_lossy().into())
    }

    /// Fails if this path parameter includes an unsafe value from the row. A value such as `../x` could make the path
    /// leave the folder that the pipeline chose.
    fn check_path_parts(&self, scope: &Scope) -> CheckResult<()> {
        for expr in self.template.expressions().into_iter().filter(|expr| expr.reads_row) {
            if let Some(part) = expr.eval(scope)?.as_str().filter(|part| !stays_inside(part)) {
                return Err(Diagnostic::at(&expr.span, format!("{part:?} cannot be part of a path"))
                    .help("a row's value in a path may not be empty, absolute or contain `..`"));
            }
        }
        Ok(())
    }
}

fn is_script_or_program(param_schema: &Value) -> bool {
    param_schema["x-script"] == true || param_schema["x-path"] == true
}

/// Reports each entry of `with` whose key is not `allowed`, and each `required` name that `with` lacks.
pub(super) fn check_param_names(
    step: &Pair,
    with: &[Pair],
    allowed: &[String],
    required: &[&str],
    mistakes: &Mistakes,
) {
    let mut unknown_names = Vec::new();
    for param in with.iter().filter(|param| !allowed.contains(&param.key)) {
        let mistake = param.key_error(format!("`{}` has no parameter `{}`", step.key, param.key));
        mistakes.add(mistake.suggest_from(&param.key, allowed));
        unknown_names.push(param.key.clone());
    }
    for name in required {
        // If a required name is missing because it is misspelt, the loop above has already reported the misspelling.
        if with.iter().all(|param| param.key != *name) && suggest(name, &unknown_names).is_none() {
            mistakes.add(step.key_error(format!("`{}` needs the parameter `{name}`", step.key)));
        }
    }
}

/// Returns `STEP` and `OUTPUT` if `node` is exactly `${{ steps.STEP.OUTPUT }}`.
pub(super) fn parse_output_reference(node: &YamlNode) -> Option<(&str, &str)> {
    let (step, output) = sole_expression(node)?.strip_prefix("steps.")?.split_once('.')?;
    let is_name = |name: &str| name.chars().all(|c| c.is_alphanumeric() || "_-/".contains(c));
    (is_name(step) && is_name(output)).then_some((step, output))
}

/// Moves each reference to a step's output from `node` to `references`, and leaves empty text where it was.
/// `param_path` holds the parameter's name, and then the keys and indices that lead from the parameter to `node`.
fn take_references(node: &mut YamlNode, param_path: &mut Vec<String>, references: &mut Vec<OutputReference>) {
    if let Some((step, output)) = parse_output_reference(node) {
        references.push(OutputReference {
            param_path: param_path.clone(),
            step: step.into(),
            output: output.into(),
            span: node.span.clone(),
        });
        node.kind = YamlKind::Scalar(String::new(), Style::Quoted);
    }
    for (key, child) in node.children_mut() {
        param_path.push(key);
        take_references(child, param_path, references);
        param_path.pop();
    }
}

/// Converts scalars to the types that `schema` asks for. An integer or a boolean becomes text where text is wanted, and
/// text such as `True` becomes a boolean where a boolean is wanted. A float is left alone, because its original
/// spelling is unknown: 1.1 may have been written as `1.10`.
pub(crate) fn coerce_to_schema(value: &mut Value, schema: &Value) {
    match value {
        Value::Array(items) => {
            for item in items.iter_mut().filter(|item| !item.is_string()) {
                coerce_to_schema(item, &schema["items"]);
            }
        }
        Value::Object(pairs) => {
            for item in pairs.values_mut() {
                coerce_to_schema(item, &schema["additionalProperties"]);
            }
        }
        Value::Bool(_) | Value::Number(_)
            if !value.is_f64() && schema::allowed_types(schema).contains(&"string") =>
        {
            *value = value.to_string().into()
        }
        Value::String(text) if schema["type"] == "boolean" => {
            if let Ok(boolean) = text.to_lowercase().parse::<bool>() {
                *value = boolean.into();
            }
        }
        _ => {}
    }
}
