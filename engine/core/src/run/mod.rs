//! Executes a plan, and starts sandboxes from the environments that the plan built.
//!
//! A plan is a DAG. Each *node* is a pipeline step with particular parameters, and serves one or more rows of the
//! dataset.

mod attempt;
mod content_key;
mod context;
mod coordinator;
mod environment;
mod execute;
mod join;
mod priority;
mod row_environment;
mod rows;
mod sandbox;
mod scheduler;
mod state;

use std::path::Path;

use prebake_api::{Failure, Host, Registry, Result, RowResult};

pub use self::environment::Environment;
use crate::dsl::BackendChoice;
use crate::ids::NodeId;
use crate::plan::Plan;
use crate::store::{SharedCache, Store};

/// Everything that is needed to run steps and to start sandboxes.
#[derive(Clone, Copy)]
pub struct Engine<'a> {
    pub registry: &'a Registry,
    /// This machine's on-disk cache of step results.
    pub store: &'a Store,
    pub backend: &'a BackendChoice,
    pub host: &'a Host,
}

#[derive(Clone, Copy)]
pub struct RunOptions<'a> {
    pub output_dir: &'a Path,
    /// The maximum number of nodes that run concurrently.
    pub jobs: usize,
    /// A cache that several machines use, in addition to each machine's own [`Store`].
    pub shared_cache: Option<&'a SharedCache>,
    /// Whether this run writes the summary files that cover all rows. If this is `false`, the caller must write them.
    pub writes_summaries: bool,
}

/// The progress of a run.
pub enum Event<'a> {
    Started(NodeId),
    /// Another process or machine is building the node.
    Waiting(NodeId),
    Retrying(NodeId, &'a Failure),
    Ended(NodeId, NodeOutcome<'a>),
    RowEnded(&'a RowResult),
    Warning(&'a str),
}

/// How a node ended, as it is reported to the user.
#[derive(Clone, Copy)]
pub enum NodeOutcome<'a> {
    Ran,
    Cached,
    Failed(&'a Failure),
    /// The node did not run, because a node that it needs failed.
    Blocked,
}

impl Engine<'_> {
    /// Runs `plan`, and passes its progress to `report`. Returns how each row ended, in the plan's order.
    pub fn run(
        &self,
        plan: &Plan<'_>,
        options: RunOptions<'_>,
        report: &mut dyn FnMut(Event<'_>),
    ) -> Result<Vec<RowResult>> {
        fs_err::create_dir_all(options.output_dir)?;
        self.store.register_output_dir(options.output_dir)?;
        plan.protect_from_gc(self.store)?;
        // An export is a file that a step writes outside the store. Its owners are the rows that rely on it. They are
        // recorded so that a run of other rows does not replace the file with different content.
        self.store.add_export_owners(plan.export_owners.clone())?;
        let output_dir = &std::path::absolute(options.output_dir)?;
        coordinator::run_plan(self, plan, RunOptions { output_dir, ..options }, report)
    }
}
