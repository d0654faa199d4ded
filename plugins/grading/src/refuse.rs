//! The step `refuse`.

use prebake_api::{Context, Description, Failure, Host, Outputs, Result, Step};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) struct Refuse;

/// Marks the rows for which it is turned on as `unsupported`. The steps that need it do not run.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// Why they cannot be built.
    reason: String,
}

impl Params {
    fn failure(&self) -> Failure {
        Failure::unsupported(format!("{:.300}", self.reason.trim().replace(char::is_control, " ")))
    }
}

impl Step for Refuse {
    type Params = Params;

    fn describe(&self) -> Description {
        Description { gates_row: true, ..Description::new("refuse", 1) }
    }

    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        Err(params.failure())
    }

    fn run(&self, params: Params, _: &mut dyn Context) -> Result<Outputs> {
        Err(params.failure())
    }
}
