//! Grades a patch by running a row's tests with it.
//!
//! A patch has two verdicts. The *official* verdict trusts the log, as SWE-bench's harness does. The *strict* verdict
//! also refuses a patch that makes the tests pass by tampering with them.

use prebake_api::{Result, Status, fail};

use super::Options;
use super::control::{PatchRunner, Reference};
use super::failure_reason::find_reason;
use super::patch_report::{JudgedRun, official_report};
use super::report::Report;
use super::strict::grade_strictly;
use crate::patch::{NormalizedPatch, Prediction};
use crate::run::{Attempt, Task, TestOutcome};
use crate::test_suite::FileRoles;

/// A prediction's report, and the test output of the run that decided it.
pub struct Graded {
    pub report: Report,
    pub output: String,
}

/// Grades one prediction. An error means that the environment or prebake failed. Nothing that a patch does can cause
/// one.
pub fn grade_patch(
    task: &Task<'_>,
    reference: &mut Reference,
    prediction: &Prediction,
    options: Options,
) -> Result<Graded> {
    if prediction.is_empty() {
        return Ok(Graded { report: Report::empty(prediction), output: String::new() });
    }
    let patch = match prediction.patch().map(NormalizedPatch::from_prediction).transpose() {
        Ok(patch) => patch,
        Err(failure) => {
            return Ok(Graded { report: Report::error(failure.summary()), output: String::new() });
        }
    };
    let spec = task.spec.with_rules(options.rules);
    let task = Task { spec: &spec, ..*task };
    let mut runner = PatchRunner::new(&task, reference);

    // Of several repeats, the first that is not resolved gives the report.
    let mut graded = grade_once(&mut runner, patch.as_ref(), options)?;
    let mut any_resolved = graded.report.resolved;
    for _ in 1..options.repeat {
        runner.forget_outcomes();
        let next = grade_once(&mut runner, patch.as_ref(), options)?;
        any_resolved |= next.report.resolved;
        if graded.report.resolved {
            graded = next;
        }
    }
    graded.report.flaky = any_resolved && !graded.report.resolved;
    if let Some(patch) = patch {
        graded.report.notes.extend(patch.notes);
    }
    Ok(graded)
}

/// Grades `patch`, or the dataset's reference fix if that is `None`.
fn grade_once(
    runner: &mut PatchRunner<'_>,
    patch: Option<&NormalizedPatch>,
    options: Options,
) -> Result<Graded> {
    let attempt = patch.map_or(Attempt::Reference, Attempt::only);
    let roles = FileRoles::new(runner.task.spec);
    let protected = patch.map(|patch| roles.protected_files(patch)).unwrap_or_default();
    // Unless the patch changes a file that strict grading protects, one run gives both verdicts.
    let wants_both = options.compare || protected.is_empty();
    let mut strict_run = None;
    if options.strict || wants_both {
        strict_run = Some(grade_strictly(runner, attempt, &roles, &protected)?);
    }
    let mut official_run = None;
    if !options.strict || wants_both {
        let outcome = runner.run(attempt)?;
        official_run =
            Some(JudgedRun { report: official_report(&outcome, runner.task.spec.rules()), outcome });
    }

    let deciding_run = if options.strict { &strict_run } else { &official_run };
    let Some(JudgedRun { outcome, report }) = deciding_run else { fail!("no run was made") };
    let mut report = report.clone();
    if !report.resolved && !matches!(**outcome, TestOutcome::PatchRejected(_)) {
        runner.require_working_environment()?;
        add_likely_reason(&mut report, outcome.output());
    }
    let strict_report = strict_run.as_ref().map(|run| &run.report);
    report.add_both_verdicts(options, strict_report, official_run.as_ref().map(|run| run.report.resolved));
    report.mention_protected_files(&protected);
    if runner.reference.status == Status::Vacuous {
        report.notes.insert("the FAIL_TO_PASS tests pass with no patch at all".into());
    }
    Ok(Graded { report, output: outcome.output().to_owned() })
}

/// Adds the likely reason why a run gave no usable results. The code under test can print any line, so the reason never
/// makes the run a failure of the infrastructure.
fn add_likely_reason(report: &mut Report, output: &str) {
    if !report.has_usable_log && report.infra_failure_reason.is_none() {
        report.infra_failure_reason = find_reason(output).map(|reason| reason.name.into());
    }
}
