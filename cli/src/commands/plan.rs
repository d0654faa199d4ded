//! `prebake plan`.

use std::collections::{BTreeSet, HashMap};
use std::io::{BufWriter, Write};
use std::time::Duration;

use indicatif::{HumanBytes, HumanDuration};
use prebake_api::{CancelToken, Registry};
use prebake_core::{Cost, Plan, State, Store};
use prebake_util::free_bytes;
use serde_json::json;

use super::doctor::host_program;
use super::{Setting, graph};
use crate::args::{Input, PlanFormat};
use crate::{Outcome, counted, print_line};

pub(super) const STATES: [(State, &str); 3] =
    [(State::Run, "run"), (State::Cached, "cached"), (State::Always, "always")];
const MAX_CAUSES: usize = 20;

/// A low guess at what a node stores, for a step that has never run.
const NODE_BYTES: u64 = 256 << 10;

/// For the files of steps that are at work.
const WORKING_BYTES: u64 = 1 << 30;

pub fn main(input: &Input, format: PlanFormat, registry: &Registry) -> Outcome {
    let setting = Setting::new(input, registry, CancelToken::default())?;
    let plan = setting.plan(&setting.dataset()?, &setting.request())?;
    match format {
        PlanFormat::Text => {
            counts(&plan);
            causes(&plan);
            outlook(&plan, &setting);
        }
        PlanFormat::Json => _ = json(&plan),
        PlanFormat::Dot => graph::dot(&plan),
        PlanFormat::Mermaid => graph::mermaid(&plan),
    }
    Ok(0)
}

/// Node by node, since there may be a million.
fn json(plan: &Plan<'_>) -> std::io::Result<()> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    write!(out, r#"{{"rows": {}, "nodes": ["#, plan.row_ids().len())?;
    for (at, node) in plan.nodes().enumerate() {
        let needs: Vec<_> = plan.needs(at).into_iter().map(|need| plan.node(need).key()).collect();
        let state = STATES.iter().find(|(state, _)| *state == node.state).map(|(_, name)| name);
        let node = json!({"key": node.key(), "step": node.step, "state": state, "reason": plan.reason(node), "needs": needs});
        write!(out, "{}\n{node}", if at == 0 { "" } else { "," })?;
    }
    writeln!(out, "\n]}}").and_then(|()| out.flush())
}

pub(super) fn count(plan: &Plan<'_>, step: &str, state: State) -> usize {
    plan.nodes().filter(|node| node.state == state && node.step == step).count()
}

fn counts(plan: &Plan<'_>) {
    let (rows, nodes) = (counted(plan.row_ids().len(), "row"), counted(plan.nodes().len(), "node"));
    print_line(format_args!(
        "{rows} of {} make {nodes}, on the {} backend",
        plan.pipeline.origin, plan.pipeline.backend.name
    ));
    print_line(format_args!("from {}\n", plan.dataset.source));
    let width = plan.pipeline.step_names().map(str::len).max().unwrap_or_default().max(4);
    print_line(format_args!("{:width$}{}", "step", STATES.map(|(_, name)| format!("{name:>8}")).concat()));
    for step in plan.pipeline.step_names() {
        let counts = STATES.map(|(state, _)| count(plan, step, state));
        let cells =
            counts.map(|count| format!("{:>8}", if count == 0 { "-".into() } else { count.to_string() }));
        print_line(format_args!(
            "{step:width$}{}{}",
            cells.concat(),
            if counts == [0; 3] { "  turned off" } else { "" }
        ));
    }
}

/// The nodes that run for the same reason of their own.
#[derive(Default)]
struct Cause {
    first: usize,
    nodes: usize,
    followers: usize,
    rows: BTreeSet<usize>,
}

