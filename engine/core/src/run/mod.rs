//! Running a plan, and opening what it built.

mod context;
mod driver;
mod environment;
mod job;
mod join;
mod machine;
mod order;
mod rows;

use std::path::Path;
use std::sync::Mutex;

use prebake_api::{CancelToken, Failure, Host, Registry, Result, RowResult};

pub use self::environment::Environment;
use crate::dsl::BackendChoice;
use crate::plan::Plan;
use crate::store::{Receipt, SharedCache, Store};

#[derive(Clone, Copy)]
pub struct Engine<'a> {
    pub registry: &'a Registry,
    pub store: &'a Store,
    pub backend: &'a BackendChoice,
    pub host: &'a Host,
}

/// How a plan is run.
#[derive(Clone, Copy)]
pub struct RunOptions<'a> {
    pub output_dir: &'a Path,
    /// How many nodes run at a time.
    pub jobs: usize,
    pub cache: Option<&'a SharedCache>,
    /// Whether it writes the files that cover all rows. If not, someone else must.
    pub summarizes: bool,
}

/// What reporters are told. A node is an index into the plan.
pub enum Event<'a> {
    Started(usize),
    /// Another process is building the node.
    Waiting(usize),
    Retrying(usize, &'a Failure),
    Ended(usize, NodeOutcome<'a>),
    RowEnded(&'a RowResult),
    Warning(&'a str),
}

#[derive(Clone, Copy)]
pub enum NodeOutcome<'a> {
    Ran,
    Cached,
    Failed(&'a Failure),
    Blocked,
}

/// How a node ended.
enum Outcome {
    /// The plan has its receipt.
    Cached,
    Done(Receipt),
    Failed(Failure),
    Blocked,
}

/// What the backend could not give, for the user to hear once.
type Warnings = Mutex<Vec<String>>;

impl Engine<'_> {
    /// Returns how each row ended, in the plan's order.
    pub fn run(
        &self,
        plan: &Plan<'_>,
        how: RunOptions<'_>,
        report: &mut dyn FnMut(Event<'_>),
    ) -> Result<Vec<RowResult>> {
        fs_err::create_dir_all(how.output_dir)?;
        self.store.register_output_dir(how.output_dir)?;
        plan.lease(self.store)?;
        self.store.claim(&plan.claims, &CancelToken::default())?;
        driver::drive(
            self,
            plan,
            RunOptions { output_dir: &std::path::absolute(how.output_dir)?, ..how },
            report,
        )
    }
}
