//! One run of a row's tests, in a fresh sandbox with no network.

use std::time::Duration;

use prebake_api::{Capped, Failure, Io, Log, Output, Result, Session, Trees, files};

use crate::apply::{self, Applied};
use crate::exam::{Exam, Reader};
use crate::grade::{Grade, Rules};
use crate::mend::Mended;
use crate::parse::Statuses;
use crate::parse::custom::junit;

/// A row's environment, as far as tests need it.
pub struct Stage<'a> {
    pub log: &'a Log,
    pub trees: &'a Trees,
    /// Starts a fresh sandbox with no network.
    pub open: &'a dyn Fn() -> Result<Session>,
}

pub(crate) struct Trial<'a> {
    pub exam: &'a Exam,
    pub rules: Rules,
    pub stage: &'a Stage<'a>,
}

/// What is done to the checkout before the tests.
#[derive(Clone, Copy)]
pub(crate) enum Edit<'a> {
    None,
    /// The dataset's own.
    Fix {
        patch: &'a str,
        reverse: bool,
    },
    /// The files in `undo` are put back afterwards.
    Prediction {
        patch: &'a Mended,
        undo: &'a [String],
    },
}

pub(crate) struct Run {
    pub output: String,
    /// The timeout, if the tests outlast their limit.
    pub grade: Result<Grade>,
    /// By SIGKILL, and not by us.
    pub was_killed: bool,
}

impl Trial<'_> {
    /// The inner failure is that of an edit that does not apply.
    pub fn run(&self, edit: Edit<'_>) -> Result<Result<Run>> {
        let (exam, log) = (self.exam, self.stage.log);
        log.write(match edit {
            Edit::None => "--- without the fix",
            Edit::Fix { .. } => "--- with the fix",
            Edit::Prediction { .. } => "--- with the prediction",
        });
        let mut session = (self.stage.open)()?;
        let edited = match self.edit(&mut session, edit)? {
            Ok(paths) => paths,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let scripts = self.stage.trees.values().filter_map(|tree| tree.mount.after_edit.as_ref());
        for script in scripts.filter(|_| !edited.is_empty()) {
            if session.quiet_script(script, &edited)?.code != 0 {
                log.note("installing again failed, as it may offline; the tests decide");
            }
        }
        self.put_tests(&mut session)?;

        let reader = exam.reader()?;
        if let Reader::Junit(report) = &reader {
            // A patch could bring its own.
            session.run(&["rm", "-f", "--", &session.locate(report)])?;
        }
        let command = exam.command.trim_end();
        let script =
            if command.contains("\"$@\"") { command.to_owned() } else { format!("{command} \"$@\"") };
        let arguments =
            exam.select.arguments(exam.test_patch.as_deref().unwrap_or_default(), exam.expected());
        let limit = Duration::from_secs(exam.limit.unwrap_or(1800));
        let (code, text) = session.script_within(&script, &arguments, limit)?;
        let run = match code {
            Ok(code) => Output { code, text },
            Err(timeout) => return Ok(Ok(Run { output: text, grade: Err(timeout), was_killed: false })),
        };
        let statuses = match &reader {
            Reader::Named(parser) => Ok(parser.read(&run.text, self.rules)),
            Reader::Pattern(pattern) => Ok(pattern.read(&run.text)),
            Reader::Junit(report) => read_report(&mut session, report, &run)?,
        };
        let grade = Ok(Grade::of(statuses, &run, exam.expected(), self.rules));
        Ok(Ok(Run { output: run.text, grade, was_killed: run.code == 137 }))
    }

    fn edit(&self, session: &mut Session, edit: Edit<'_>) -> Result<Applied> {
        match edit {
            Edit::Fix { patch, reverse } if !patch.trim().is_empty() => {
                apply::as_it_is(session, "patch", patch, reverse, self.stage.log)
            }
            Edit::Prediction { patch, undo } => {
                let applied = apply::mended(session, patch, self.stage.log)?;
                restore(session, undo)?;
                Ok(applied)
            }
            _ => Ok(Ok(Vec::new())),
        }
    }

    /// The dataset's tests win over whatever the edit did to their files.
    fn put_tests(&self, session: &mut Session) -> Result<()> {
        if let Some(hidden) = &self.exam.hidden {
            let listed = self.exam.expected().files().into_iter().filter(|path| files::stays_inside(path));
            let listed: Vec<_> = listed.collect();
            if !listed.is_empty() {
                session
                    .quiet_script(include_str!("restore_tracked.sh"), &listed)?
                    .success("restoring the tests")?;
            }
            for (path, text) in hidden {
                apply::check_path(path)?;
                let file = session.put("hidden", text)?;
                let script = r#"rm -rf -- "$2"; mkdir -p -- "$(dirname -- "$2")"; cp -- "$1" "$2""#;
                session.quiet_script(script, &[&file, path])?.success("writing a hidden test")?;
            }
        }
        if let Some(patch) = self.exam.test_patch.as_ref().filter(|patch| !patch.trim().is_empty()) {
            restore(session, &apply::paths(patch)?)?;
            apply::as_it_is(session, "test_patch", patch, false, self.stage.log)??;
        }
        Ok(())
    }
}

fn restore(session: &mut Session, paths: &[String]) -> Result<()> {
    if !paths.is_empty() {
        session.quiet_script(include_str!("restore.sh"), paths)?.success("restoring the tests' files")?;
    }
    Ok(())
}

/// The inner failure is that of a report that is missing or unreadable.
fn read_report(session: &mut Session, report: &str, run: &Output) -> Result<Result<Statuses>> {
    let (mut content, argv) = (Capped::default(), ["cat", "--", &session.locate(report)]);
    Ok(match session.attach(&argv, Io::Capture(&mut |bytes| content.push(bytes)), None)? {
        0 => junit(&content.into_text()),
        _ => Err(Failure::new(format!("the tests wrote no {report}: {}", run.cause().unwrap_or_default()))),
    })
}
