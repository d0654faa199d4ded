//! Computes a row's lists FAIL_TO_PASS and PASS_TO_PASS. "The fix" is the dataset's own solution.
//!
//! One run with the fix and one without it give a first version of the lists. The row is then checked against them, as
//! a row that came with lists would be. A test that fares differently in that check is left out, and the row is checked
//! again. So the status always comes from runs with exactly the lists that are kept.

use std::collections::BTreeMap;
use std::time::SystemTime;

use prebake_api::{Result, Status};

use super::check_lists::{SaveOutput, ValidationResult, check_lists, run_without_fix};
use crate::results::{LoggedTest, RunResults, TestResults, find_collection_error};
use crate::run::{Attempt, FinishedRun, TestEnv, run_tests};
use crate::test_suite::{ComputedLists, LeftOut, TestLists, TestSpec, TestStatus};
use crate::text::{abbreviate_list, without_colours};

/// A row is `flaky` if this many consecutive checks each find more tests to leave out.
const MAX_CHECKS: usize = 4;

/// Returns the row's status, with the lists in [`ValidationResult::computed_lists`].
pub(super) fn compute_lists(test_env: &TestEnv<'_>, save_output: SaveOutput<'_>) -> Result<ValidationResult> {
    test_env.log.note("the lists of tests are computed");
    let outcome = run_tests(test_env, Attempt::Reference)?;
    save_output(outcome.output())?;
    let with_fix = outcome.finished()?;
    let tests_with_fix = &with_fix.results.all_tests;
    if !tests_with_fix.values().any(|test| test.status.is_success()) {
        return Ok(failed_with_fix("no test passes with the fix", with_fix));
    }
    let without_fix = run_without_fix(test_env)?;
    let results_without_fix = without_fix.finished().ok().map(|run| &run.results);
    let mut computed = first_lists(test_env.spec, tests_with_fix, results_without_fix);
    let result = match check_until_stable(test_env, save_output, &mut computed)? {
        Some(result) => result,
        None if failed_tests(with_fix).is_empty() => {
            let cause = "no test fails without the fix and passes with it";
            ValidationResult::new(Status::Vacuous, cause, TestResults::default(), with_fix.host.clone())
        }
        None => return Ok(failed_with_fix("the fix makes no test pass", with_fix)),
    };
    Ok(ValidationResult { computed_lists: Some(computed), ..result })
}

/// Sorts the tests of the run with the fix by how they fared without it. `without_fix` is `None` if that run did not
/// finish.
fn first_lists(
    spec: &TestSpec,
    with_fix: &BTreeMap<String, LoggedTest>,
    without_fix: Option<&RunResults>,
) -> ComputedLists {
    let today = spellings_of_today();
    let files_of_fix = &spec.reference_files() - &spec.overwritten_files();
    let is_in_file_of_fix =
        |name: &str| name.split_once("::").is_some_and(|(file, _)| files_of_fix.contains(file));
    let mut computed = ComputedLists::default();
    if !spec.listed_tests().is_empty() {
        computed.given = Some(TestLists {
            fail_to_pass: spec.fail_to_pass.clone(),
            pass_to_pass: spec.pass_to_pass.clone(),
        });
    }
    for (name, test) in with_fix {
        let status_without_fix = without_fix.and_then(|results| results.status_of(name));
        let reason = match (test.status, status_without_fix) {
            (status, _) if status.is_failure() => LeftOut::FailsWithFix,
            (status, _) if !status.is_success() => LeftOut::Skipped,
            _ if test.is_only_in_log => LeftOut::NotATest,
            _ if today.iter().any(|date| name.contains(date)) => LeftOut::NameChanges,
            (_, None) if is_in_file_of_fix(name) => LeftOut::AddedByFix,
            (_, Some(status)) if status.is_success() => {
                computed.lists.pass_to_pass.push(name.clone());
                continue;
            }
            // An expected failure shows nothing about the fix, even if the test could not be loaded without the fix.
            (TestStatus::ExpectedFailure, _) => LeftOut::FailsWithFix,
            (_, Some(TestStatus::Skipped | TestStatus::Unknown)) => LeftOut::Skipped,
            _ => {
                computed.lists.fail_to_pass.push(name.clone());
                continue;
            }
        };
        computed.left_out.insert(name.clone(), reason);
    }
    computed
}

