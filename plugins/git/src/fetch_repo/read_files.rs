//! `fetch-repo` with the parameter `read`: returns the text of some files of a commit, and makes no checkout.

use prebake_api::{Context, Failure, FailureKind, Outputs, Problem, Result, fail};
use serde_json::{Map, json};

use super::Params;
use super::commit::{Commit, check_revision};
use crate::location::RepoLocation;

/// Returns the step's outputs: the commit's id, and the text of each file that matches one of `patterns`, by path.
pub(super) fn read(commit: &Commit, patterns: &[String], params: &Params) -> Result<Outputs> {
    let git = &commit.repo.git;
    git.stdout_bytes(&["read-tree", &commit.id])?;
    let mut files = Map::new();
    for pattern in patterns {
        let pathspec = if params.literal { format!(":(literal){pattern}") } else { pattern.clone() };
        let paths = git.stdout_text(&["ls-files", "-z", "--", &pathspec])?;
        if paths.is_empty() && !params.optional {
            fail!("no file of commit {} matches `{pattern}`", commit.id);
        }
        for path in paths.split_terminator('\0') {
            let content = git.stdout_bytes(&["cat-file", "blob", &format!("{}:{path}", commit.id)])?;
            files.insert(path.to_owned(), String::from_utf8_lossy(&content).into());
        }
    }
    Ok(Outputs::from_iter([("commit".into(), json!(commit.id)), ("files".into(), files.into())]))
}

/// Opens the commit that the parameter `sample` names, or `HEAD` if the repository lacks that commit.
///
/// All dataset rows (tasks) of one repository share the files that are read from `sample`, which is the commit of one
/// of those rows. Without the fallback to `HEAD`, all the rows would fail if that one commit were missing.
pub(super) fn open_sample(location: &RepoLocation, sample: &str, context: &dyn Context) -> Result<Commit> {
    match check_revision(sample).and_then(|()| Commit::open(location, sample, context)) {
        Err(failure) if is_unreachable(&failure) => {
            let head = location.resolve("HEAD", context.host()).map_err(|_| failure)?;
            Commit::open(location, &head, context)
        }
        opened => opened,
    }
}

/// Returns outputs with no files if `failure` says that the repository or commit is unreachable. Other failures are
/// passed on.
pub(super) fn skip_unreachable(failure: Failure, context: &dyn Context) -> Result<Outputs> {
    if !is_unreachable(&failure) {
        return Err(failure);
    }
    context.log().note(format_args!("no files were read: {}", failure.summary()));
    Ok(Outputs::from_iter([("files".into(), json!({}))]))
}

/// Returns whether the repository or the commit could not be reached, and a retry would not help.
fn is_unreachable(failure: &Failure) -> bool {
    failure.kind == FailureKind::Error && failure.problem == Some(Problem::SourceNotFetched)
}
