//! A pipeline's `overrides`, which change values for individual rows (tasks) of the dataset.
//!
//! Each entry is keyed by a row's id, and can have three kinds of section. The section `row` changes the row's columns.
//! The section `steps` changes the parameters of the row's steps. A section named after one of the pipeline's lookup
//! tables changes the values that the row gets from that table.

use prebake_api::Registry;
use serde_json::{Map, Value};

use super::names::NamesInScope;
use super::step::Steps;
use super::{Pipeline, schema};
use crate::diagnostic::{CheckResult, Mistakes};
use crate::yaml::{Pair, YamlNode};

/// Checks the sections of one row's override.
pub(super) fn check(
    node: &YamlNode,
    names: &NamesInScope,
    steps: &Steps,
    registry: &Registry,
    mistakes: &Mistakes,
) {
    let allowed: Vec<&str> =
        ["row", "steps"].into_iter().chain(names.tables.iter().map(String::as_str)).collect();
    for section in mistakes.ok_or_add(node.pairs()).unwrap_or_default() {
        if !allowed.contains(&section.key.as_str()) {
            let mistake = section.key_error(format!("`{}` is not `row`, `steps` or a table", section.key));
            mistakes.add(mistake.suggest_from(&section.key, &allowed));
            continue;
        }
        let entries = mistakes.ok_or_add(section.value.pairs()).unwrap_or_default();
        if section.key == "steps" {
            for entry in entries {
                mistakes.ok_or_add(check_step_params(entry, steps, registry, mistakes));
            }
        }
    }
}

/// Checks one entry of the section `steps`. An unknown step or parameter is returned as the error. Values of the wrong
/// type are added to `mistakes`.
fn check_step_params(
    entry: &Pair,
    steps: &Steps,
    registry: &Registry,
    mistakes: &Mistakes,
) -> CheckResult<()> {
    let step_name = &entry.key;
    let Some(step) = steps.iter().find(|step| step.name == *step_name) else {
        let mistake = entry.key_error(format!("the pipeline has no step `{step_name}`"));
        return Err(mistake.suggest_from(step_name, steps.iter().map(|step| &step.name)));
    };
    let step_schema = registry.step(step.description.name).map(|plugin| plugin.schema()).unwrap_or_default();
    let param_schemas = step_schema["properties"].as_object().cloned().unwrap_or_default();
    for param in entry.value.pairs()? {
        let Some(param_schema) = param_schemas.get(param.name()) else {
            let mistake = param.key_error(format!("`{step_name}` has no parameter `{}`", param.name()));
            return Err(mistake.suggest_from(param.name(), param_schemas.keys()));
        };
        schema::check_param(&param.value, param_schema, mistakes);
    }
    Ok(())
}

impl Pipeline {
    /// Returns one section of the override for the row `id`: `row`, `steps`, or a table's name.
    pub(super) fn override_section(&self, id: &str, section: &str) -> Option<&YamlNode> {
        self.overrides.get(id)?.value.get(section)
    }

    /// Returns the columns that the override for the row `id` sets.
    pub(super) fn overridden_columns(&self, id: &str) -> &[Pair] {
        self.overrides.get(id).map_or(&[], |entry| entry.value.pairs_under("row"))
    }

    /// Returns the parameters that the override for the row `id` gives to a step.
    pub(crate) fn overridden_params(&self, id: &str, step_name: &str) -> &[Pair] {
        self.override_section(id, "steps").map_or(&[], |steps| steps.pairs_under(step_name))
    }
}

/// Returns the new value that `change` gives to its key. For example, `packages: [a]` gives `[a]`, and `packages+: [a]`
/// gives the list `current["packages"]` with `a` appended.
pub(crate) fn overridden_value(change: &Pair, current: &Map<String, Value>) -> CheckResult<Value> {
    if !change.appends() {
        return Ok(change.value.to_json());
    }
    let mut items = match current.get(change.name()) {
        Some(Value::Array(items)) => items.clone(),
        Some(Value::Null) | None => Vec::new(),
        Some(_) => return Err(change.key_error(format!("`{}` is not a list", change.name()))),
    };
    items.extend(change.value.items()?.iter().map(YamlNode::to_json));
    Ok(items.into())
}
