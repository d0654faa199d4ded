//! One run of a row's tests, in a fresh sandbox with no network.

mod apply;
mod host;
pub(crate) mod probe;

use std::time::Duration;

use prebake_api::{CancelToken, Failure, FailureKind, Io, Log, Output, Result, Session, Trees};
use prebake_util::{Capped, files};
use serde_json::Value;

use self::apply::Applied;
use self::probe::Probe;
use crate::grade::{Grade, Grades};
use crate::mend::NormalizedPatch;
use crate::parse::custom::junit;
use crate::spec::{Reader, TestSpec};

/// The least time that a command around the tests gets. Installing again may compile a whole project.
const SETUP_LIMIT: Duration = Duration::from_secs(1800);

/// The exit codes of a command that SIGKILL or SIGTERM ended.
const KILLED: [i32; 2] = [137, 143];

/// A row's validated environment, and its tests.
pub struct Task<'a> {
    pub spec: &'a TestSpec,
    pub trees: &'a Trees,
    /// Starts a fresh sandbox with no network.
    pub open: &'a dyn Fn() -> Result<Session>,
    pub log: &'a Log,
    pub cancel: &'a CancelToken,
}

/// What is done to the checkout before the tests run.
#[derive(Clone, Copy)]
pub(crate) enum Attempt<'a> {
    /// The row's own fix is applied.
    Reference,
    Unchanged,
    /// `patch` is applied, and then `from_reference`, which is a part of the row's own patch.
    Patch {
        patch: &'a NormalizedPatch,
        from_reference: &'a NormalizedPatch,
    },
}

/// How one run ended. Only `Finished` holds results, and none of the others says whose fault it was.
pub(crate) enum TestOutcome {
    PatchRejected(Failure),
    TimedOut {
        failure: Failure,
        output: String,
    },
    /// A signal ended the tests, or the host ran out of memory while they ran.
    Killed {
        output: String,
    },
    /// The sandbox went over a limit or broke, or a command around the tests failed.
    Aborted(Failure),
    Finished(Box<TestResults>),
}

pub(crate) struct TestResults {
    pub grades: Grades,
    pub output: String,
    /// The system that the tests ran on.
    pub host: Value,
}

impl TestOutcome {
    pub fn output(&self) -> &str {
        match self {
            Self::TimedOut { output, .. } | Self::Killed { output } => output,
            Self::Finished(results) => &results.output,
            Self::PatchRejected(_) | Self::Aborted(_) => "",
        }
    }

    /// Returns the results, or why there are none.
    pub fn results(&self) -> Result<&TestResults> {
        match self {
            Self::Finished(results) => Ok(results),
            Self::Killed { .. } => Err(Failure::new("the tests were killed in every attempt")),
            Self::PatchRejected(failure) | Self::TimedOut { failure, .. } | Self::Aborted(failure) => {
                Err(failure.clone())
            }
        }
    }

    /// Whether the host may have ended the run, so that another run may end differently.
    pub fn may_be_the_hosts_doing(&self) -> bool {
        match self {
            Self::Killed { .. } => true,
            Self::Aborted(failure) => failure.kind != FailureKind::OverLimit,
            Self::PatchRejected(_) | Self::TimedOut { .. } | Self::Finished(_) => false,
        }
    }
}

/// Makes one attempt. If the host may have ended it, it is made once more.
///
/// An error means that no sandbox started, or that we were told to stop. The code under test cannot cause either.
pub(crate) fn run_tests(task: &Task<'_>, attempt: Attempt<'_>) -> Result<TestOutcome> {
    let outcome = run_once(task, attempt)?;
    if !outcome.may_be_the_hosts_doing() {
        return Ok(outcome);
    }
    task.log.note("the run was ended early, perhaps by the host, so it is made again");
    run_once(task, attempt)
}

fn run_once(task: &Task<'_>, attempt: Attempt<'_>) -> Result<TestOutcome> {
    task.log.write(match attempt {
        Attempt::Unchanged => "--- without the fix",
        Attempt::Reference => "--- with the fix",
        Attempt::Patch { .. } => "--- with the prediction",
    });
    let mut session = (task.open)()?;
    session.limit_commands(task.spec.limit().max(SETUP_LIMIT));
    let host = host::facts(&mut session)?;
    match run_in(&mut session, task, attempt, host) {
        Ok(outcome) => Ok(outcome),
        Err(failure) => {
            task.cancel.check()?;
            match failure.kind {
                FailureKind::Interrupted => Err(failure),
                FailureKind::Timeout => Ok(TestOutcome::TimedOut { failure, output: String::new() }),
                _ => Ok(TestOutcome::Aborted(failure)),
            }
        }
    }
}

