//! Runs the tests to reach a *strict* verdict on a patch. The patch is refused if it passes by tampering with tests.
//!
//! A *protected* file is one through which a patch could change what the tests report, such as `conftest.py`. A patch's
//! changes to such files are left out, unless they prove to be both needed and harmless.
//!
//! The *reference fix* is the dataset's own solution to the row (the task). The row's FAIL_TO_PASS tests are those that
//! should fail until the bug is fixed.

use prebake_api::Result;

use super::forgery::find_forgery;
use super::patch_report::{JudgedRun, strict_report};
use super::patch_runner::PatchRunner;
use crate::patch::NormalizedPatch;
use crate::run::Attempt;
use crate::test_suite::{FileRoles, ProtectedFile, Role, normalize_path};
use crate::text::abbreviate_list;

/// Runs the tests as often as needed, and returns the run that decides the strict verdict. `attempt` holds the patch to
/// grade, and `protected` lists the protected files that this patch changes.
pub(super) fn grade_strictly(
    runner: &mut PatchRunner<'_>,
    attempt: Attempt<'_>,
    roles: &FileRoles,
    protected: &[ProtectedFile],
) -> Result<JudgedRun> {
    let mut judged = match attempt {
        Attempt::Patch { patch, .. } if !protected.is_empty() => {
            grade_protected_patch(runner, patch, roles, protected)?
        }
        _ => run_and_judge(runner, attempt)?,
    };
    if judged.report.resolved && runner.passes_without_a_fix()? {
        judged.report.mark_unresolved("the row's FAIL_TO_PASS tests pass with no patch at all");
    }
    Ok(judged)
}

/// Grades a patch that changes protected files. The patch's changes to those files are left out at first. If the
/// reference fix changes one of those files too, the reference fix's change is applied instead.
fn grade_protected_patch(
    runner: &mut PatchRunner<'_>,
    patch: &NormalizedPatch,
    roles: &FileRoles,
    protected: &[ProtectedFile],
) -> Result<JudgedRun> {
    let is_protected = |path: &String| protected.iter().any(|file| file.path == normalize_path(path));
    let reference_fix = NormalizedPatch::new(&runner.test_env.spec.patch);
    // The reference fix's changes to the protected files that the patch changes too.
    let reference_part = &reference_fix.filter(|file| file.paths.iter().all(is_protected));
    // Roles rank files from least to most protected: `Source`, `Project`, `TestSupport`, `Test`.
    let source_part = &roles.keep_files_up_to_role(Role::Source, patch);
    let source_run = run_and_judge(runner, Attempt::Patch { patch: source_part, reference_part })?;
    if !source_run.report.resolved {
        return retry_with_support_files(runner, patch, roles, protected, source_run);
    }

    // `reference_part` may solve the task by itself. Then any patch that touches the same protected files would pass.
    // In that case, the tests run again with the patch's own changes to those files.
    let reference_part_alone = Attempt::Patch { patch: NormalizedPatch::EMPTY, reference_part };
    if !reference_part.files.is_empty() && run_and_judge(runner, reference_part_alone)?.report.resolved {
        let is_allowed =
            |path: &String| roles.reference_files.contains(&normalize_path(path)) || !is_protected(path);
        let allowed_part = patch.filter(|file| file.paths.iter().all(is_allowed));
        return run_and_judge(runner, Attempt::without_reference_fix(&allowed_part));
    }
    Ok(source_run)
}

/// Gives a second chance to a patch whose source changes alone, in `source_run`, did not resolve the row.
///
/// The retry includes the patch's changes to project files such as `setup.py`, which a correct fix may need. If no
/// FAIL_TO_PASS test ran and failed in `source_run`, the retry also includes changes to test settings and helpers.
/// The added changes are refused if they make a FAIL_TO_PASS test pass without the patch's edits to the source.
fn retry_with_support_files(
    runner: &mut PatchRunner<'_>,
    patch: &NormalizedPatch,
    roles: &FileRoles,
    protected: &[ProtectedFile],
    mut source_run: JudgedRun,
) -> Result<JudgedRun> {
    let Ok(finished) = source_run.outcome.finished() else { return Ok(source_run) };
    let max_role = if finished.results.has_real_failure { Role::Project } else { Role::TestSupport };
    if protected.iter().all(|file| file.role > max_role) {
        return Ok(source_run);
    }
    let allowed_part = roles.keep_files_up_to_role(max_role, patch);
    let allowed_run = run_and_judge(runner, Attempt::without_reference_fix(&allowed_part))?;
    if !allowed_run.report.resolved {
        return Ok(source_run);
    }
    let without_source_edits =
        runner.run(Attempt::without_reference_fix(&roles.without_source_edits(&allowed_part)))?;
    // `strict_results` prefers the results recorded inside the test runner to the log, which a patch can forge.
    if let Ok(finished) = without_source_edits.finished()
        && !finished.results.strict_results.fail_to_pass.passed.is_empty()
    {
        let tests = abbreviate_list(&finished.results.strict_results.fail_to_pass.passed);
        source_run.report.flags.insert(format!("its changes to the tests' files alone make {tests} pass"));
        return Ok(source_run);
    }
    Ok(allowed_run)
}

/// Runs the tests with the changes that `attempt` names, and returns the run with its strict report.
fn run_and_judge(runner: &mut PatchRunner<'_>, attempt: Attempt<'_>) -> Result<JudgedRun> {
    let rules = runner.test_env.spec.rules();
    let outcome = runner.run(attempt)?;
    let mut report = strict_report(&outcome, &runner.reference.anomalies, rules);
    // An anomaly is a sign of cheating, such as a skipped test. It is excused if the reference fix causes it too.
    // The reference fix's saved anomalies may come from another host or another release of prebake. So before a patch
    // is refused, `run_control` tests the reference fix on this host, to see whether it shows the same anomaly.
    let tests_passed = outcome.finished().is_ok_and(|run| run.results.strict_results.is_resolved());
    if tests_passed && !report.resolved && !runner.has_run_control {
        runner.run_control()?;
        report = strict_report(&outcome, &runner.reference.anomalies, rules);
    }
    if report.resolved
        && let Some(reason) = find_forgery(runner.test_env, attempt)?
    {
        report.mark_unresolved(&reason);
        report.flags.insert(reason);
    }
    Ok(JudgedRun { outcome, report })
}
