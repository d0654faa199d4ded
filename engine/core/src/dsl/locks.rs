//! Hands each step its lock from the table `lock`, so that a pipeline does not have to pass locks on by hand.

use prebake_api::Registry;
use serde_json::Value;

use crate::diagnostic::Checked;
use crate::yaml::{self, Kind, Node, Pair, Span, Style};

/// The name of the table, of the output in which a step reports its lock, and of the parameter that takes it back.
const LOCK: &str = "lock";

/// Adds `lock: ${{ lock[STEP] | default(none) }}` to each step of `pipeline` that reports a lock. A step keeps a `lock`
/// that the pipeline gives it, even a null one.
pub(super) fn add_lock_params(pipeline: &mut Node, registry: &Registry) -> Checked<()> {
    let Some(table) = pipeline.get("tables").and_then(|tables| tables.get(LOCK)) else { return Ok(()) };
    let span = table.span.clone();
    let steps = pipeline.get("steps").and_then(|steps| steps.pairs().ok()).unwrap_or_default();
    let mut changes = Vec::new();
    for step in steps {
        let kind = step.key.split('/').next().unwrap_or_default();
        let reports_lock = registry.step(kind).is_some_and(|kind| {
            kind.description().outputs.contains(&LOCK) && kind.schema()["properties"].get(LOCK).is_some()
        });
        // A step or a `with` that is no map is reported when the steps are compiled.
        let params = step.value.pairs().and(step.value.get("with").map_or(Ok(&[][..]), Node::pairs));
        if reports_lock && params.is_ok_and(|params| params.iter().all(|param| param.key != LOCK)) {
            let expression = format!("${{{{ {LOCK}[{}] | default(none) }}}}", Value::from(step.key.as_str()));
            let lock = Node { kind: Kind::Scalar(expression, Style::Plain), span: span.clone() };
            let with = map_of("with", map_of(LOCK, lock, &span), &span);
            changes.push(Pair { value: with, ..step.clone() });
        }
    }
    if changes.is_empty() {
        return Ok(());
    }
    yaml::merge(pipeline, &map_of("steps", Node::map(changes, &span), &span))
}

/// Returns a map with one key.
fn map_of(key: &str, value: Node, span: &Span) -> Node {
    Node::map(vec![Pair { key: key.to_owned(), key_span: span.clone(), value }], span)
}