fn run_in(session: &mut Session, task: &Task<'_>, attempt: Attempt<'_>, host: Value) -> Result<TestOutcome> {
    let spec = task.spec;
    let oom_kills = host::oom_kills();
    match apply_attempt(session, task, attempt)? {
        Applied::Changed(paths) => install_again(session, task, &paths)?,
        Applied::Rejected(failure) => return Ok(TestOutcome::PatchRejected(failure)),
    }
    put_tests(session, task)?;
    let reader = spec.reader()?;
    if let Reader::Junit(report) = &reader {
        // A patch could bring a report of its own.
        session.run(&["rm", "-rf", "--", &session.locate(report)])?;
    }
    let probe = Probe::install(session, spec)?;

    let command = spec.command.trim_end();
    let script = if command.contains("\"$@\"") { command.to_owned() } else { format!("{command} \"$@\"") };
    let arguments = spec.select.arguments(spec.test_patch.as_deref().unwrap_or_default(), spec.expected());
    let (code, text) = session.script_within(&script, &arguments, spec.limit())?;
    let run = match code {
        Ok(code) => Output { code, text },
        Err(Failure { kind, message, .. }) => {
            let failure = Failure::of_kind(kind, format!("the tests: {message}"));
            return Ok(TestOutcome::TimedOut { failure, output: text });
        }
    };

    let evidence = probe.collect(session, spec)?;
    let grades = match &reader {
        Reader::Junit(report) => {
            let statuses = match read_report(session, report)? {
                Some(xml) => junit(&xml),
                None => Err(Failure::new(format!(
                    "the tests wrote no {report}: {}",
                    run.cause().unwrap_or_default()
                ))),
            };
            Grade::of_run(spec, &run, &evidence, |_| statuses.clone())
        }
        reader => Grade::of_run(spec, &run, &evidence, |log| reader.read_log(log, spec.rules())),
    };
    let was_killed = KILLED.contains(&run.code) || host::oom_kills() > oom_kills;
    if was_killed && !grades.checked.resolved() {
        return Ok(TestOutcome::Killed { output: run.text });
    }
    Ok(TestOutcome::Finished(Box::new(TestResults { grades, output: run.text, host })))
}

fn apply_attempt(session: &mut Session, task: &Task<'_>, attempt: Attempt<'_>) -> Result<Applied> {
    let TestSpec { patch: reference, reverse, .. } = task.spec;
    match attempt {
        Attempt::Unchanged => Ok(Applied::Changed(Vec::new())),
        Attempt::Reference => apply::whole(session, "patch", reference, *reverse, task.log),
        Attempt::Patch { patch, from_reference } => {
            let mut paths = match apply::prediction(session, patch, task.log)? {
                Applied::Changed(paths) => paths,
                rejected => return Ok(rejected),
            };
            let part = apply::whole(session, "patch", &from_reference.whole(), *reverse, task.log)?;
            paths.extend(part.or_fail()?);
            Ok(Applied::Changed(paths))
        }
    }
}

/// Runs each tree's `after_edit`. The paths travel in a file, since there may be too many for a command line.
fn install_again(session: &mut Session, task: &Task<'_>, paths: &[String]) -> Result<()> {
    if paths.is_empty() {
        return Ok(());
    }
    for script in task.trees.values().filter_map(|tree| tree.mount.after_edit.as_ref()) {
        let list = session.put("edited", paths.iter().map(|path| format!("{path}\0")).collect::<String>())?;
        let script = format!("{}{script}", include_str!("scripts/arguments_from_file.sh"));
        if session.quiet_script(&script, &[list])?.code != 0 {
            task.log.note("installing again failed, as it may offline; the tests decide");
        }
    }
    Ok(())
}

/// The dataset's tests replace whatever the attempt did to their files.
fn put_tests(session: &mut Session, task: &Task<'_>) -> Result<()> {
    let spec = task.spec;
    if let Some(hidden) = &spec.hidden {
        let listed: Vec<_> =
            spec.expected().files().into_iter().filter(|path| files::stays_inside(path)).collect();
        if !listed.is_empty() {
            let script = include_str!("scripts/restore_tracked.sh");
            session.quiet_script(script, &listed)?.success("restoring the tests")?;
        }
        for (path, text) in hidden {
            apply::check_path(path)?;
            let file = session.put("hidden", text)?;
            let script = r#"rm -rf -- "$2"; mkdir -p -- "$(dirname -- "$2")"; cp -- "$1" "$2""#;
            session.quiet_script(script, &[&file, path])?.success("writing a hidden test")?;
        }
    }
    if let Some(patch) = spec.test_patch.as_ref().filter(|patch| !patch.trim().is_empty()) {
        let script = include_str!("scripts/restore.sh");
        session.quiet_script(script, &apply::paths(patch)?)?.success("restoring the tests' files")?;
        apply::whole(session, "test_patch", patch, false, task.log)?.or_fail()?;
    }
    Ok(())
}

/// Returns the text of the JUnit report, if the tests wrote one.
fn read_report(session: &mut Session, report: &str) -> Result<Option<String>> {
    let mut content = Capped::default();
    let argv = ["sh", "-c", r#"[ -f "$0" ] && cat < "$0""#, &session.locate(report)];
    let code = session.attach(&argv, Io::Capture(&mut |bytes| content.push(bytes)), None)?;
    Ok((code == 0).then(|| content.into_text()))
}
