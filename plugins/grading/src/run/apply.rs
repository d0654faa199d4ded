//! Applies patches to the checkout in a sandbox, by means of `scripts/apply.sh`.
//!
//! The program `patch` may offer to reverse a hunk that seems to be applied already. The script prevents this with
//! `patch --force`.

use prebake_api::{Failure, Log, Output, Problem, Result, Session, fail};
use prebake_util::files;

use crate::patch::{self, NormalizedPatch};

const APPLY_SCRIPT: &str = include_str!("scripts/apply.sh");

/// The script exits with this code if the patch does not apply.
const DOES_NOT_APPLY: i32 = 1;

/// If a prediction (a patch submitted for grading) does not apply as a whole, it is split into pieces, usually one for
/// each hunk. This is the most pieces that are tried. A prediction with more is rejected.
const MAX_PIECES: usize = 1000;

/// The result of trying to apply a patch.
pub(super) enum Applied {
    /// The patch changed these paths.
    Changed(Vec<String>),
    /// The patch does not apply, or is not valid. It may be partly applied, so the sandbox must not be used further.
    Rejected(Failure),
}

impl Applied {
    /// Returns the changed paths, and treats a rejection as an error.
    pub fn into_result(self) -> Result<Vec<String>> {
        match self {
            Self::Changed(paths) => Ok(paths),
            Self::Rejected(failure) => Err(failure),
        }
    }

    /// Interprets the script's exit code. `patch_name` is what messages call the patch.
    fn from_script(output: &Output, patch_name: &str, paths: Vec<String>) -> Result<Self> {
        let cause = output.cause().unwrap_or_default();
        match output.code {
            0 => Ok(Self::Changed(paths)),
            DOES_NOT_APPLY => {
                let message = format!("{patch_name} does not apply: {cause}\n\n{:.4000}", output.text);
                Ok(Self::Rejected(Failure::new(message).with_problem(Problem::DiffDoesNotApply)))
            }
            code => fail!("applying {patch_name} ended with the code {code}: {cause}"),
        }
    }
}

/// A patch that comes from the dataset: a task's solution, or the patch that adds the task's tests.
pub(super) struct DatasetPatch<'a> {
    /// Which parameter of the step `evaluate` holds the patch: `patch` or `test_patch`.
    pub name: &'a str,
    pub diff: &'a str,
    pub reverse: bool,
}

impl DatasetPatch<'_> {
    /// Applies all of the patch or none of it. A blank patch changes nothing.
    pub fn apply(&self, session: &mut Session, log: &Log) -> Result<Applied> {
        let Self { name, diff, reverse } = *self;
        if diff.trim().is_empty() {
            return Ok(Applied::Changed(Vec::new()));
        }
        log.write(&format!("applying `{name}`{}", if reverse { " in reverse" } else { "" }));
        let paths = patch::changed_paths(diff);
        if let Err(failure) = check_paths(&paths, diff) {
            return Ok(Applied::Rejected(failure));
        }
        let file_name = format!("{name}.diff");
        let missing_newline = if diff.ends_with('\n') { "" } else { "\n" };
        let file = session.write_temp_file(&file_name, format!("{diff}{missing_newline}"))?;
        let output = session
            .script_without_echo(APPLY_SCRIPT, &[if reverse { "reverse" } else { "forward" }, &file])?;
        // The file is emptied, so that the code under test cannot read the dataset's patches.
        session.write_temp_file(&file_name, "")?;
        Applied::from_script(&output, &format!("`{name}`"), paths)
    }
}

/// Applies a patch that was submitted for grading: as a whole if possible, and otherwise piece by piece. A piece is
/// usually one hunk.
pub(super) fn apply_prediction(session: &mut Session, patch: &NormalizedPatch, log: &Log) -> Result<Applied> {
    if patch.files.is_empty() {
        return Ok(Applied::Changed(Vec::new()));
    }
    log.write("applying the prediction");
    let diff = patch.text();
    let paths = patch.paths();
    if let Err(failure) = check_paths(&paths, &diff) {
        return Ok(Applied::Rejected(failure));
    }
    let file = session.write_temp_file("prediction.diff", patch.encode(&diff))?;
    let mut output = session.script_without_echo(APPLY_SCRIPT, &["no-fuzz", &file])?;
    if output.code == DOES_NOT_APPLY && patch.pieces().nth(MAX_PIECES).is_none() {
        let mut arguments = vec!["pieces".to_owned()];
        for (number, piece) in patch.pieces().enumerate() {
            arguments.push(session.write_temp_file(&format!("piece-{number}.diff"), patch.encode(&piece))?);
        }
        output = session.script_without_echo(APPLY_SCRIPT, &arguments)?;
    }
    Applied::from_script(&output, "the patch", paths)
}

/// Fails if `diff` changes no path, or if [`check_path`] refuses one of the `paths` that it changes.
pub(super) fn check_paths(paths: &[String], diff: &str) -> Result<()> {
    if paths.is_empty() {
        fail!("a patch holds no diff: {:?}", format!("{diff:.60}"));
    }
    paths.iter().try_for_each(|path| check_path(path))
}

/// Fails if `path` leads out of the checkout, or into a `.git` folder.
pub(super) fn check_path(path: &str) -> Result<()> {
    if !files::stays_inside(path) || path.split('/').any(|component| component == ".git") {
        fail!("a patch names {:?}, which is outside the checkout", format!("{path:.200}"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_that_does_not_apply_has_a_typed_problem() {
        let output = Output { code: DOES_NOT_APPLY, text: "error: a.py: patch failed".into() };
        let applied = Applied::from_script(&output, "`patch`", Vec::new()).unwrap();
        assert_eq!(applied.into_result().unwrap_err().problem, Some(Problem::DiffDoesNotApply));
    }
}