fn causes(plan: &Plan<'_>) {
    let mut causes = HashMap::<_, Cause>::new();
    for (at, node) in plan.nodes().enumerate().filter(|(_, node)| node.state == State::Run) {
        let root = plan.node(node.cause);
        let cause = causes
            .entry((root.step, plan.reason(root)))
            .or_insert(Cause { first: node.cause, ..Cause::default() });
        if node.cause == at {
            cause.nodes += 1;
            cause.rows.extend(node.rows());
        } else {
            cause.followers += 1;
        }
    }
    // What is plainly new comes last, so that it does not crowd out what has changed.
    let mut causes: Vec<_> = causes.into_iter().collect();
    causes.sort_by_key(|((_, reason), cause)| (reason == "not built yet", cause.first));
    print_line(if causes.is_empty() { "\nNothing is out of date." } else { "\nWhy:" });
    for ((step, reason), cause) in causes.iter().take(MAX_CAUSES) {
        let rows = if cause.nodes == 1 {
            plan.users(plan.node(cause.first))
        } else {
            format!("{} of {}", counted(cause.nodes, "node"), counted(cause.rows.len(), "row"))
        };
        let followers = if cause.followers == 0 {
            String::new()
        } else {
            format!(", and {} after it", counted(cause.followers, "node"))
        };
        print_line(format_args!("  {step} ({rows}{followers}): {reason}"));
    }
    if causes.len() > MAX_CAUSES {
        print_line(format_args!("  and {} more; --format json has them all", causes.len() - MAX_CAUSES));
    }
}

/// By the store's earlier runs: the cost of what will run, the seconds of one node of each step, and the steps that
/// have never run there.
fn estimate<'a>(plan: &Plan<'a>, store: &Store) -> (Cost, f64, Vec<&'a str>) {
    let (costs, mut total, mut longest, mut unknown) = (store.costs(), Cost::default(), 0f64, Vec::new());
    let steps = plan.pipeline.step_names().map(|step| (step, count(plan, step, State::Run)));
    for (step, nodes) in steps.filter(|(_, nodes)| *nodes > 0) {
        match costs.get(step) {
            Some(cost) => {
                total.add(cost.of(nodes));
                longest += cost.of(1).seconds;
            }
            None => unknown.push(step),
        }
    }
    (total, longest, unknown)
}

/// A warning, if the store's disk looks too small for the plan.
pub(super) fn lack_of_room(plan: &Plan<'_>, store: &Store) -> Option<String> {
    let ((total, _, unknown), free) = (estimate(plan, store), free_bytes(store.path()));
    let guessed: usize = unknown.iter().map(|step| count(plan, step, State::Run)).sum();
    let needed = total.bytes + guessed as u64 * NODE_BYTES + WORKING_BYTES;
    (total.nodes + guessed as u64 > 0 && needed > free).then(|| {
        let (needed, free, store) = (HumanBytes(needed), HumanBytes(free), store.path().display());
        format!("this run may take {needed}, and the disk of {store} has {free} free; see `prebake cache gc`")
    })
}

fn outlook(plan: &Plan<'_>, Setting { registry, store, host, input, .. }: &Setting<'_>) {
    let tools = plan
        .kinds_to_run()
        .into_iter()
        .filter_map(|kind| registry.step(kind))
        .flat_map(|step| step.host_tools(host));
    for (tool, failure) in tools.filter_map(|(tool, found)| Some((tool, found.err()?))) {
        print_line(format_args!("\nThis host lacks {tool}: {}", failure.summary()));
    }
    let needs = plan.host_needs().into_iter().map(|(program, rows)| {
        let lacking = if host_program(program).is_none() { ", which this host lacks" } else { "" };
        format!("  {program} ({}){lacking}", counted(rows, "row"))
    });
    let needs: Vec<_> = needs.collect();
    if !needs.is_empty() {
        print_line(format_args!("\nNeeded of the host:\n{}", needs.join("\n")));
    }
    let (total, longest, unknown) = estimate(plan, store);
    if total.nodes > 0 {
        // More jobs cannot make one row's own chain shorter.
        let time =
            Duration::try_from_secs_f64(longest.max(total.seconds / input.jobs() as f64)).unwrap_or_default();
        let (bytes, free) = (HumanBytes(total.bytes), HumanBytes(free_bytes(store.path())));
        let without =
            if unknown.is_empty() { String::new() } else { format!(", not counting {}", unknown.join(", ")) };
        print_line(format_args!(
            "\nBy earlier runs, about {} at -j {} and {bytes}{without}. {free} are free.",
            HumanDuration(time),
            input.jobs()
        ));
    } else if !unknown.is_empty() {
        print_line("\nThis store has no earlier run of these steps to estimate from.");
    }
}
