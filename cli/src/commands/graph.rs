//! A plan as a drawing.

use prebake_core::{Plan, State};

use super::plan::{STATES, count};
use crate::print_line;

/// A larger graph could not be read, so it gets one box for each step.
const MAX_BOXES: usize = 200;

struct Shape {
    lines: [String; 2],
    state: State,
    needs: Vec<usize>,
}

fn shapes(plan: &Plan<'_>) -> Vec<Shape> {
    if plan.nodes().len() <= MAX_BOXES {
        let nodes = plan.nodes().enumerate();
        return nodes
            .map(|(at, node)| Shape {
                lines: [node.step.into(), plan.users(node)],
                state: node.state,
                needs: direct_needs(plan, at),
            })
            .collect();
    }
    let steps: Vec<_> = plan.pipeline.step_inputs().collect();
    let is_last = |step: &str| {
        count(plan, step, State::Always) == 0 && !steps.iter().any(|(_, inputs)| inputs.contains(&step))
    };
    let shape = |(step, inputs): &(&str, Vec<&str>)| {
        let counts: Vec<_> = STATES
            .iter()
            .map(|&(state, name)| (state, name, count(plan, step, state)))
            .filter(|(.., count)| *count > 0)
            .collect();
        let state = counts.first().map_or(State::Cached, |(state, ..)| *state);
        let needs = (0..steps.len())
            .filter(|&at| inputs.contains(&steps[at].0) || (state == State::Always && is_last(steps[at].0)));
        let counts: Vec<_> = counts.iter().map(|(_, name, count)| format!("{count} {name}")).collect();
        Shape {
            lines: [
                step.to_string(),
                if counts.is_empty() { "turned off".into() } else { counts.join(", ") },
            ],
            state,
            needs: needs.collect(),
        }
    };
    steps.iter().map(shape).collect()
}

/// A node that always runs waits for its whole row, of which only the ends are drawn.
fn direct_needs(plan: &Plan<'_>, at: usize) -> Vec<usize> {
    let needs = plan.needs(at);
    let is_implied = |need: &usize| {
        plan.node(at).state == State::Always && needs.iter().any(|&other| plan.needs(other).contains(need))
    };
    needs.iter().copied().filter(|need| !is_implied(need)).collect()
}

fn colour(state: State) -> &'static str {
    match state {
        State::Run => "#ffd98a",
        State::Cached => "#c9ecc9",
        State::Always => "#e4e4e4",
    }
}

pub fn dot(plan: &Plan<'_>) {
    print_line("digraph plan {\n  rankdir=LR;\n  node [shape=box, style=filled];");
    for (at, Shape { lines, state, needs }) in shapes(plan).into_iter().enumerate() {
        let label = lines
            .map(|line| line.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;"))
            .join("\\n");
        print_line(format_args!("  n{at} [label=\"{label}\", fillcolor=\"{}\"];", colour(state)));
        needs.iter().for_each(|need| print_line(format_args!("  n{need} -> n{at};")));
    }
    print_line("}");
}

pub fn mermaid(plan: &Plan<'_>) {
    let escape = |c: char| {
        if c.is_alphanumeric() || " _-./,".contains(c) {
            c.to_string()
        } else {
            format!("#{};", u32::from(c))
        }
    };
    print_line("flowchart LR");
    for (at, Shape { lines, state, needs }) in shapes(plan).into_iter().enumerate() {
        let label = lines.map(|line| line.chars().map(escape).collect::<String>()).join("<br>");
        print_line(format_args!("  n{at}[\"{label}\"]:::{state:?}"));
        needs.iter().for_each(|need| print_line(format_args!("  n{need} --> n{at}")));
    }
    STATES.iter().for_each(|(state, _)| {
        print_line(format_args!("  classDef {state:?} fill:{},color:#000", colour(*state)))
    });
}
