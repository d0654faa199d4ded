//! Validates a row by running its tests with the dataset's reference fix, and then without it.

use prebake_api::{Result, Status};

use super::row_status::{only_forges_passes, shows_the_bug, status_with_fix, status_without_fix};
use crate::results::{Anomalies, Grade};
use crate::run::{Attempt, HostFacts, Task, TestOutcome, run_tests};
use crate::text::abbreviate_list;

/// The result of validating a row.
pub struct Validated {
    pub status: Status,
    /// Why the row did not pass. It is empty if the row passed.
    pub cause: String,
    /// How the tests fared with the fix. If they passed, it holds the anomalies of all runs with the fix.
    pub(crate) grade: Grade,
    pub(crate) host: HostFacts,
}

/// Validates a row. `save_output` gets the test output of each run with the fix. Fails if such a run does not finish.
pub fn validate(task: &Task<'_>, save_output: &dyn Fn(&str) -> Result<()>) -> Result<Validated> {
    let total_runs = task.spec.repeat();
    let mut grades = Vec::new();
    let mut host = HostFacts::default();
    for _ in 0..total_runs {
        let outcome = run_tests(task, Attempt::Reference)?;
        save_output(outcome.output())?;
        let run = outcome.finished()?;
        grades.push(run.grades.checked.clone());
        host = run.host.clone();
    }
    if let Some(unresolved) = grades.iter().find(|grade| !grade.is_resolved()) {
        let (status, cause) = status_with_fix(unresolved, &grades);
        return Ok(Validated { status, cause, grade: unresolved.clone(), host });
    }
    let anomalies: Anomalies = grades.iter().flat_map(|grade| grade.anomalies.iter().cloned()).collect();
    let mut grade = grades.swap_remove(0);

    let mut runs_showing_bug = 0;
    for _ in 0..total_runs {
        let outcome = run_without_fix(task)?;
        if only_forges_passes(&grade, &outcome) {
            let cause = "only the log says that the FAIL_TO_PASS tests pass, and the test runner does not";
            return Ok(Validated { status: Status::Failed, cause: cause.into(), grade, host });
        }
        runs_showing_bug += u32::from(shows_the_bug(&outcome, &anomalies));
        let passed = outcome.finished().map_or(&[][..], |run| &run.grades.checked.fail_to_pass.passed);
        if !passed.is_empty() {
            let examples = abbreviate_list(passed);
            task.log.note(format_args!("{} of FAIL_TO_PASS pass without the fix ({examples})", passed.len()));
        }
    }
    let (status, cause) = status_without_fix(runs_showing_bug, total_runs);
    grade.anomalies = anomalies;
    Ok(Validated { status, cause: cause.into(), grade, host })
}

/// Runs the tests on the unchanged checkout. The bug may make them crash, but so may the host. So a run that ends early
/// counts only if a run with the fix finishes just afterwards, and the next run without the fix ends early again.
fn run_without_fix(task: &Task<'_>) -> Result<TestOutcome> {
    let outcome = run_tests(task, Attempt::Unchanged)?;
    if !outcome.may_be_caused_by_host() {
        return Ok(outcome);
    }
    run_tests(task, Attempt::Reference)?.finished()?;
    run_tests(task, Attempt::Unchanged)
}
