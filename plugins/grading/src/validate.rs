//! Validating a row: its tests run with the fix, and then without it.

use prebake_api::Result;
use serde_json::Value;

use crate::grade::Grade;
use crate::run::{Attempt, Task, TestOutcome, run_tests};
use crate::signs::{Signs, sample};
use crate::verdict::{self, RowStatus};

pub struct Validated {
    pub status: RowStatus,
    pub cause: String,
    /// How the tests fared with the fix. It holds the signs of all runs with the fix.
    pub grade: Grade,
    pub host: Value,
}

/// `keep` gets the output of each run with the fix. A run with the fix that does not finish is an error.
pub fn validate(task: &Task<'_>, keep: &dyn Fn(&str) -> Result<()>) -> Result<Validated> {
    let runs = task.spec.repeat();
    let mut grades = Vec::new();
    let mut host = Value::Null;
    for _ in 0..runs {
        let outcome = run_tests(task, Attempt::Reference)?;
        keep(outcome.output())?;
        let results = outcome.results()?;
        grades.push(results.grades.checked.clone());
        host = results.host.clone();
    }
    if let Some((status, cause, grade)) = verdict::status_with_fix(&grades) {
        return Ok(Validated { status, cause, grade: grade.clone(), host });
    }
    let signs: Signs = grades.iter().flat_map(|grade| grade.signs.iter().cloned()).collect();

    let mut showing = 0;
    for _ in 0..runs {
        let outcome = run_unchanged(task)?;
        if verdict::only_forges_passes(&grades[0], &outcome) {
            let cause =
                "only the log says that the FAIL_TO_PASS tests pass, and the test runner does not".into();
            return Ok(Validated { status: RowStatus::Failed, cause, grade: grades.swap_remove(0), host });
        }
        showing += u32::from(verdict::shows_the_bug(&outcome, &signs));
        if let TestOutcome::Finished(results) = &outcome
            && let needless @ [_, ..] = &results.grades.checked.fail_to_pass.passed[..]
        {
            let count = needless.len();
            task.log
                .note(format_args!("{count} of FAIL_TO_PASS pass without the fix ({})", sample(needless)));
        }
    }
    let (status, cause) = verdict::status_without_fix(showing, runs);
    let mut grade = grades.swap_remove(0);
    grade.signs = signs;
    Ok(Validated { status, cause: cause.into(), grade, host })
}

/// A bug may make the tests hang or crash. The host may end them too, so such a run counts only if the fix still
/// finishes just afterwards, and the next run without it ends early again.
fn run_unchanged(task: &Task<'_>) -> Result<TestOutcome> {
    let outcome = run_tests(task, Attempt::Unchanged)?;
    if !outcome.may_be_the_hosts_doing() {
        return Ok(outcome);
    }
    run_tests(task, Attempt::Reference)?.results()?;
    run_tests(task, Attempt::Unchanged)
}
