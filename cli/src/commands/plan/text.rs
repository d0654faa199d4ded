//! Prints a plan for a person to read: how many times each step will run, why, and what the run needs.
//!
//! A row is one task of the dataset. A node is one execution of a pipeline step, which several rows may share.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use indicatif::{HumanBytes, HumanDuration};
use prebake_core::{NodeId, Plan, RowCounts, RowId, State};
use prebake_util::free_bytes;

use super::{STATES, state_name};
use crate::app::doctor::find_system_program;
use crate::app::estimate::{Estimate, count_nodes};
use crate::app::host::job_count;
use crate::app::pipeline::PipelineRunner;
use crate::app::pluralize;
use crate::console::print_line;

const MAX_REASONS_SHOWN: usize = 20;
const MAX_GROUPS_SHOWN: usize = 10;

/// The nodes of one step that will run for the same reason.
#[derive(Default)]
struct ReasonGroup {
    /// The group's first node in the plan. Groups are sorted by it.
    first_node: NodeId,
    node_count: usize,
    /// The rows that use the group's nodes.
    rows: BTreeSet<RowId>,
    /// How many other nodes will run only because they depend on the group's nodes.
    dependent_count: usize,
}

pub fn print(plan: &Plan<'_>, runner: &PipelineRunner<'_>) {
    print_node_counts(plan);
    print_reasons(plan);
    print_rows_not_marked_as_run(plan);
    print_host_requirements(plan, runner);
    print_estimate(plan, runner);
}

/// Prints a table with a line for each step, and a column for each state of a node.
fn print_node_counts(plan: &Plan<'_>) {
    let rows = pluralize(plan.row_ids().len(), "row");
    let nodes = pluralize(plan.nodes().len(), "node");
    let backend = &plan.pipeline.backend.name;
    print_line(format_args!("{rows} of {} make {nodes}, on the {backend} backend", plan.pipeline.file));
    print_line(format_args!("from {}\n", plan.dataset.source));

    let counts_of = |step| STATES.map(|state| count_nodes(plan, step, state));
    let (steps_off, steps_on): (Vec<_>, Vec<_>) =
        plan.pipeline.step_names().partition(|step| counts_of(step) == [0; 3]);
    let width = steps_on.iter().map(|step| step.len()).max().unwrap_or_default().max("step".len());
    let headings = STATES.map(|state| format!("{:>8}", state_name(state)));
    print_line(format_args!("{:width$}{}", "step", headings.concat()));
    for step in steps_on {
        let cells = counts_of(step)
            .map(|count| format!("{:>8}", if count == 0 { "-".into() } else { count.to_string() }));
        print_line(format_args!("{step:width$}{}", cells.concat()));
    }
    if !steps_off.is_empty() {
        print_line(format_args!("\nTurned off for these rows: {}", steps_off.join(", ")));
    }
}

/// Prints why nodes will run. If node B runs only because it depends on node A, B is counted under A's reason.
fn print_reasons(plan: &Plan<'_>) {
    let mut groups = HashMap::<_, ReasonGroup>::new();
    for (node, planned) in
        plan.node_ids().zip(plan.nodes()).filter(|(_, planned)| planned.state == State::Run)
    {
        // `cause` is the root cause of running `node`: either `node` itself, or an out-of-date node that it depends on.
        let cause = plan.node(planned.cause);
        let group = groups
            .entry((cause.step_name, plan.reason(cause)))
            .or_insert(ReasonGroup { first_node: planned.cause, ..ReasonGroup::default() });
        if planned.cause == node {
            group.node_count += 1;
            group.rows.extend(planned.rows());
        } else {
            group.dependent_count += 1;
        }
    }
    // Only the first `MAX_REASONS_SHOWN` groups are printed. Nodes that have never run are sorted last, so that they do
    // not crowd out the nodes whose inputs have changed.
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, group)| (plan.node(group.first_node).is_new, group.first_node));

    print_line(if groups.is_empty() { "\nNothing is out of date." } else { "\nWhy:" });
    for ((step, reason), group) in groups.iter().take(MAX_REASONS_SHOWN) {
        let mut affected = match group.node_count {
            1 => plan.describe_rows(plan.node(group.first_node)),
            count => format!("{} of {}", pluralize(count, "node"), pluralize(group.rows.len(), "row")),
        };
        if group.dependent_count > 0 {
            affected += &format!(", and {} after it", pluralize(group.dependent_count, "node"));
        }
        print_line(format_args!("  {step} ({affected}): {reason}"));
    }
    if groups.len() > MAX_REASONS_SHOWN {
        print_line(format_args!(
            "  and {} more; --format json has them all",
            groups.len() - MAX_REASONS_SHOWN
        ));
    }
}

/// Prints how many rows get `has_run: false` from a table, and their groups. The largest groups come first.
fn print_rows_not_marked_as_run(plan: &Plan<'_>) {
    let Some(RowCounts { rows, groups }) = plan.rows_not_marked_as_run() else { return };
    let total = pluralize(plan.row_ids().len(), "row");
    print_line(format_args!("\nEntries that are not marked as run (`has_run`) apply to {rows} of {total}."));
    let mut groups = Vec::from_iter(groups);
    groups.sort_by_key(|&(_, row_count)| Reverse(row_count));
    for &(group, row_count) in groups.iter().take(MAX_GROUPS_SHOWN) {
        print_line(format_args!("  {group:.200} ({})", pluralize(row_count, "row")));
    }
    if groups.len() > MAX_GROUPS_SHOWN {
        print_line(format_args!(
            "  and {} more; --format json has them all",
            groups.len() - MAX_GROUPS_SHOWN
        ));
    }
}

/// Prints the tools that the steps need and this host lacks. Then it prints the system programs that particular rows
/// need, and marks each that this host lacks.
fn print_host_requirements(plan: &Plan<'_>, runner: &PipelineRunner<'_>) {
    let steps = plan.kinds_to_run().into_iter().filter_map(|kind| runner.app.registry.step(kind));
    for (tool, check_result) in steps.flat_map(|step| step.check_host_tools(&runner.host)) {
        if let Err(failure) = check_result {
            print_line(format_args!("\nThis host lacks {tool}: {}", failure.summary()));
        }
    }
    let row_counts_by_program = plan.host_programs();
    if !row_counts_by_program.is_empty() {
        print_line("\nNeeded of the host:");
    }
    for (program, row_count) in row_counts_by_program {
        let note = if find_system_program(program).is_none() { ", which this host lacks" } else { "" };
        print_line(format_args!("  {program} ({}){note}", pluralize(row_count, "row")));
    }
}

/// Prints the time and the disk space that the run is expected to take.
fn print_estimate(plan: &Plan<'_>, runner: &PipelineRunner<'_>) {
    let Estimate { total, seconds_for_one_row, unmeasured_steps, .. } = Estimate::new(plan, &runner.store);
    if total.executions > 0 {
        let jobs = job_count(runner.options.jobs);
        let seconds = seconds_for_one_row.max(total.seconds / jobs as f64);
        let time = HumanDuration(Duration::try_from_secs_f64(seconds).unwrap_or_default());
        let mut cost = format!("{time} at -j {jobs} and {}", HumanBytes(total.bytes));
        if !unmeasured_steps.is_empty() {
            cost += &format!(", not counting {}", unmeasured_steps.join(", "));
        }
        let free = HumanBytes(free_bytes(runner.store.path()));
        print_line(format_args!("\nBy earlier runs, about {cost}. {free} are free."));
    } else if !unmeasured_steps.is_empty() {
        print_line("\nThis store has no earlier run of these steps to estimate from.");
    }
}
