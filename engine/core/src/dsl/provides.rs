//! Decides which step of a pipeline provides the environment of a row (one task of a dataset). The environment is the
//! set of files that a sandbox for the row starts with, and in which solutions are graded.
//!
//! A step *needs* the steps that it depends on. A *validating* step runs the row's tests, and provides the files as
//! they were before it ran. Any other step provides the files as they are after it has run. A *building* step is one
//! whose changes to files are kept. A pipeline may name the providing step under its key `provides`.

use std::collections::BTreeSet;

use prebake_api::KeepsChanges;

use super::step::{PipelineStep, Steps};
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::ids::StepId;
use crate::yaml::YamlNode;

/// Returns the steps that can provide a row's environment, in order of preference. Each row uses the first of these
/// steps whose `if` condition holds. `provides` is the list under the pipeline's key of that name.
pub(super) fn final_environment_steps(provides: &[YamlNode], steps: &Steps) -> CheckResult<Vec<StepId>> {
    let validating: Vec<StepId> = steps.keys().filter(|&step| steps[step].description.validates).collect();
    if !provides.is_empty() {
        let mut providers = Vec::new();
        for node in provides {
            providers.extend(providers_for_name(node, &validating, steps)?);
        }
        return Ok(providers);
    }
    if validating.is_empty() {
        return last_building_step(steps);
    }
    let providers = by_priority(validating, steps);
    let first = &steps[providers[0]];
    if has_label(first)
        && let Some(&other) =
            providers.iter().find(|&&step| needs_as_set(&steps[step]) != needs_as_set(first))
    {
        return Err(ambiguity_error(first, &steps[other], "test different environments"));
    }
    Ok(providers)
}

/// Sorts validating steps by preference. Steps without a label, such as `evaluate`, come before steps with a label,
/// such as `evaluate/fast`. Within each group, the step that is written last comes first.
fn by_priority(mut validating: Vec<StepId>, steps: &Steps) -> Vec<StepId> {
    validating.reverse();
    validating.sort_by_key(|&step| has_label(&steps[step]));
    validating
}

/// Whether the step's name is not just the name of its kind. For example, `evaluate/fast` has the label `fast`.
fn has_label(step: &PipelineStep) -> bool {
    step.name != step.description.name
}

fn needs_as_set(step: &PipelineStep) -> BTreeSet<StepId> {
    step.needs.iter().copied().collect()
}

/// Returns the providing steps for one item of `provides`. If the pipeline has validating steps, the environment must
/// be a tested one. So if the item names a step that does not validate, this returns the validating steps that need
/// that step and no other.
fn providers_for_name(node: &YamlNode, validating: &[StepId], steps: &Steps) -> CheckResult<Vec<StepId>> {
    let name = node.text()?;
    let Some(named) = steps.position(|step| step.name == name) else {
        let names = steps.iter().map(|step| &step.name);
        return Err(node.error(format!("the pipeline has no step `{name}`")).suggest_from(name, names));
    };
    if steps[named].always {
        return Err(node.error(format!("`{name}` always runs last, so it hands on no environment")));
    }
    if !steps[named].keeps_changes && steps[named].description.keeps_changes == KeepsChanges::IfNeeded {
        return Err(node.error(format!("`{name}` has `keep: false`, so it hands on none of its changes")));
    }
    if validating.is_empty() || validating.contains(&named) {
        return Ok(vec![named]);
    }
    let validators_of_named: Vec<StepId> = validating
        .iter()
        .copied()
        .filter(|&step| needs_as_set(&steps[step]) == BTreeSet::from([named]))
        .collect();
    if validators_of_named.is_empty() {
        let other = &steps[validating[0]].name;
        return Err(node
            .error(format!("no step tests the environment that `{name}` hands on"))
            .help(format!("make `{other}` need `{name}`, or write `provides: {other}`")));
    }
    Ok(by_priority(validators_of_named, steps))
}

/// Finds the provider in a pipeline that has no validating step: the one building step that no other step builds on.
fn last_building_step(steps: &Steps) -> CheckResult<Vec<StepId>> {
    let building: Vec<StepId> = steps.keys().filter(|&step| steps[step].keeps_changes).collect();
    let mut intermediate = BTreeSet::new();
    for &step in &building {
        intermediate.extend(upstream(step, steps));
        // If `step` reads another step's output values, that other step is only a helper, and not the provider.
        // So are the steps that the helper needs.
        for &helper in &steps[step].referenced_steps {
            intermediate.insert(helper);
            intermediate.extend(upstream(helper, steps));
        }
    }
    let mut last: Vec<StepId> = building.into_iter().filter(|step| !intermediate.contains(step)).collect();
    // A candidate is dropped if its roots (see `roots`) are a strict subset of another candidate's roots. For example,
    // a step that builds only on the tools loses to a step that builds on the tools and the git checkout.
    let all_roots: Vec<_> = last.iter().map(|&step| roots(step, steps)).collect();
    last.retain(|&step| {
        let step_roots = roots(step, steps);
        !all_roots.iter().any(|other| other.is_superset(&step_roots) && *other != step_roots)
    });
    match last[..] {
        [first, second, ..] => {
            Err(ambiguity_error(&steps[first], &steps[second], "build different environments"))
        }
        _ => Ok(last),
    }
}

/// Returns the roots among `step` and the steps upstream of it. A root is a step that needs no other step, apart from
/// steps that only decide whether the row is built at all.
fn roots(step: StepId, steps: &Steps) -> BTreeSet<StepId> {
    let is_root = |&step: &StepId| steps[step].needs.iter().all(|&need| steps[need].description.gates_row);
    upstream(step, steps).into_iter().chain([step]).filter(is_root).collect()
}

/// Returns the steps that `step` needs, directly or through others.
fn upstream(step: StepId, steps: &Steps) -> BTreeSet<StepId> {
    let mut found = BTreeSet::new();
    let mut pending = steps[step].needs.clone();
    while let Some(step) = pending.pop() {
        if found.insert(step) {
            pending.extend(&steps[step].needs);
        }
    }
    found
}

fn ambiguity_error(first: &PipelineStep, second: &PipelineStep, problem: &str) -> Diagnostic {
    let message =
        format!("`{}` and `{}` {problem}, so it is unclear which one a row opens", first.name, second.name);
    Diagnostic::at(&second.span, message)
        .help(format!("name one at the top of the pipeline, as in `provides: {}`", second.name))
}
