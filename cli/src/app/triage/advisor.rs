//! Asks the user's own command for repairs, for `prebake triage --advisor COMMAND`. A repair is a change to the
//! interpreter or the packages of a row (a task) that may make the row pass. The command reads one failed row as JSON,
//! and prints one repair as JSON, a list of repairs, or nothing.

use std::process::Command;
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Log, Result, RowFacts};
use prebake_grading::Repair;
use prebake_util::process;
use serde_json::{Value, json};

use super::FailedRow;

const TIMEOUT: Duration = Duration::from_secs(600);

/// How much of the end of the row's log the command gets.
const LOG_TAIL_BYTES: usize = 32 << 10;

/// Runs the shell command `command` for one failed row, and returns the repairs that it proposes. The command also
/// receives the row's Python version, which `facts` has, and the end of `log`.
pub(super) fn ask(
    command: &str,
    row: &FailedRow,
    facts: &RowFacts,
    log: &str,
    cancel: &CancelToken,
) -> Result<Vec<Repair>> {
    let mut question = row.to_json();
    question["python"] = json!(facts.interpreter_version);
    let tail_offset = log.ceil_char_boundary(log.len().saturating_sub(LOG_TAIL_BYTES));
    question["log"] = log[tail_offset..].into();

    let mut shell = Command::new("sh");
    shell.args(["-c", command]);
    let input = format!("{question}\n");
    let answer = process::run(&mut shell, input.as_bytes(), &Log::default(), &cancel.with_timeout(TIMEOUT))?;
    if answer.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    let proposals = match serde_json::from_slice(&answer).explain("its answer is not JSON")? {
        list @ Value::Array(_) => list,
        proposal => Value::Array(vec![proposal]),
    };
    serde_json::from_value(proposals).explain("its answer is not a repair")
}
