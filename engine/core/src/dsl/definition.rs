//! The entries of a pipeline's `define` block. Each entry adds a new kind of step with its own parameters. The new kind
//! wraps a kind that a plugin provides, such as `shell`, and fills in that kind's settings.

use super::fields;
use super::params::{check_param_names, parse_output_reference};
use super::template::sole_expression;
use crate::diagnostic::Mistakes;
use crate::span::Span;
use crate::yaml::{self, Fields, Pair, YamlNode, find_pair};

/// A kind of step that a pipeline defines.
pub struct Definition {
    pub name: String,
    /// A one-line description, for `prebake steps`.
    pub about: String,
    /// The kind of step that this definition wraps, such as `shell`.
    pub uses: String,
    pub(super) uses_span: Span,
    /// Each parameter with its default. A null default makes the parameter required.
    params: Vec<Pair>,
    /// The part of the definition that consists of ordinary step keys, such as `with` and `timeout`. Each step of this
    /// kind starts from a copy of it.
    body: YamlNode,
}

impl Definition {
    /// Reads one entry of `define`.
    pub(super) fn read(entry: &Pair, mistakes: &Mistakes) -> Option<Self> {
        let keys = Fields::new(&entry.value, &[fields::DEFINITION, fields::STEP].concat(), mistakes);
        let is_step_key = |pair: &&Pair| fields::STEP.iter().any(|field| field.name == pair.key);
        let body = entry.value.pairs().ok()?.iter().filter(is_step_key).cloned().collect();
        Some(Self {
            name: entry.key.clone(),
            about: keys.text("about").unwrap_or_default(),
            uses_span: keys.require("uses")?.span.clone(),
            uses: keys.text("uses")?,
            params: keys.pairs("params").to_vec(),
            body: YamlNode::map(body, &entry.value.span),
        })
    }

    /// Returns each parameter with its default. The default of a required parameter is null.
    pub fn params(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.params.iter().map(|param| (param.key.as_str(), param.value.to_json()))
    }

    /// Expands a `step` that uses this definition into a step of the wrapped kind. Returns the expanded step's YAML and
    /// the step's arguments. Expressions in that YAML read an argument as `params.NAME`.
    pub(super) fn instantiate(&self, step: &Pair, mistakes: &Mistakes) -> (YamlNode, Vec<Pair>) {
        let with = Fields::new(&step.value, fields::STEP, mistakes).pairs("with");
        let allowed: Vec<_> = self.params.iter().map(|param| param.key.clone()).collect();
        let required: Vec<_> = self
            .params
            .iter()
            .filter(|param| param.value.is_null())
            .map(|param| param.key.as_str())
            .collect();
        check_param_names(step, with, &allowed, &required, mistakes);
        let mut arguments: Vec<Pair> =
            self.params.iter().map(|param| find_pair(with, &param.key).unwrap_or(param).clone()).collect();

        let mut body = self.body.clone();
        inline_arguments(&mut body, &arguments);
        let other_keys = step.value.pairs().unwrap_or_default().iter().filter(|pair| pair.key != "with");
        mistakes.ok_or_add(yaml::merge(
            &mut body,
            &YamlNode::map(other_keys.cloned().collect(), &step.value.span),
        ));
        // Drop the arguments that refer to another step's output. Expressions are evaluated before any step runs, so
        // they cannot read such an argument.
        arguments.retain(|argument| parse_output_reference(&argument.value).is_none());
        (body, arguments)
    }
}

/// Replaces each value that is exactly `${{ params.NAME }}` with that argument's YAML. This has two benefits: error
/// messages point at the line where the argument is written, and the argument may refer to another step's output.
fn inline_arguments(node: &mut YamlNode, arguments: &[Pair]) {
    let name = sole_expression(node).and_then(|source| source.strip_prefix("params."));
    if let Some(argument) = name.and_then(|name| find_pair(arguments, name)) {
        *node = argument.value.clone();
        return;
    }
    for (_, child) in node.children_mut() {
        inline_arguments(child, arguments);
    }
}
