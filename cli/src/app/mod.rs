//! The application layer. It implements prebake's commands as functions that take options and return values.
//!
//! Nothing in this folder prints or parses arguments. Progress and warnings go to a [`Reporter`].

pub mod bundle;
pub mod cluster;
pub mod disk_usage;
pub mod doctor;
mod error;
pub mod estimate;
pub mod export_image;
pub mod gc;
pub mod grade;
pub mod host;
pub mod init;
pub mod live;
pub mod lock;
pub mod mine;
pub mod output;
pub mod pipeline;
pub mod replay;
pub mod run;
pub mod serve;
pub mod shipped;
pub mod store_repair;
pub mod task;
pub mod triage;

use prebake_api::Registry;
use prebake_core::{Costs, Event, Plan};

pub use self::error::AppError;

/// What the application needs from its caller.
#[derive(Clone, Copy)]
pub struct App<'a> {
    /// The available steps, backends and dataset readers.
    pub registry: &'a Registry,
    pub reporter: &'a dyn Reporter,
}

/// A callback that receives the progress events of one run. It is dropped when the run ends.
pub type EventHandler<'a> = Box<dyn FnMut(Event<'_>) + 'a>;

/// Tells the user what the application is doing.
pub trait Reporter: Sync {
    /// Reports one line of progress.
    fn info(&self, message: &str);

    fn warn(&self, warning: &str);

    fn warn_all(&self, warnings: &[String]) {
        for warning in warnings {
            self.warn(warning);
        }
    }

    /// Reports that the command has finished checking its input, and has started to run steps, tests or commands. If an
    /// error follows this call, the user must not be told that nothing was run.
    fn work_started(&self);

    /// Returns the handler for a run on this machine. `costs` has the time and disk space that each step used in
    /// earlier runs.
    fn local_progress<'a>(&self, plan: &'a Plan<'a>, jobs: usize, costs: &Costs) -> EventHandler<'a>;

    /// Returns the handler for a run of `row_count` rows (tasks) on a cluster. The handler receives only finished rows
    /// and warnings.
    fn cluster_progress<'a>(&self, plan: &'a Plan<'a>, row_count: usize) -> EventHandler<'a>;
}

/// Returns a count with its noun, such as `1 row` or `2 rows`.
pub fn pluralize(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
