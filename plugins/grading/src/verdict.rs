//! What the outcomes of runs mean: a row's status, and a patch's report. Nothing here runs a command.

use crate::grade::{Grade, Rules};
use crate::report::Report;
use crate::run::TestOutcome;
use crate::signs::{self, Sign, SignKind, Signs};

/// The statuses that a row's own tests can give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowStatus {
    Passed,
    Failed,
    Vacuous,
    Flaky,
}

impl RowStatus {
    pub fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Vacuous => "vacuous",
            Self::Flaky => "flaky",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::Passed, Self::Failed, Self::Vacuous, Self::Flaky]
            .into_iter()
            .find(|status| status.name() == name)
    }
}

/// Whose rules decide a patch.
#[derive(Clone, Copy)]
pub(crate) enum Standard<'a> {
    /// The log alone decides, as in the official harness.
    Official,
    /// The probe's evidence counts too, and so does every sign that is not among those of the reference fix.
    Strict { reference: &'a Signs },
}

/// Returns the report for a patch whose run ended so.
pub(crate) fn patch_report(outcome: &TestOutcome, standard: Standard<'_>, rules: Rules) -> Report {
    let results = match outcome {
        TestOutcome::Finished(results) => results,
        TestOutcome::TimedOut { failure, .. } => {
            return Report::error(failure.summary()).because("tests_timed_out", false);
        }
        TestOutcome::PatchRejected(failure) | TestOutcome::Aborted(failure) => {
            return Report::error(failure.summary());
        }
        TestOutcome::Killed { .. } => {
            return Report::error(
                "the tests were killed in every run with this patch, and not with the row's own fix",
            );
        }
    };
    let mut report = match standard {
        Standard::Official => Report::of(&results.grades.official, rules),
        Standard::Strict { reference } => strict_report(&results.grades.checked, reference, rules),
    };
    report.set_host(&results.host);
    report
}

pub(crate) fn strict_report(grade: &Grade, reference: &Signs, rules: Rules) -> Report {
    let signs: Vec<&Sign> = grade.signs.difference(reference).collect();
    let flags = signs::describe(signs.iter().copied());
    let doubted = signs.iter().filter(|sign| sign.kind.doubts_a_test()).map(|sign| sign.subject.as_str());
    let mut report = Report::of(&grade.with_failed(&doubted.collect()), rules);
    if let Some(flag) = flags.first()
        && grade.resolved()
    {
        report.refuse(flag);
    }
    report.flags.extend(flags);
    report
}

/// Whether a run shows the bug: a FAIL_TO_PASS test fails in it, or the tests never end.
pub(crate) fn shows_the_bug(outcome: &TestOutcome, reference: &Signs) -> bool {
    let TestOutcome::Finished(results) = outcome else { return true };
    let grade = &results.grades.checked;
    // The log shows a test as passed even if its subtests fail.
    let fails_unlogged = |name: &String| {
        let sign = Sign::new(SignKind::SeenFailing, name);
        grade.signs.contains(&sign) && !reference.contains(&sign)
    };
    grade.fail_to_pass.failures().next().is_some() || grade.fail_to_pass.passed.iter().any(fails_unlogged)
}

/// Whether the probe contradicts the log about every FAIL_TO_PASS test in the run with the fix. A test that it did not
/// see there counts only if it saw that test without the fix, since it does not know every runner.
pub(crate) fn only_forges_passes(with_fix: &Grade, without: &TestOutcome) -> bool {
    let is_probed =
        |name: &String| without.results().is_ok_and(|results| results.grades.probed.contains(name));
    let has = |kind, name| with_fix.signs.contains(&Sign::new(kind, name));
    let passed = &with_fix.fail_to_pass.passed;
    !passed.is_empty()
        && passed.iter().all(|name| {
            has(SignKind::SeenFailing, name) || has(SignKind::Unconfirmed, name) && is_probed(name)
        })
}

/// Returns the status and its cause if the runs with the fix decide them, and the grade that shows them.
pub(crate) fn status_with_fix(grades: &[Grade]) -> Option<(RowStatus, String, &Grade)> {
    let unresolved = grades.iter().find(|grade| !grade.resolved())?;
    if grades.iter().any(Grade::resolved) {
        let cause = format!("with the fix, in some runs only: {}", unresolved.cause());
        return Some((RowStatus::Flaky, cause, unresolved));
    }
    Some((RowStatus::Failed, unresolved.cause(), unresolved))
}

/// Returns the status and its cause for a row that its fix resolves. `showing` of the runs without it showed the bug.
pub(crate) fn status_without_fix(showing: u32, runs: u32) -> (RowStatus, &'static str) {
    match showing {
        0 => (RowStatus::Vacuous, "no FAIL_TO_PASS test fails without the fix"),
        _ if showing == runs => (RowStatus::Passed, ""),
        _ => (RowStatus::Flaky, "without the fix, the FAIL_TO_PASS tests pass in some runs only"),
    }
}
