//! Which step decides a row's environment: the one that sandboxes open and that attempts are graded in.

use std::collections::BTreeSet;

use prebake_api::Builds;

use super::step::StepDef;
use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::Node;

/// Returns the steps that can decide a row's environment. The first that is turned on for a row decides it.
///
/// A step that validates gives the environment that it receives. Any other step gives the one that it hands on.
/// `named` holds the items of the pipeline's `provides`.
pub(super) fn deciding_steps(named: &[Node], steps: &[StepDef]) -> Checked<Vec<usize>> {
    let validating: Vec<usize> = (0..steps.len()).filter(|&step| steps[step].description.validates).collect();
    if !named.is_empty() {
        let mut deciding = Vec::new();
        for node in named {
            deciding.extend(named_step(node, &validating, steps)?);
        }
        return Ok(deciding);
    }
    if validating.is_empty() {
        return last_building_step(steps);
    }
    let ranked = ranked(validating, steps);
    let first = &steps[ranked[0]];
    if first.name != first.description.name
        && let Some(&other) = ranked.iter().find(|&&step| needs(&steps[step]) != needs(first))
    {
        return Err(unclear(first, &steps[other], "test different environments"));
    }
    Ok(ranked)
}

/// A step that has no label comes first. The others follow from the last that was written to the first.
fn ranked(mut validating: Vec<usize>, steps: &[StepDef]) -> Vec<usize> {
    validating.reverse();
    validating.sort_by_key(|&step| steps[step].name != steps[step].description.name);
    validating
}

fn needs(step: &StepDef) -> BTreeSet<usize> {
    step.needs.iter().copied().collect()
}

/// In a pipeline that validates, `provides` must lead to a tested environment.
fn named_step(node: &Node, validating: &[usize], steps: &[StepDef]) -> Checked<Vec<usize>> {
    let name = node.text()?;
    let Some(named) = steps.iter().position(|step| step.name == name) else {
        let names = steps.iter().map(|step| &step.name);
        return Err(node.error(format!("the pipeline has no step `{name}`")).choices(name, names));
    };
    if steps[named].always {
        return Err(node.error(format!("`{name}` always runs last, so it hands on no environment")));
    }
    if !steps[named].builds && steps[named].description.builds == Builds::IfNeeded {
        return Err(node.error(format!("`{name}` has `keep: false`, so it hands on none of its changes")));
    }
    if validating.is_empty() || validating.contains(&named) {
        return Ok(vec![named]);
    }
    let testing: Vec<usize> =
        validating.iter().copied().filter(|&step| needs(&steps[step]) == BTreeSet::from([named])).collect();
    if testing.is_empty() {
        let other = &steps[validating[0]].name;
        return Err(node
            .error(format!("no step tests the environment that `{name}` hands on"))
            .help(format!("make `{other}` need `{name}`, or write `provides: {other}`")));
    }
    Ok(ranked(testing, steps))
}

/// Returns the one building step that no other builds on. A step gives way to one that has all of its sources and more,
/// as a step with only the tools does to one that also has the checkout.
fn last_building_step(steps: &[StepDef]) -> Checked<Vec<usize>> {
    let building: Vec<usize> = (0..steps.len()).filter(|&step| steps[step].builds).collect();
    // A step whose outputs another one reads is a part of that one's recipe, and no end of its own.
    let read = building.iter().flat_map(|&step| steps[step].referred.iter().copied());
    let built_upon: BTreeSet<usize> =
        building.iter().flat_map(|&step| upstream(step, steps)).chain(read).collect();
    let mut last: Vec<usize> = building.into_iter().filter(|step| !built_upon.contains(step)).collect();
    let sources = |step: usize| -> BTreeSet<usize> {
        let is_source =
            |&step: &usize| steps[step].needs.iter().all(|&need| steps[need].description.gates_row);
        upstream(step, steps).into_iter().chain([step]).filter(is_source).collect()
    };
    let all_sources: Vec<_> = last.iter().map(|&step| sources(step)).collect();
    last.retain(|&step| {
        let own = sources(step);
        !all_sources.iter().any(|other| other.is_superset(&own) && *other != own)
    });
    match last[..] {
        [first, second, ..] => Err(unclear(&steps[first], &steps[second], "build different environments")),
        _ => Ok(last),
    }
}

/// The steps that `step` needs, directly or through others.
fn upstream(step: usize, steps: &[StepDef]) -> BTreeSet<usize> {
    let mut found = BTreeSet::new();
    let mut pending = steps[step].needs.clone();
    while let Some(step) = pending.pop() {
        if found.insert(step) {
            pending.extend(&steps[step].needs);
        }
    }
    found
}

fn unclear(first: &StepDef, second: &StepDef, problem: &str) -> Diagnostic {
    let message =
        format!("`{}` and `{}` {problem}, so it is unclear which one a row opens", first.name, second.name);
    Diagnostic::at(&second.span, message)
        .help(format!("name one at the top of the pipeline, as in `provides: {}`", second.name))
}
