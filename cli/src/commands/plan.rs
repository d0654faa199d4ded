//! `prebake plan`.

use std::collections::BTreeMap;

use prebake_api::{Registry, Watch};
use prebake_core::{Plan, State};
use serde_json::{Value, json};

use super::{load_pipeline, make_plan};
use crate::args::{self, Format, Input};
use crate::{Outcome, counted, say};

const STATES: [(State, &str); 3] =
    [(State::Run, "run"), (State::Cached, "cached"), (State::Always, "always")];
const MAX_REASONS: usize = 3;

pub fn main(input: &Input, format: Format, registry: &Registry) -> Outcome {
    let pipeline = load_pipeline(input, registry)?;
    let (store, host) = (input.places.store(None)?, args::host(input.offline, Watch::default())?);
    let plan = make_plan(&pipeline, input, &store, registry, &host)?;
    match format {
        Format::Text => text(&plan),
        Format::Json => say(json(&plan)),
    }
    Ok(0)
}

fn json(plan: &Plan<'_>) -> Value {
    let nodes = plan.nodes().enumerate().map(|(at, node)| {
        let needs: Vec<_> = plan.needs(at).into_iter().map(|need| plan.node(need).key()).collect();
        let state = STATES.iter().find(|(state, _)| *state == node.state).map(|(_, name)| name);
        json!({"key": node.key(), "step": node.step, "state": state, "reason": node.reason, "needs": needs})
    });
    json!({"rows": plan.row_ids().len(), "nodes": nodes.collect::<Vec<_>>()})
}

fn text(plan: &Plan<'_>) {
    let (rows, nodes) = (counted(plan.row_ids().len(), "row"), counted(plan.nodes().len(), "node"));
    say(format_args!(
        "{rows} of {} make {nodes}, on the {} backend\n",
        plan.pipeline.origin, plan.pipeline.backend.name
    ));
    let width = plan.pipeline.step_names().map(str::len).max().unwrap_or_default().max(4);
    say(format_args!("{:width$}{}  why", "step", STATES.map(|(_, name)| format!("{name:>8}")).concat()));
    for step in plan.pipeline.step_names() {
        let nodes = || plan.nodes().filter(|node| node.step == step);
        let counts =
            STATES.map(|(state, _)| format!("{:>8}", nodes().filter(|node| node.state == state).count()));
        let mut reasons = BTreeMap::<&str, usize>::new();
        nodes()
            .filter(|node| node.state == State::Run)
            .for_each(|node| *reasons.entry(&node.reason).or_default() += 1);
        let mut why: Vec<_> =
            reasons.iter().take(MAX_REASONS).map(|(reason, count)| format!("{reason} ({count})")).collect();
        why.extend((reasons.len() > MAX_REASONS).then(|| "more in --format json".into()));
        why.extend(nodes().next().is_none().then(|| "turned off".into()));
        say(format!("{step:width$}{}  {}", counts.concat(), why.join("; ")).trim_end());
    }
}
