//! Asking the user's own program for repairs.

use std::process::Command;
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Log, Result};
use prebake_grading::{Repair, Setup};
use prebake_util::process;
use serde_json::{Value, json};

use super::Case;

const LIMIT: Duration = Duration::from_secs(600);
/// Of the log's end.
const LOG_BYTES: usize = 32 << 10;

/// The program reads the case as JSON, and prints a repair or a list of them.
pub(super) fn ask(
    command: &str,
    case: &Case,
    setup: &Setup,
    log: &str,
    cancel: &CancelToken,
) -> Result<Vec<Repair>> {
    let mut question = case.to_json();
    question["python"] = json!(setup.interpreter.as_ref().map(|(_, python)| python));
    question["log"] = log[log.ceil_char_boundary(log.len().saturating_sub(LOG_BYTES))..].into();
    let (mut shell, input) = (Command::new("sh"), format!("{question}\n"));
    let answer =
        process::run(shell.args(["-c", command]), input.as_bytes(), &Log::default(), &cancel.within(LIMIT))?;
    if answer.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    let proposals = match serde_json::from_slice(&answer).explain("its answer is not JSON")? {
        Value::Array(proposals) => proposals,
        proposal => vec![proposal],
    };
    proposals
        .into_iter()
        .map(|proposal| serde_json::from_value(proposal).explain("it proposes what is no repair"))
        .collect()
}
