//! Runs the tests of a dataset row once, in a fresh sandbox with no network.
//!
//! A run applies a patch to the checkout, installs the dataset's test files, and runs the test command. This module
//! reports how the run ended. The module `verdict` decides whether the patch or the host is to blame for a failure.

mod apply;
mod files;
mod host;
mod inline_tests;
mod outcome;
mod probe;
mod rename;
mod test_files;

use std::time::Duration;

use prebake_api::{CancelToken, Failure, FailureKind, Log, Result, ScriptOutcome, Session, Trees};

use self::apply::{Applied, DatasetPatch};
use self::files::read_file;
pub(crate) use self::host::{HostFacts, NETWORK_NOTE};
use self::inline_tests::InlineTests;
pub(crate) use self::outcome::{FinishedRun, TestOutcome};
use self::probe::Probe;
use crate::patch::NormalizedPatch;
use crate::results::RunResults;
use crate::test_suite::{ResultReader, TestSpec, parse_junit};

/// Each command that prepares the tests gets at least this long, since reinstalling may compile a whole project.
const MIN_SETUP_TIMEOUT: Duration = Duration::from_secs(1800);

/// The exit codes of a command that SIGKILL or SIGTERM ended.
const KILLED_EXIT_CODES: [i32; 2] = [137, 143];

/// Everything that is needed to run a row's tests.
pub struct TestEnv<'a> {
    pub spec: &'a TestSpec,
    /// The folders ("trees") that are mounted in the row's sandbox, such as its checkout and its venv.
    pub trees: &'a Trees,
    /// Starts a fresh sandbox with no network.
    pub start_sandbox: &'a dyn Fn() -> Result<Session>,
    pub log: &'a Log,
    pub cancel: &'a CancelToken,
}

/// What is done to the checkout before the tests run.
#[derive(Clone, Copy)]
pub(crate) enum Attempt<'a> {
    /// The reference fix, which is the dataset's own solution, is applied.
    Reference,
    /// No fix is applied.
    Unchanged,
    /// `patch` is applied, and then `reference_part`, which holds some files of the reference fix. For example, a
    /// caller can remove `conftest.py` from `patch`, and take that file's changes from the reference fix instead.
    Patch { patch: &'a NormalizedPatch, reference_part: &'a NormalizedPatch },
}

impl<'a> Attempt<'a> {
    /// Returns the attempt that applies `patch` and nothing else.
    pub fn without_reference_fix(patch: &'a NormalizedPatch) -> Self {
        Self::Patch { patch, reference_part: NormalizedPatch::EMPTY }
    }
}

/// Runs the tests. If a problem of the host, such as lack of memory, may have ended the run early, runs them once more.
///
/// An error means that no sandbox started, or that the work was cancelled. The code under test cannot cause either.
pub(crate) fn run_tests(test_env: &TestEnv<'_>, attempt: Attempt<'_>) -> Result<TestOutcome> {
    let outcome = run_once(test_env, attempt, None)?;
    if !outcome.may_be_caused_by_host() {
        return Ok(outcome);
    }
    test_env.log.note("the run was ended early, perhaps by the host, so it is made again");
    run_once(test_env, attempt, None)
}

/// Runs the tests once, with another name given to the test `name` in the test files.
pub(crate) fn run_with_renamed_test(
    test_env: &TestEnv<'_>,
    attempt: Attempt<'_>,
    name: &str,
) -> Result<TestOutcome> {
    run_once(test_env, attempt, Some(name))
}

/// Starts a sandbox and runs the tests in it. A failure after the start is returned as a [`TestOutcome`] and not as an
/// error, unless the work was cancelled.
fn run_once(
    test_env: &TestEnv<'_>,
    attempt: Attempt<'_>,
    test_to_rename: Option<&str>,
) -> Result<TestOutcome> {
    test_env.log.write(match attempt {
        Attempt::Unchanged => "--- without the fix",
        Attempt::Reference => "--- with the fix",
        Attempt::Patch { .. } => "--- with the prediction",
    });
    let mut session = (test_env.start_sandbox)()?;
    session.set_default_time_limit(test_env.spec.timeout().max(MIN_SETUP_TIMEOUT));
    let host = HostFacts::read(&mut session)?;
    run_in_sandbox(&mut session, test_env, attempt, test_to_rename, host).or_else(|failure| {
        test_env.cancel.check()?;
        match failure.kind {
            FailureKind::Interrupted => Err(failure),
            FailureKind::Timeout => Ok(TestOutcome::TimedOut { failure, output: String::new() }),
            _ => Ok(TestOutcome::Aborted(failure)),
        }
    })
}

