//! Estimates the time and the disk space that a plan needs, from measurements of earlier runs.
//!
//! A plan is a graph of nodes. A node is one execution of a pipeline step, for one or more rows (tasks). The store is
//! the cache of step results, and it also keeps the time and the space that each step took.

use indicatif::HumanBytes;
use prebake_core::{Cost, Plan, State, Store};
use prebake_util::free_bytes;

/// A low guess at the disk space that one node takes, for a step that has never run.
const GUESSED_BYTES_PER_NODE: u64 = 256 << 10;

/// The space that running steps need for their temporary files.
const TEMPORARY_BYTES: u64 = 1 << 30;

/// The expected cost of the nodes that a plan will run.
#[derive(Default)]
pub struct Estimate<'a> {
    /// The total cost of the nodes to run, counting only the steps that have been measured in earlier runs.
    pub total: Cost,
    /// The sum of the times of the measured steps, with each step counted once. The run is expected to take at least
    /// this long, however many jobs run concurrently.
    pub seconds_for_one_row: f64,
    /// The steps that have never run in this store, and that the figures above therefore leave out.
    pub unmeasured_steps: Vec<&'a str>,
    /// How many nodes of the `unmeasured_steps` will run.
    unmeasured_nodes: u64,
}

impl<'a> Estimate<'a> {
    pub fn new(plan: &Plan<'a>, store: &Store) -> Self {
        let costs = store.costs();
        let mut estimate = Self::default();
        for step in plan.pipeline.step_names() {
            let node_count = count_nodes(plan, step, State::Run);
            if node_count == 0 {
                continue;
            }
            if let Some(cost) = costs.get(step) {
                estimate.total.add(cost.for_executions(node_count));
                estimate.seconds_for_one_row += cost.for_executions(1).seconds;
            } else {
                estimate.unmeasured_steps.push(step);
                estimate.unmeasured_nodes += node_count as u64;
            }
        }
        estimate
    }
}

/// Returns how many of a step's nodes are in `state`.
pub fn count_nodes(plan: &Plan<'_>, step_name: &str, state: State) -> usize {
    plan.nodes().filter(|node| node.state == state && node.step_name == step_name).count()
}

/// Returns a warning if the store's disk looks too small for the plan.
pub fn low_disk_warning(plan: &Plan<'_>, store: &Store) -> Option<String> {
    let Estimate { total, unmeasured_nodes, .. } = Estimate::new(plan, store);
    let needed_bytes = total.bytes + unmeasured_nodes * GUESSED_BYTES_PER_NODE + TEMPORARY_BYTES;
    let free_bytes = free_bytes(store.path());
    if total.executions + unmeasured_nodes == 0 || needed_bytes <= free_bytes {
        return None;
    }
    let needed = HumanBytes(needed_bytes);
    let free = HumanBytes(free_bytes);
    let store = store.path().display();
    Some(format!(
        "this run may take {needed}, and the disk of {store} has {free} free; see `prebake cache gc`"
    ))
}
