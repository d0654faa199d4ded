//! Completes the dependencies between a pipeline's steps, and sorts the steps into running order.
//!
//! A step's `needs` lists the steps whose files it receives. A step *builds* if its changes to files are kept.

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::KeepsChanges;
use typed_index_collections::TiVec;

use super::step::{PipelineStep, Steps};
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes};
use crate::ids::StepId;
use crate::yaml::YamlNode;

/// Adds the implicit `needs`, sets each step's `keeps_changes`, and returns the running order. `provides` is the
/// pipeline's list of the steps whose files form a task's finished environment.
pub(super) fn link_and_sort(
    steps: &mut Steps,
    provides: &[YamlNode],
    mistakes: &Mistakes,
) -> Option<Vec<StepId>> {
    check_missing_needs(steps, mistakes);
    apply_insert_after(steps);
    wait_for_gates(steps);
    decide_which_steps_build(steps, provides);
    mistakes.ok_or_add(check_dependencies(steps))?;

    let mut run_order = Vec::new();
    // A step with `always: true` runs even if another step failed, and comes last in the order.
    let (last, others): (Vec<StepId>, Vec<StepId>) = steps.keys().partition(|&step| steps[step].always);
    for step in others.into_iter().chain(last) {
        push_after_inputs(step, steps, &mut run_order);
    }
    Some(run_order)
}

/// Reports each step that runs commands and has no `needs`. Such a step would get an empty sandbox. In a pipeline that
/// builds files, that is almost always an oversight, so a step that wants an empty sandbox must say `needs: []`.
fn check_missing_needs(steps: &Steps, mistakes: &Mistakes) {
    let always_builds = |step: &&PipelineStep| step.description.keeps_changes == KeepsChanges::Always;
    let Some(last_building) = steps.iter().rfind(always_builds) else { return };
    // The help text suggests this step as a value for `needs`. The best example is the step that the tests run on.
    let tested = steps.iter().find(|step| step.description.validates).and_then(|step| step.needs.first());
    let example = tested.map_or(last_building, |&step| &steps[step]);
    for step in steps.iter().filter(|step| step.description.sandboxed && !step.declares_needs && !step.always)
    {
        let message =
            format!("`{}` has no `needs`, so its sandbox would hold no checkout and no packages", step.name);
        let help = format!(
            "name the steps whose files it works on, as in `needs: {}`, or write `needs: []`",
            example.name
        );
        mistakes.add(Diagnostic::at(&step.span, message).help(help));
    }
}

/// Puts each step that has `insert_after: ANCHOR` between the anchor and the steps that needed the anchor.
/// Steps with the same anchor form a chain, in the order in which they are written.
fn apply_insert_after(steps: &mut Steps) {
    let mut end_of_chain: TiVec<StepId, StepId> = steps.keys().collect();
    for inserted in steps.keys() {
        let Some(anchor) = steps[inserted].insert_after else { continue };
        let previous = std::mem::replace(&mut end_of_chain[anchor], inserted);
        for other in steps.keys().filter(|&other| other != inserted) {
            for need in steps[other].needs.iter_mut().filter(|need| **need == previous) {
                *need = inserted;
            }
        }
        steps[inserted].needs.push(previous);
    }
}

/// Adds the gates to the `needs` of each step whose `needs` is empty. A gate is a step that decides whether a task is
/// built at all.
fn wait_for_gates(steps: &mut Steps) {
    let is_gate = |step: &PipelineStep| step.description.gates_row && step.inputs().next().is_none();
    let gates: Vec<StepId> = steps.keys().filter(|&step| is_gate(&steps[step])).collect();
    for step in steps.iter_mut().filter(|step| step.needs.is_empty() && !step.always && !is_gate(step)) {
        step.needs.clone_from(&gates);
    }
}

/// Sets each step's `keeps_changes`. For most kinds of step, the plugin decides. A step that runs the user's own code
/// builds if another step needs it or `provides` names it. The user can override that rule with `keep: true` or
/// `keep: false`.
fn decide_which_steps_build(steps: &mut Steps, provides: &[YamlNode]) {
    let needed: Vec<StepId> = steps.iter().flat_map(|step| step.needs.clone()).collect();
    for (step_id, step) in steps.iter_mut_enumerated() {
        let is_provided = provides.iter().any(|item| item.text().is_ok_and(|name| name == step.name));
        step.keeps_changes = match step.description.keeps_changes {
            KeepsChanges::IfNeeded => step.keep.unwrap_or(is_provided || needed.contains(&step_id)),
            keeps_changes => keeps_changes == KeepsChanges::Always,
        };
    }
}

/// Fails if the steps form a cycle, or if a step depends on a step with `always: true`, which must run last.
fn check_dependencies(steps: &Steps) -> CheckResult<()> {
    let mut graph = DiGraph::<(), ()>::new();
    let nodes: TiVec<StepId, NodeIndex> = steps.iter().map(|_| graph.add_node(())).collect();
    for (step, &node) in steps.iter().zip(&nodes) {
        for input in step.inputs() {
            if steps[input].always {
                let message = format!("`{}` always runs last, so no step can need it", steps[input].name);
                return Err(Diagnostic::at(&step.span, message));
            }
            graph.add_edge(nodes[input], node, ());
        }
    }
    let Err(cycle) = toposort(&graph, None) else { return Ok(()) };
    let step = &steps[StepId::from(cycle.node_id().index())];
    Err(Diagnostic::at(&step.span, format!("`{}` needs itself, directly or through other steps", step.name)))
}

/// Appends `step` to `order`, after any of its inputs that `order` lacks. Unlike `toposort`, this keeps the
/// written order wherever the dependencies allow it.
fn push_after_inputs(step: StepId, steps: &Steps, order: &mut Vec<StepId>) {
    if !order.contains(&step) {
        for input in steps[step].inputs() {
            push_after_inputs(input, steps, order);
        }
        order.push(step);
    }
}
