//! Fills in the parameter `lock` of each step from the pipeline's lookup table `lock`, so that the pipeline's author
//! does not have to write that parameter. The table's keys are the names of steps.
//!
//! A lock lists the exact package versions that a step installed in an earlier run. When the step gets the lock as a
//! parameter, it installs the same versions again.

use prebake_api::AnyStep;
use serde_json::Value;

use crate::diagnostic::CheckResult;
use crate::span::Span;
use crate::yaml::{self, Pair, Style, YamlKind, YamlNode};

/// The name of three things: the lookup table, the output in which a step reports its lock, and the parameter through
/// which a step receives a lock.
pub(super) const LOCK: &str = "lock";

/// Returns the expression that looks up a step's lock, such as `${{ lock["install-deps"] | default(none) }}`.
pub(super) fn lock_expression(step_name: &str) -> String {
    format!("${{{{ {LOCK}[{}] | default(none) }}}}", Value::from(step_name))
}

/// Adds the parameter `lock` to `body`, the YAML of one step, if the step's `plugin` both reports and accepts a lock. A
/// step whose `with` (its parameters) already has `lock` is left alone, even if the value is null. `span` is where the
/// pipeline's file declares the lookup table `lock`.
pub(super) fn add_lock_param(
    body: &mut YamlNode,
    step_name: &str,
    plugin: &dyn AnyStep,
    span: &Span,
) -> CheckResult<()> {
    let supports_lock =
        plugin.describe().outputs.contains(&LOCK) && plugin.schema()["properties"].get(LOCK).is_some();
    // A step or a `with` that is not a map is left alone. The step compiler reports that mistake later.
    let is_well_formed = body.pairs().is_ok() && body.get("with").is_none_or(|with| with.pairs().is_ok());
    let has_lock = body.pairs_under("with").iter().any(|param| param.key == LOCK);
    if !supports_lock || !is_well_formed || has_lock {
        return Ok(());
    }
    let lock =
        YamlNode { kind: YamlKind::Scalar(lock_expression(step_name), Style::Plain), span: span.clone() };
    yaml::merge(body, &single_key_map("with", single_key_map(LOCK, lock, span), span))
}

fn single_key_map(key: &str, value: YamlNode, span: &Span) -> YamlNode {
    YamlNode::map(vec![Pair { key: key.to_owned(), key_span: span.clone(), value }], span)
}
