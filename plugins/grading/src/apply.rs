//! Applying patches in a sandbox. No way of doing it ever takes a hunk back.

use prebake_api::{Failure, Log, Output, Result, Session, fail, files};

use crate::mend::Mended;
use crate::patch;

/// The paths that a patch changed, or why it does not apply.
pub(crate) type Applied = Result<Vec<String>>;

const SCRIPT: &str = include_str!("apply.sh");

pub(crate) fn check_path(path: &str) -> Result<()> {
    if !files::stays_inside(path) || path.split('/').any(|part| part == ".git") {
        fail!("a patch names {path:?}, which is outside the checkout");
    }
    Ok(())
}

pub(crate) fn paths(diff: &str) -> Applied {
    let paths: Vec<String> = patch::touched(diff).iter().flat_map(|file| file.paths()).cloned().collect();
    if paths.is_empty() {
        fail!("a patch holds no diff: {:?}", format!("{diff:.60}"));
    }
    paths.iter().try_for_each(|path| check_path(path)).map(|()| paths)
}

fn refusal(name: &str, output: &Output) -> Failure {
    Failure::new(format!("{name} does not apply: {}\n\n{}", output.cause().unwrap_or_default(), output.text))
}

/// For a dataset's patches, which apply whole or not at all.
pub(crate) fn as_it_is(
    session: &mut Session,
    name: &str,
    diff: &str,
    reverse: bool,
    log: &Log,
) -> Result<Applied> {
    log.write(&format!("applying `{name}`{}", if reverse { " in reverse" } else { "" }));
    let paths = match paths(diff) {
        Ok(paths) => paths,
        refused => return Ok(refused),
    };
    let ending = if diff.ends_with('\n') { "" } else { "\n" };
    let file = session.put(&format!("{name}.diff"), format!("{diff}{ending}"))?;
    let output = session.quiet_script(SCRIPT, &[if reverse { "reverse" } else { "whole" }, &file])?;
    Ok(if output.code == 0 { Ok(paths) } else { Err(refusal(&format!("`{name}`"), &output)) })
}

/// For predictions: whole, or else piece by piece. After a refusal the sandbox is of no more use.
pub(crate) fn mended(session: &mut Session, patch: &Mended, log: &Log) -> Result<Applied> {
    log.write("applying the prediction");
    let whole = patch.whole();
    let paths = match paths(&whole) {
        Ok(paths) => paths,
        refused => return Ok(refused),
    };
    let mut arguments = vec!["pieces".to_owned(), session.put("prediction.diff", whole)?];
    for (at, piece) in patch.pieces().enumerate() {
        arguments.push(session.put(&format!("piece-{at}.diff"), piece)?);
    }
    let output = session.quiet_script(SCRIPT, &arguments)?;
    Ok(if output.code == 0 { Ok(paths) } else { Err(refusal("the patch", &output)) })
}
