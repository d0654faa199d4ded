//! The step `refuse`, with which a pipeline marks the dataset rows that it cannot build.

use prebake_api::{Context, Description, Failure, Host, Outputs, Result, Step};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(super) struct Refuse;

/// Gives the status `unsupported` to each row for which the step's `if` is true. Steps that depend on this step
/// do not run.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Params {
    /// Why the row cannot be built.
    reason: String,
}

impl Params {
    /// Returns a failure that gives the reason on one line of limited length.
    fn failure(&self) -> Failure {
        Failure::unsupported(format!("{:.300}", self.reason.trim().replace(char::is_control, " ")))
    }
}

impl Step for Refuse {
    type Params = Params;

    fn describe(&self) -> Description {
        // `gates_row` means that this step decides whether the row is built at all.
        Description { gates_row: true, ..Description::new("refuse", 1) }
    }

    /// Always fails. The planner calls `pin` before any step runs, so the plan already shows the row as unsupported.
    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        Err(params.failure())
    }

    fn run(&self, params: Params, _: &mut dyn Context) -> Result<Outputs> {
        Err(params.failure())
    }
}
