//! Prints a plan as a diagram, in Graphviz's DOT language or in Mermaid.
//!
//! A node of a plan is one execution of a pipeline step. A node in the state `RunsEveryTime` is never cached, and runs
//! after all other steps of its row (task).

use prebake_core::{NodeId, Plan, State};

use super::{STATES, state_name};
use crate::app::estimate::count_nodes;
use crate::console::print_line;

/// A plan with up to this many nodes gets one box per node. A larger plan gets one box per step, to stay readable.
const MAX_BOXES: usize = 200;

struct DiagramBox {
    /// The two lines of text in the box.
    label: [String; 2],
    /// The state decides the colour.
    state: State,
    /// The indices of the boxes from which an arrow leads to this one.
    inputs: Vec<usize>,
}

pub fn print_dot(plan: &Plan<'_>) {
    let escape = |line: String| line.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    print_line("digraph plan {\n  rankdir=LR;\n  node [shape=box, style=filled];");
    for (index, DiagramBox { label, state, inputs }) in boxes(plan).into_iter().enumerate() {
        let label = label.map(escape).join("\\n");
        print_line(format_args!("  n{index} [label=\"{label}\", fillcolor=\"{}\"];", colour(state)));
        for input in inputs {
            print_line(format_args!("  n{input} -> n{index};"));
        }
    }
    print_line("}");
}

pub fn print_mermaid(plan: &Plan<'_>) {
    let escape = |character: char| {
        let is_safe = character.is_alphanumeric() || " _-./,".contains(character);
        if is_safe { character.to_string() } else { format!("#{};", u32::from(character)) }
    };
    print_line("flowchart LR");
    for (index, DiagramBox { label, state, inputs }) in boxes(plan).into_iter().enumerate() {
        let label = label.map(|line| line.chars().map(escape).collect::<String>()).join("<br>");
        print_line(format_args!("  n{index}[\"{label}\"]:::{}", mermaid_class(state)));
        for input in inputs {
            print_line(format_args!("  n{input} --> n{index}"));
        }
    }
    for state in STATES {
        print_line(format_args!("  classDef {} fill:{},color:#000", mermaid_class(state), colour(state)));
    }
}

fn mermaid_class(state: State) -> &'static str {
    match state {
        State::Run => "Run",
        State::Cached => "Cached",
        State::RunsEveryTime => "Always",
    }
}

fn colour(state: State) -> &'static str {
    match state {
        State::Run => "#ffd98a",
        State::Cached => "#c9ecc9",
        State::RunsEveryTime => "#e4e4e4",
    }
}

fn boxes(plan: &Plan<'_>) -> Vec<DiagramBox> {
    if plan.nodes().len() > MAX_BOXES {
        return step_boxes(plan);
    }
    plan.node_ids().map(|node| node_box(plan, node)).collect()
}

fn node_box(plan: &Plan<'_>, node: NodeId) -> DiagramBox {
    let planned = plan.node(node);
    let mut inputs = plan.dependencies_of(node);
    if planned.state == State::RunsEveryTime {
        // A `RunsEveryTime` node depends on all other nodes of its row. To save arrows, an input is left out if another
        // input already depends on it.
        let indirect_inputs: Vec<_> = inputs.iter().flat_map(|&input| plan.dependencies_of(input)).collect();
        inputs.retain(|input| !indirect_inputs.contains(input));
    }
    let inputs = inputs.into_iter().map(usize::from).collect();
    DiagramBox {
        label: [planned.step_name.into(), plan.describe_rows(planned)],
        state: planned.state,
        inputs,
    }
}

/// Returns a box for each step, labelled with the number of its nodes in each state.
fn step_boxes(plan: &Plan<'_>) -> Vec<DiagramBox> {
    let (step_names, inputs_by_step): (Vec<_>, Vec<_>) = plan.pipeline.step_inputs().unzip();
    // A `RunsEveryTime` step runs after all ordinary steps. To show that, it gets an arrow from each "final" step: an
    // ordinary step that no step takes as an input.
    let is_final = |name: &str| {
        count_nodes(plan, name, State::RunsEveryTime) == 0
            && !inputs_by_step.iter().any(|inputs| inputs.contains(&name))
    };
    let mut boxes = Vec::new();
    for (name, input_names) in step_names.iter().zip(&inputs_by_step) {
        let mut counts = STATES.map(|state| (state, count_nodes(plan, name, state))).to_vec();
        counts.retain(|(_, count)| *count > 0);
        let state = counts.first().map_or(State::Cached, |(state, _)| *state);
        let counts: Vec<_> =
            counts.iter().map(|(state, count)| format!("{count} {}", state_name(*state))).collect();
        let counts = if counts.is_empty() { "turned off".into() } else { counts.join(", ") };
        let is_input =
            |other: &str| input_names.contains(&other) || (state == State::RunsEveryTime && is_final(other));
        let inputs = (0..step_names.len()).filter(|&step| is_input(step_names[step])).collect();
        boxes.push(DiagramBox { label: [name.to_string(), counts], state, inputs });
    }
    boxes
}
