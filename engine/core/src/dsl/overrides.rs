//! The pipeline's `overrides`: what one row has of its own.

use prebake_api::Registry;
use serde_json::{Map, Value};

use super::Pipeline;
use super::expr::Names;
use super::step::StepDef;
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::yaml::{Node, Pair};

pub(super) fn check(node: &Node, names: &Names, steps: &[StepDef], registry: &Registry, mistakes: &Mistakes) {
    let known = || ["row", "steps"].into_iter().chain(names.tables.iter().map(String::as_str));
    for Pair { key, key_span, value } in mistakes.ok(node.pairs()).unwrap_or_default() {
        if !known().any(|name| name == key) {
            let mistake = Diagnostic::at(key_span, format!("`{key}` is not `row`, `steps` or a table"));
            mistakes.add(mistake.choices(key, known()));
        } else if let Some(pairs) = mistakes.ok(value.pairs()).filter(|_| key == "steps") {
            pairs.iter().for_each(|pair| _ = mistakes.ok(check_step(pair, steps, registry)));
        }
    }
}

fn check_step(Pair { key, key_span, value }: &Pair, steps: &[StepDef], registry: &Registry) -> Checked<()> {
    let Some(step) = steps.iter().find(|step| step.name == *key) else {
        let mistake = Diagnostic::at(key_span, format!("the pipeline has no step `{key}`"));
        return Err(mistake.choices(key, steps.iter().map(|step| &step.name)));
    };
    let schema = registry.step(step.description.name).map(|plugin| plugin.schema()).unwrap_or_default();
    let known = schema["properties"].as_object().cloned().unwrap_or_default();
    for param in value.pairs()? {
        let name = param.key.trim_end_matches('+');
        let Some(schema) = known.get(name) else {
            let mistake = Diagnostic::at(&param.key_span, format!("`{key}` has no parameter `{name}`"));
            return Err(mistake.choices(name, known.keys()));
        };
        let mistakes = Mistakes::default();
        super::schema::check(&param.value, schema, &mistakes);
        mistakes.in_order().into_iter().next().map_or(Ok(()), Err)?;
    }
    Ok(())
}

impl Pipeline {
    /// What `overrides` has for a row under `part`: `row`, `steps`, or a table's name.
    pub(crate) fn overridden(&self, id: &str, part: &str) -> Option<&Node> {
        let parts = self.overrides.get(id)?.value.pairs().ok()?;
        parts.iter().find(|pair| pair.key == part && !pair.value.is_null()).map(|pair| &pair.value)
    }

    /// The row's own parameters for a step.
    pub(crate) fn own_params(&self, id: &str, step: &str) -> &[Pair] {
        let steps = self.overridden(id, "steps").and_then(|node| node.pairs().ok()).unwrap_or_default();
        steps
            .iter()
            .find(|pair| pair.key == step)
            .and_then(|pair| pair.value.pairs().ok())
            .unwrap_or_default()
    }
}

/// The name that a pair changes and its new value. `name+` appends to the list in `values`.
pub(crate) fn changed<'a>(
    Pair { key, key_span, value }: &'a Pair,
    values: &Map<String, Value>,
) -> Checked<(&'a str, Value)> {
    let name = key.trim_end_matches('+');
    let had = match values.get(name) {
        _ if name == key => return Ok((name, value.value())),
        Some(Value::Array(items)) => &items[..],
        Some(Value::Null) | None => &[],
        Some(_) => return Err(Diagnostic::at(key_span, format!("`{name}` is not a list"))),
    };
    Ok((name, had.iter().cloned().chain(value.items()?.iter().map(Node::value)).collect()))
}
