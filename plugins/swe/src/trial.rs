//! One run of a row's tests, in a fresh sandbox with no network.

use std::time::Duration;

use prebake_api::{Capped, Context, Failure, Io, Output, Result, Session, fail, files};

use crate::grade::{Expected, Grade};
use crate::parse::Parser;
use crate::parse::custom::{Pattern, junit};
use crate::patch;

pub(crate) struct Trial<'a> {
    pub test_patch: &'a str,
    pub command: &'a str,
    pub arguments: Vec<String>,
    pub limit: Duration,
    pub reader: Reader,
    pub expected: Expected<'a>,
}

/// Where the tests' statuses come from.
pub(crate) enum Reader {
    Named(Parser),
    Pattern(Pattern),
    /// The report's path.
    Junit(String),
}

#[derive(Clone, Copy)]
pub(crate) struct Fix<'a> {
    pub patch: &'a str,
    pub reverse: bool,
}

impl Trial<'_> {
    /// The inner result is the timeout, if the tests outlast their limit.
    pub fn run(&self, fix: Option<Fix<'_>>, context: &dyn Context) -> Result<Result<Grade>> {
        context.log().write(if fix.is_some() { "--- with the fix" } else { "--- without the fix" });
        let mut session = context.sandbox(false, &[])?;
        if let Some(fix) = fix.filter(|fix| !fix.patch.trim().is_empty()) {
            apply(&mut session, "patch", fix, context)?;
            let edited = paths(fix.patch)?;
            for script in context.trees().values().filter_map(|tree| tree.mount.after_edit.as_ref()) {
                if session.quiet_script(script, &edited)?.code != 0 {
                    context.log().note("installing again failed, as it may offline; the tests decide");
                }
            }
        }
        if !self.test_patch.trim().is_empty() {
            let restore = session.quiet_script(include_str!("restore.sh"), &paths(self.test_patch)?)?;
            restore.success("restoring the files of `test_patch`")?;
            apply(&mut session, "test_patch", Fix { patch: self.test_patch, reverse: false }, context)?;
        }
        if let Reader::Junit(report) = &self.reader {
            // A patch could bring its own.
            session.run(&["rm", "-f", "--", &session.locate(report)])?;
        }
        let command = self.command.trim_end();
        let script =
            if command.contains("\"$@\"") { command.to_owned() } else { format!("{command} \"$@\"") };
        let (code, text) = session.script_within(&script, &self.arguments, self.limit)?;
        if fix.is_some() {
            context.attach("out", text.as_bytes())?;
        }
        let run = match code {
            Ok(code) => Output { code, text },
            Err(timeout) => return Ok(Err(timeout)),
        };
        let statuses = match &self.reader {
            Reader::Named(parser) => Ok(parser.read(&run.text)),
            Reader::Pattern(pattern) => Ok(pattern.read(&run.text)),
            Reader::Junit(report) => {
                let mut content = Capped::default();
                match session.attach(
                    &["cat", "--", &session.locate(report)],
                    Io::Capture(&mut |bytes| content.push(bytes)),
                    None,
                )? {
                    0 => junit(&content.into_text()),
                    _ => Err(Failure::new(format!(
                        "the tests wrote no {report}: {}",
                        run.cause().unwrap_or_default()
                    ))),
                }
            }
        };
        Ok(Ok(Grade::of(statuses, &run, self.expected)))
    }
}

fn paths(diff: &str) -> Result<Vec<String>> {
    let paths: Vec<String> = patch::touched(diff).iter().flat_map(|file| file.paths()).cloned().collect();
    match paths.iter().find(|path| !files::stays_inside(path)) {
        Some(path) => fail!("a patch names {path:?}, which is outside the checkout"),
        None if paths.is_empty() => fail!("a patch holds no diff: {:?}", format!("{diff:.60}")),
        None => Ok(paths),
    }
}

fn apply(
    session: &mut Session,
    name: &str,
    Fix { patch, reverse }: Fix<'_>,
    context: &dyn Context,
) -> Result<()> {
    context.log().write(&format!("applying `{name}`{}", if reverse { " in reverse" } else { "" }));
    let ending = if patch.ends_with('\n') { "" } else { "\n" };
    let file = session.put(&format!("{name}.diff"), format!("{patch}{ending}"))?;
    let applied = session
        .quiet_script(include_str!("apply.sh"), &[file.as_str(), if reverse { "--reverse" } else { "" }])?;
    match applied.code {
        0 => Ok(()),
        _ => fail!("`{name}` does not apply: {}\n\n{}", applied.cause().unwrap_or_default(), applied.text),
    }
}