/// Returns the usual ways to write today's date in digits. A name with one of them is the same in all runs of this day,
/// and gone on the next.
fn spellings_of_today() -> Vec<String> {
    let now = humantime::format_rfc3339(SystemTime::now()).to_string();
    let [year, month, day] = [0..4, 5..7, 8..10].map(|digits| &now[digits]);
    let orders = [[year, month, day], [month, day, year], [day, month, year]];
    orders.iter().flat_map(|parts| ["-", "/", ".", ""].map(|separator| parts.join(separator))).collect()
}

/// Checks the row against `computed`, and takes out the tests that do not behave as their list says. It repeats that
/// until a check finds no such test.
/// Returns `None` if FAIL_TO_PASS is empty, or had only names that change.
fn check_until_stable(
    test_env: &TestEnv<'_>,
    save_output: SaveOutput<'_>,
    computed: &mut ComputedLists,
) -> Result<Option<ValidationResult>> {
    let mut checks = 0;
    while !computed.fail_to_pass().is_empty() {
        let spec = test_env.spec.with_lists(&computed.lists);
        let result = check_lists(&TestEnv { spec: &spec, ..*test_env }, save_output)?;
        checks += 1;
        let unstable = unstable_tests(&result);
        if unstable.is_empty() {
            return Ok(Some(result));
        }
        let examples = abbreviate_list(&Vec::from_iter(unstable.keys().cloned()));
        test_env
            .log
            .note(format_args!("{} tests fared differently and are left out ({examples})", unstable.len()));
        let was_flaky = |name: &String| unstable.get(name) == Some(&LeftOut::Flaky);
        let loses_flaky_test = computed.fail_to_pass().iter().any(was_flaky);
        computed.leave_out(unstable);
        let problem = match computed.fail_to_pass() {
            [] if loses_flaky_test => "each test that the fix seemed to make pass is flaky",
            [_, ..] if checks == MAX_CHECKS => "each run finds more tests that are flaky",
            _ => continue,
        };
        let cause = format!("{problem} ({examples})");
        return Ok(Some(ValidationResult { status: Status::Flaky, cause, ..result }));
    }
    Ok(None)
}

/// Returns the listed tests that fared otherwise in `check` than in the first two runs.
fn unstable_tests(check: &ValidationResult) -> BTreeMap<String, LeftOut> {
    let mut unstable = BTreeMap::new();
    if !check.test_results.is_usable() {
        return unstable;
    }
    for list in check.test_results.lists() {
        unstable.extend(list.failed.iter().chain(&list.skipped).map(|name| (name.clone(), LeftOut::Flaky)));
        unstable.extend(list.missing.iter().map(|name| (name.clone(), LeftOut::NameChanges)));
    }
    unstable.extend(check.unexpected_without_fix.iter().map(|name| (name.clone(), LeftOut::Flaky)));
    unstable
}

fn failed_tests(run: &FinishedRun) -> Vec<String> {
    let failed = run.results.all_tests.iter().filter(|(_, test)| test.status.is_failure());
    failed.map(|(name, _)| name.clone()).collect()
}

/// Returns the status `failed` for a row that gets no lists. Its failing tests are stored as FAIL_TO_PASS, so that
/// triage looks at their errors.
fn failed_with_fix(problem: &str, run: &FinishedRun) -> ValidationResult {
    let mut test_results = TestResults::default();
    test_results.fail_to_pass.failed = failed_tests(run);
    test_results.unusable_reason = run.results.strict_results.unusable_reason.clone();
    let failed = &test_results.fail_to_pass.failed;
    let detail = match find_collection_error(&without_colours(&run.output), |_| true) {
        Some(error) => error,
        None if !failed.is_empty() => format!("{} failed ({})", failed.len(), abbreviate_list(failed)),
        None => test_results.unusable_reason.clone().unwrap_or("all are skipped".into()),
    };
    ValidationResult::new(Status::Failed, &format!("{problem}: {detail}"), test_results, run.host.clone())
}
