//! Decides a dataset row's final status from how its steps ended. Any step may also report a status, in an output named
//! `status`.

use prebake_api::{Failure, FailureKind, Outputs, RowReport, Status, StepReport, StepState};
use serde_json::Value;

use super::succeeded_steps;

const MAX_STATUS_BYTES: usize = 40;

/// A row's status, with one line that explains it. The line is empty for a success.
pub(super) struct RowVerdict {
    pub status: Status,
    pub cause: String,
}

pub(super) fn decide(row: &RowReport<'_>) -> RowVerdict {
    if let Some((step, failure)) = deciding_failure(row) {
        return RowVerdict {
            status: status_of_failure(failure),
            cause: format!("{}: {}", step.name, failure.summary()),
        };
    }
    // The first status that is not a success wins, so a later step cannot overrule a step that rejected the row. If all
    // are successes, `passed` (tested) wins over `built` (not tested).
    let verdicts = succeeded_steps(row).filter_map(|(step, outputs)| verdict_in_outputs(step.name, outputs));
    let worst = verdicts.min_by_key(|verdict| (verdict.status.is_ok(), verdict.status == Status::Built));
    worst.unwrap_or(RowVerdict { status: Status::Built, cause: String::new() })
}

/// Returns the verdict that a step gives in its outputs `status` and `cause`, or `None` if it gives no status.
fn verdict_in_outputs(step_name: &str, outputs: &Outputs) -> Option<RowVerdict> {
    let value = outputs.get("status")?;
    let Some(status) = value.as_str().filter(|name| is_valid_status(name)).map(Status::from) else {
        let cause =
            format!("{step_name}: {:.60} is no status, which is a word of a-z, 0-9 and _", value.to_string());
        return Some(RowVerdict { status: Status::SetupError, cause });
    };
    let cause = match outputs.get("cause").and_then(Value::as_str) {
        _ if status.is_ok() => String::new(),
        Some(text) => text.lines().next().unwrap_or_default().to_owned(),
        None => format!("{step_name} says so"),
    };
    Some(RowVerdict { status, cause })
}

fn is_valid_status(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
    (1..=MAX_STATUS_BYTES).contains(&name.len()) && name.bytes().all(is_allowed)
}

/// Returns the row's first failed step, with its failure. Real errors take priority over interruptions, because a row
/// with a real error would have failed even without the interruption.
pub(super) fn deciding_failure<'a>(row: &'a RowReport<'a>) -> Option<(&'a StepReport<'a>, &'a Failure)> {
    let failures = row.steps.iter().filter_map(|step| match step.state {
        StepState::Failed(failure) => Some((step, failure)),
        _ => None,
    });
    failures.min_by_key(|(_, failure)| failure.kind == FailureKind::Interrupted)
}

pub(super) fn status_of_failure(failure: &Failure) -> Status {
    match failure.kind {
        FailureKind::Error | FailureKind::Transient | FailureKind::OverLimit => Status::SetupError,
        FailureKind::Timeout => Status::Timeout,
        FailureKind::Unsupported => Status::Unsupported,
        FailureKind::Interrupted => Status::Interrupted,
    }
}
