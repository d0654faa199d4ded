//! Applying patches in a sandbox. No way of doing it ever takes a hunk back.

use prebake_api::{Failure, Log, Output, Result, Session, fail};
use prebake_util::files;

use crate::mend::NormalizedPatch;
use crate::patch;

const SCRIPT: &str = include_str!("scripts/apply.sh");

/// A patch that does not apply whole is tried hunk by hunk, unless it has more hunks than this.
const MAX_PIECES: usize = 1000;

pub(super) enum Applied {
    /// The patch changed these paths.
    Changed(Vec<String>),
    /// The patch does not apply, and the sandbox is of no more use.
    Rejected(Failure),
}

impl Applied {
    /// For a patch that must apply.
    pub fn or_fail(self) -> Result<Vec<String>> {
        match self {
            Self::Changed(paths) => Ok(paths),
            Self::Rejected(failure) => Err(failure),
        }
    }

    fn after(output: &Output, name: &str, paths: Vec<String>) -> Result<Self> {
        let cause = output.cause().unwrap_or_default();
        match output.code {
            0 => Ok(Self::Changed(paths)),
            1 => Ok(Self::Rejected(Failure::new(format!(
                "{name} does not apply: {cause}\n\n{:.4000}",
                output.text
            )))),
            code => fail!("applying {name} ended with the code {code}: {cause}"),
        }
    }
}

pub(super) fn check_path(path: &str) -> Result<()> {
    if !files::stays_inside(path) || path.split('/').any(|part| part == ".git") {
        fail!("a patch names {:?}, which is outside the checkout", format!("{path:.200}"));
    }
    Ok(())
}

/// The paths that `diff` touches, if it is a diff and they are all inside the checkout.
pub(super) fn paths(diff: &str) -> Result<Vec<String>> {
    let paths: Vec<String> = patch::touched(diff).iter().flat_map(|file| file.paths()).cloned().collect();
    if paths.is_empty() {
        fail!("a patch holds no diff: {:?}", format!("{diff:.60}"));
    }
    for path in &paths {
        check_path(path)?;
    }
    Ok(paths)
}

/// Applies one of the dataset's patches, whole or not at all. A blank one changes nothing.
pub(super) fn whole(
    session: &mut Session,
    name: &str,
    diff: &str,
    reverse: bool,
    log: &Log,
) -> Result<Applied> {
    if diff.trim().is_empty() {
        return Ok(Applied::Changed(Vec::new()));
    }
    log.write(&format!("applying `{name}`{}", if reverse { " in reverse" } else { "" }));
    let paths = match paths(diff) {
        Ok(paths) => paths,
        Err(failure) => return Ok(Applied::Rejected(failure)),
    };
    let ending = if diff.ends_with('\n') { "" } else { "\n" };
    let file = session.put(&format!("{name}.diff"), format!("{diff}{ending}"))?;
    let output = session.quiet_script(SCRIPT, &[if reverse { "reverse" } else { "whole" }, &file])?;
    remove(session, name)?;
    Applied::after(&output, &format!("`{name}`"), paths)
}

/// The code under test must not find the dataset's patches in its sandbox.
fn remove(session: &mut Session, name: &str) -> Result<()> {
    session.put(&format!("{name}.diff"), "").map(drop)
}

/// Applies a prediction whole, or else piece by piece.
pub(super) fn prediction(session: &mut Session, patch: &NormalizedPatch, log: &Log) -> Result<Applied> {
    if patch.is_empty() {
        return Ok(Applied::Changed(Vec::new()));
    }
    log.write("applying the prediction");
    let whole = patch.whole();
    let paths = match paths(&whole) {
        Ok(paths) => paths,
        Err(failure) => return Ok(Applied::Rejected(failure)),
    };
    let file = session.put("prediction.diff", patch.encode(&whole))?;
    let mut output = session.quiet_script(SCRIPT, &["exactly", &file])?;
    if output.code == 1 && patch.pieces().nth(MAX_PIECES).is_none() {
        let mut arguments = vec!["pieces".to_owned()];
        for (number, piece) in patch.pieces().enumerate() {
            arguments.push(session.put(&format!("piece-{number}.diff"), patch.encode(&piece))?);
        }
        output = session.quiet_script(SCRIPT, &arguments)?;
    }
    Applied::after(&output, "the patch", paths)
}
