//! The outputs in which the step `evaluate` describes its test runs, and which the step `mark-status` reads.

use prebake_api::{Outputs, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The name of the attachment that holds what the tests printed when they ran with the reference fix (the dataset's own
/// solution). An attachment is an extra file that a step saves beside its log.
pub(super) const TEST_OUTPUT_ATTACHMENT: &str = "out";

/// The outputs of a step that ran a row's tests, besides `status` and `cause`, which any step may give.
///
/// A user's own step can take the place of `evaluate` by giving these outputs. Only `f2p` is required.
#[derive(Serialize, Deserialize)]
pub(super) struct TestOutputs {
    /// The share of the FAIL_TO_PASS tests that pass with the reference fix, from 0 to 1.
    #[serde(rename = "f2p")]
    pub fail_to_pass_rate: f64,
    /// The share of the PASS_TO_PASS tests that pass with the reference fix, from 0 to 1.
    #[serde(rename = "p2p", default)]
    pub pass_to_pass_rate: f64,
    /// The version of the grading rules.
    pub rules: Option<Value>,
    /// The system that the tests ran on.
    pub host: Option<Value>,
    /// Whether the step computed the row's lists of tests, and saved them as an attachment.
    #[serde(default)]
    pub computed_lists: bool,
}

impl TestOutputs {
    /// Reads the fields from a step's outputs. Returns `None` if the step did not run the tests.
    pub fn from_outputs(outputs: &Outputs) -> Option<Self> {
        Self::deserialize(outputs).ok()
    }

    pub fn to_outputs(&self) -> Result<Outputs> {
        Ok(serde_json::from_value(serde_json::to_value(self)?)?)
    }
}
