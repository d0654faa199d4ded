//! Reads a step's outputs `status`, `ok`, `cause` and `log`, which say how its row (one task of the dataset) ended.

use prebake_api::{Outputs, Status};
use serde_json::Value;

const STATUS: &str = "status";

/// A step's verdict on its row. If the step has `always: true` (it runs last, even after failures), this verdict
/// becomes the row's result.
pub(crate) struct StatusOutputs<'a> {
    pub status: Status,
    /// Whether the status counts as a success.
    pub ok: bool,
    /// Why the row did not succeed.
    pub cause: &'a str,
    /// The path of the log that explains the status.
    pub log: Option<&'a str>,
}

impl<'a> StatusOutputs<'a> {
    /// Whether `outputs` has an entry called `status`, even if its value is not a string.
    pub fn has_status(outputs: &Outputs) -> bool {
        outputs.contains_key(STATUS)
    }

    /// Reads the verdict from a step's outputs. Returns `None` if there is no `status`. Outputs can come from users'
    /// scripts, so an output of the wrong type counts as absent.
    pub fn read(outputs: &'a Outputs) -> Option<Self> {
        let text = |name| outputs.get(name).and_then(Value::as_str);
        Some(Self {
            status: text(STATUS)?.into(),
            ok: outputs.get("ok") == Some(&Value::Bool(true)),
            cause: text("cause").unwrap_or_default(),
            log: text("log"),
        })
    }
}
