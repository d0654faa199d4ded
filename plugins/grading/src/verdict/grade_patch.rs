//! Grades a patch by applying it and running the tests of its row (one task of the dataset).
//!
//! A patch has two verdicts. The *official* verdict trusts the log, as SWE-bench's harness does. The *strict* verdict
//! also refuses a patch that makes the tests pass by tampering with them.

use prebake_api::{Result, Status, fail};

use super::GradeOptions;
use super::failure_reason::find_reason;
use super::patch_report::{JudgedRun, official_report};
use super::patch_runner::{PatchRunner, ReferenceFix};
use super::report::PatchReport;
use super::strict::grade_strictly;
use crate::patch::{NormalizedPatch, Prediction};
use crate::run::{Attempt, TestEnv, TestOutcome};
use crate::test_suite::FileRoles;

/// A patch's report, and the test output of the run that decided the verdict.
pub struct GradedPatch {
    pub report: PatchReport,
    pub output: String,
}

/// Grades one prediction, which is the patch that was submitted for a row. `reference` is what is known about the
/// reference fix, the dataset's own solution.
///
/// An `Err` means that the environment or prebake failed. Nothing that a patch does can cause an `Err`.
pub fn grade_patch(
    test_env: &TestEnv<'_>,
    reference: &mut ReferenceFix,
    prediction: &Prediction,
    options: GradeOptions,
) -> Result<GradedPatch> {
    test_env.spec.require_lists()?;
    if prediction.is_empty() {
        return Ok(GradedPatch { report: PatchReport::empty_patch(prediction), output: String::new() });
    }
    let patch = match prediction.patch().map(NormalizedPatch::from_prediction).transpose() {
        Ok(patch) => patch,
        Err(failure) => {
            return Ok(GradedPatch { report: PatchReport::error(failure.summary()), output: String::new() });
        }
    };
    let spec = test_env.spec.with_rules(options.rules);
    let test_env = TestEnv { spec: &spec, ..*test_env };
    let mut runner = PatchRunner::new(&test_env, reference);

    // A patch *resolves* its row if the required tests pass. The patch is graded `options.repeat` times. The first
    // report in which the patch fails is kept. If the patch never fails, the last report is kept.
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

/// Grades `patch`, or the dataset's reference fix if `patch` is `None`.
fn grade_once(
    runner: &mut PatchRunner<'_>,
    patch: Option<&NormalizedPatch>,
    options: GradeOptions,
) -> Result<GradedPatch> {
    // An attempt says what is applied before the tests run: either the reference fix, or only `patch`.
    let attempt = patch.map_or(Attempt::Reference, Attempt::without_reference_fix);
    let roles = FileRoles::new(runner.test_env.spec);
    let protected = patch.map(|patch| roles.protected_files(patch)).unwrap_or_default();
    // A protected file is one through which a patch could change what the tests report, such as `conftest.py`. If the
    // patch changes no such file, one run gives both verdicts, so the second verdict costs nothing.
    let wants_both_verdicts = options.compare || protected.is_empty();
    let mut strict_run = None;
    if options.strict || wants_both_verdicts {
        strict_run = Some(grade_strictly(runner, attempt, &roles, &protected)?);
    }
    let mut official_run = None;
    if !options.strict || wants_both_verdicts {
        let outcome = runner.run(attempt)?;
        official_run =
            Some(JudgedRun { report: official_report(&outcome, runner.test_env.spec.rules()), outcome });
    }

    let deciding_run = if options.strict { &strict_run } else { &official_run };
    let Some(JudgedRun { outcome, report }) = deciding_run else { fail!("no run was made") };
    let mut report = report.clone();
    if !report.resolved && !matches!(**outcome, TestOutcome::PatchRejected(_)) {
        runner.require_working_environment()?;
        add_likely_reason(&mut report, outcome.output());
    }
    let strict_report = strict_run.as_ref().map(|run| &run.report);
    report.record_verdicts(options, strict_report, official_run.as_ref().map(|run| run.report.resolved));
    report.mention_protected_files(&protected);
    if runner.reference.status == Status::Vacuous {
        report.notes.insert("the FAIL_TO_PASS tests pass with no patch at all".into());
    }
    Ok(GradedPatch { report, output: outcome.output().to_owned() })
}

/// Adds the likely reason why a run gave no usable results. The code under test can print any line, so the reason is
/// only a hint. The report's `infra_failure`, which would blame the environment, stays false.
fn add_likely_reason(report: &mut PatchReport, output: &str) {
    if !report.has_usable_log && report.infra_failure_reason.is_none() {
        report.infra_failure_reason = find_reason(output).map(|reason| reason.name.into());
    }
}
