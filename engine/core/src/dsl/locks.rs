//! Passes each step its lock from the table `lock`, so that a pipeline does not have to do that by hand.
//!
//! A lock lists the exact package versions that a step installed in an earlier run. Given back to the step,
//! it makes the step install the same versions again.

use prebake_api::Registry;
use serde_json::Value;

use super::step::step_kind;
use crate::diagnostic::CheckResult;
use crate::span::Span;
use crate::yaml::{self, Pair, Style, YamlKind, YamlNode};

/// The name of the table, of the output in which a step reports its lock, and of the parameter that takes it
/// back.
const LOCK: &str = "lock";

/// Adds `lock: ${{ lock[STEP] | default(none) }}` to each step of `pipeline` that reports a lock. A step
/// whose `with` already has the key `lock` is left alone, even if the value is null.
pub(super) fn add_lock_params(pipeline: &mut YamlNode, registry: &Registry) -> CheckResult<()> {
    let Some(table) = pipeline.get("tables").and_then(|tables| tables.get(LOCK)) else { return Ok(()) };
    let span = table.span.clone();
    let mut changes = Vec::new();
    for step in pipeline.pairs_under("steps") {
        let reports_lock = registry.step(step_kind(&step.key)).is_some_and(|plugin| {
            plugin.description().outputs.contains(&LOCK) && plugin.schema()["properties"].get(LOCK).is_some()
        });
        // A step or a `with` that is not a map is left alone, to be reported when the steps are compiled.
        let is_well_formed =
            step.value.pairs().is_ok() && step.value.get("with").is_none_or(|with| with.pairs().is_ok());
        let has_lock = step.value.pairs_under("with").iter().any(|param| param.key == LOCK);
        if reports_lock && is_well_formed && !has_lock {
            let expression = format!("${{{{ {LOCK}[{}] | default(none) }}}}", Value::from(step.key.as_str()));
            let lock = YamlNode { kind: YamlKind::Scalar(expression, Style::Plain), span: span.clone() };
            let with = single_key_map("with", single_key_map(LOCK, lock, &span), &span);
            changes.push(Pair { value: with, ..step.clone() });
        }
    }
    if changes.is_empty() {
        return Ok(());
    }
    yaml::merge(pipeline, &single_key_map("steps", YamlNode::map(changes, &span), &span))
}

fn single_key_map(key: &str, value: YamlNode, span: &Span) -> YamlNode {
    YamlNode::map(vec![Pair { key: key.to_owned(), key_span: span.clone(), value }], span)
}