fn run_in_sandbox(
    session: &mut Session,
    test_env: &TestEnv<'_>,
    attempt: Attempt<'_>,
    test_to_rename: Option<&str>,
    host: HostFacts,
) -> Result<TestOutcome> {
    let spec = test_env.spec;
    let oom_kills_before = host::count_oom_kills();
    let patched_paths = if let Attempt::Patch { patch, .. } = attempt { patch.paths() } else { Vec::new() };
    let mut inline_tests = InlineTests::read(session, spec, patched_paths)?;
    match apply_attempt(session, test_env, attempt)? {
        Applied::Changed(paths) => reinstall(session, test_env, &paths)?,
        Applied::Rejected(failure) => return Ok(TestOutcome::PatchRejected(failure)),
    }
    test_files::install(session, spec, test_env.log)?;
    if let Some(name) = test_to_rename {
        rename::rename_test(session, spec, inline_tests.as_mut(), name)?;
    }
    if let Some(tests) = inline_tests {
        tests.install(session)?;
    }
    let reader = spec.result_reader()?;
    if let ResultReader::Junit { report_path } = &reader {
        // Any existing report is removed, because the patch could have added a forged one.
        session.run(&["rm", "-rf", "--", &session.resolve_mount_paths(report_path)])?;
    }
    // The probe hooks into the test runner and records the results in a file, since printed results can be forged.
    let probe = Probe::install(session, spec)?;

    let (script, arguments) = spec.script_and_arguments()?;
    let output = match session.script_with_time_limit(&script, &arguments, spec.timeout())? {
        ScriptOutcome::Exited(output) => output,
        ScriptOutcome::TimedOut { failure: timeout, text } => {
            let failure = Failure::of_kind(timeout.kind, format!("the tests: {timeout}"));
            return Ok(TestOutcome::TimedOut { failure, output: text });
        }
    };

    let probe_evidence = probe.collect(session, spec)?;
    let results = if let ResultReader::Junit { report_path } = &reader {
        let statuses = match read_file(session, report_path)? {
            Some(xml) => parse_junit(&xml),
            None => {
                let cause = output.cause().unwrap_or_default();
                Err(Failure::new(format!("the tests wrote no {report_path}: {cause}")))
            }
        };
        RunResults::new(spec, &output, &probe_evidence, |_log| statuses.clone())
    } else {
        RunResults::new(spec, &output, &probe_evidence, |log| reader.parse_log(log, spec.rules()))
    };
    let was_killed = KILLED_EXIT_CODES.contains(&output.code) || host::count_oom_kills() > oom_kills_before;
    // A kill is ignored if the required tests passed, as judged from both the probe's records and the log.
    if was_killed && (spec.computes_lists() || !results.strict_results.is_resolved()) {
        return Ok(TestOutcome::Killed { output: output.text });
    }
    Ok(TestOutcome::Finished(Box::new(FinishedRun { results, output: output.text, host })))
}

fn apply_attempt(session: &mut Session, test_env: &TestEnv<'_>, attempt: Attempt<'_>) -> Result<Applied> {
    let reference =
        DatasetPatch { name: "patch", diff: &test_env.spec.patch, reverse: test_env.spec.reverse };
    match attempt {
        Attempt::Unchanged => Ok(Applied::Changed(Vec::new())),
        Attempt::Reference => reference.apply(session, test_env.log),
        Attempt::Patch { patch, reference_part } => {
            let mut applied = apply::apply_prediction(session, patch, test_env.log)?;
            if let Applied::Changed(paths) = &mut applied {
                let part = DatasetPatch { diff: &reference_part.text(), ..reference };
                paths.extend(part.apply(session, test_env.log)?.into_result()?);
            }
            Ok(applied)
        }
    }
}

/// Runs each tree's `after_edit` script, which brings the installed project up to date with `changed_paths`.
fn reinstall(session: &mut Session, test_env: &TestEnv<'_>, changed_paths: &[String]) -> Result<()> {
    if changed_paths.is_empty() {
        return Ok(());
    }
    for script in test_env.trees.values().filter_map(|tree| tree.mount.after_edit.as_ref()) {
        // The paths are passed in a file, since there may be too many for a command line.
        let path_list: String = changed_paths.iter().map(|path| format!("{path}\0")).collect();
        let list_file = session.write_temp_file("edited", path_list)?;
        let script = format!("{}{script}", include_str!("scripts/arguments_from_file.sh"));
        if session.script_without_echo(&script, &[list_file])?.code != 0 {
            test_env.log.note("installing again failed, as it may offline; the tests decide");
        }
    }
    Ok(())
}
