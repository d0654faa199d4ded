//! `fetch-repo` with the parameter `read`: returns the text of some files of a commit, and makes no checkout.

use std::sync::LazyLock;

use prebake_api::{Context, Failure, FailureKind, Outputs, Problem, Result, fail};
use prebake_util::text::decoding_reader;
use regex::Regex;
use serde_json::{Map, json};

use super::Params;
use super::commit::{Commit, check_revision};
use crate::location::RepoLocation;

/// The most files that are read only because other files include them. Links can make a chain of includes endless.
const MAX_INCLUDED_FILES: usize = 200;

/// Matches a line such as `-r base.txt` of a requirement file, or `- -c pins.txt` of a conda file. The group is the path.
static INCLUDE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r#"(?m)^[ \t]*(?:- +)?["']?(?:-r|-c|--requirement|--constraint)[ \t=]*["']?(?:file:)?([^\s"']+)"#,
    )
    .expect("a valid pattern")
});

/// Returns the step's outputs: the commit's id, and the text of each file that matches one of `patterns`, by path.
/// Unless the patterns are literal, the files that those files include are read too.
pub(super) fn read(commit: &Commit, patterns: &[String], params: &Params) -> Result<Outputs> {
    let git = &commit.repo.git;
    git.stdout_bytes(&["read-tree", &commit.id])?;
    let mut files = Map::new();
    let mut included = Vec::new();
    for pattern in patterns {
        let pathspec = if params.literal { format!(":(literal){pattern}") } else { pattern.clone() };
        let listing = git.stdout_text(&["ls-files", "-z", "--", &pathspec])?;
        let mut paths: Vec<_> = listing.split_terminator('\0').collect();
        if paths.is_empty() {
            // Git lists no path that leads through a link to a folder.
            paths.push(pattern);
        } else if let Some(path) = first_missing_file(commit, &paths)? {
            let message = format!("the repository lacks the content of {path} in commit {}", commit.id);
            return Err(Failure::new(message).with_problem(Problem::SourceNotFetched));
        }
        let mut has_match = false;
        for path in paths {
            let Some(text) = read_text(commit, path)? else { continue };
            has_match = true;
            included.extend(included_paths(path, &text));
            files.insert(path.to_owned(), text.into());
        }
        if !has_match && !params.optional {
            fail!("no file of commit {} matches `{pattern}`", commit.id);
        }
    }

    let max_files = files.len() + MAX_INCLUDED_FILES;
    while !params.literal
        && let Some(path) = included.pop()
    {
        if files.len() >= max_files {
            fail!("the files that were read include more than {MAX_INCLUDED_FILES} others");
        } else if files.contains_key(&path) {
            continue;
        }
        // With `optional`, a missing file counts as empty. Without it, the installer reports that file.
        let text = read_text(commit, &path)?;
        if text.is_some() || params.optional {
            let text = text.unwrap_or_default();
            included.extend(included_paths(&path, &text));
            files.insert(path, text.into());
        }
    }
    Ok(Outputs::from_iter([("commit".into(), json!(commit.id)), ("files".into(), files.into())]))
}

/// Returns the first of `paths` whose content is not in the repository, as in a partial clone.
fn first_missing_file(commit: &Commit, paths: &[&str]) -> Result<Option<String>> {
    let git = &commit.repo.git;
    let names: String = paths.iter().map(|path| format!("{}:{path}\n", commit.id)).collect();
    let answer = git.run(git.command().args(["cat-file", "--batch-check"]), names.as_bytes())?;
    let answer = String::from_utf8_lossy(&answer);
    let missing = answer.lines().find_map(|line| line.strip_suffix(" missing")?.split_once(':'));
    Ok(missing.map(|(_, path)| path.to_owned()))
}

/// Returns the text of the file at `path`, or `None` if the commit has no such file. Links are followed while they stay
/// inside the commit.
fn read_text(commit: &Commit, path: &str) -> Result<Option<String>> {
    if !prebake_util::files::is_below(path.as_ref()) || path.contains('\n') {
        return Ok(None);
    }
    let git = &commit.repo.git;
    let mut command = git.command();
    command.args(["cat-file", "--batch=%(objecttype)", "--follow-symlinks"]);
    let answer = git.run(&mut command, format!("{}:{path}\n", commit.id).as_bytes())?;
    let Some(content) = answer.strip_prefix(b"blob\n").and_then(|rest| rest.strip_suffix(b"\n")) else {
        return Ok(None);
    };
    let mut decoded = Vec::new();
    std::io::copy(&mut decoding_reader(content), &mut decoded)?;
    Ok(Some(String::from_utf8_lossy(&decoded).into()))
}

/// Returns the paths of the files that `text` includes. `path` is the path of the file that has this text. URLs, and
/// paths that leave the repository, are left out.
fn included_paths(path: &str, text: &str) -> Vec<String> {
    let resolve = |included: &str| {
        let mut parts: Vec<_> = path.split('/').collect();
        parts.pop();
        for part in included.split('/') {
            match part {
                "" | "." => {}
                ".." => _ = parts.pop()?,
                name => parts.push(name),
            }
        }
        Some(parts.join("/"))
    };
    let included = INCLUDE.captures_iter(text).map(|captures| captures.extract::<1>().1[0]);
    let relative = included.filter(|included| !included.contains("://") && !included.starts_with('/'));
    relative.filter_map(resolve).filter(|path| !path.is_empty()).collect()
}

/// Opens the commit that the parameter `sample` names, or `HEAD` if the repository lacks that commit.
///
/// All dataset rows (tasks) of one repository share the files that are read from `sample`, which is the commit of one
/// of those rows. Without the fallback to `HEAD`, all the rows would fail if that one commit were missing.
pub(super) fn open_sample(location: &RepoLocation, sample: &str, context: &dyn Context) -> Result<Commit> {
    match check_revision(sample).and_then(|()| Commit::open(location, sample, context)) {
        Err(failure) if is_unreachable(&failure) => {
            // A temporary failure is passed on, or else an `optional` step would be stored with no files.
            let head = location.resolve("HEAD", context.host());
            let head =
                head.map_err(|error| if error.kind == FailureKind::Error { failure } else { error })?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn includes_are_relative_to_the_file_that_names_them() {
        let text = "-r ../base.txt  # why\r\n--constraint=./pins.txt\n  - -rmore.txt\n-r ../../x\n-c https://x.test/c\n# -r y";
        assert_eq!(included_paths("ci/dev.txt", text), ["base.txt", "ci/pins.txt", "ci/more.txt"]);
    }
}
