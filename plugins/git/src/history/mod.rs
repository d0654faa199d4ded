//! Finds tasks in a repository's history, for `prebake mine`.
//!
//! A *change* is one commit, or one merged branch. It gives a task if it changes both code and tests. Its diff is then
//! split into the fix and the tests, and its messages become the problem statement.

mod address;
mod changes;
mod split;
mod statement;

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use prebake_api::{Host, Log, Problem, Result};
use regex::Regex;

pub use self::address::RepoAddress;
pub use self::changes::Change;
pub use self::split::Layout;
use self::split::{ChangedFile, Split};
use crate::git::Git;
use crate::location::RepoLocation;

/// A larger change is a rewrite or a bulk edit, which no message describes well enough.
const MAX_FILES: usize = 100;
const MAX_LINES: u64 = 5000;
const MAX_DIFF_BYTES: usize = 1 << 20;

/// The history of one branch of a repository on this host.
pub struct History {
    git: Git,
    /// The id of the branch's last commit.
    pub tip: String,
}

/// What a change gives.
pub enum Mined {
    Task(Task),
    LeftOut(Reason),
}

pub struct Task {
    /// The diff of all files that are not tests.
    pub patch: String,
    pub test_patch: String,
    pub problem_statement: String,
}

/// Why a change gives no task.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    NoCode,
    NoTests,
    OnlyRemovesTests,
    OutsidePaths,
    TooLarge,
    NoParent,
    NotUtf8,
    MissingFiles,
    NoStatement,
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NoCode => "no change to code",
            Self::NoTests => "no change to tests",
            Self::OnlyRemovesTests => "tests are only removed",
            Self::OutsidePaths => "no change to code under --path",
            Self::TooLarge => return write!(formatter, "over {MAX_FILES} files, {MAX_LINES} lines or 1 MiB"),
            Self::NoParent => "no parent commit",
            Self::NotUtf8 => "a changed line or a file's name is not UTF-8",
            Self::MissingFiles => "the clone lacks a changed file",
            Self::NoStatement => "nothing is left of the message without the fix",
        })
    }
}

impl History {
    /// Opens the history of `revision`. A repository with a URL is first fetched into the mirror that runs use too.
    pub fn open(address: &RepoAddress, revision: &str, host: &Host) -> Result<Self> {
        let location = RepoLocation::new(&address.root, &address.name)?;
        let (git, tip) = location.open(revision, host, &Log::default())?;
        Ok(Self { git, tip })
    }

    /// Returns all changes, the newest first.
    pub fn changes(&self) -> Result<Vec<Change>> {
        changes::list(&self.git, &self.tip)
    }

    /// Turns a change into a task. If `folders` is not empty, the change must touch code in one of them. A Python
    /// project needs no `layout`.
    pub fn mine(&self, change: &Change, folders: &[String], layout: Option<&dyn Layout>) -> Result<Mined> {
        match self.split_and_describe(change, folders, layout) {
            Err(failure) if matches!(failure.problem, Some(Problem::ExitCode(_))) => {
                Ok(Mined::LeftOut(Reason::MissingFiles))
            }
            result => result,
        }
    }

    fn split_and_describe(
        &self,
        change: &Change,
        folders: &[String],
        layout: Option<&dyn Layout>,
    ) -> Result<Mined> {
        let left_out = |reason| Ok(Mined::LeftOut(reason));
        let Some(base) = &change.base else { return left_out(Reason::NoParent) };
        let diff = |options: &[&str], paths: &[&str]| {
            let command = ["--literal-pathspecs", "diff-tree", "-r", "--no-renames", "--ignore-submodules"];
            self.git.stdout_bytes(&[&command, options, &[base, &change.commit, "--"], paths].concat())
        };
        let Ok(listing) = String::from_utf8(diff(&["--numstat", "-z"], &[])?) else {
            return left_out(Reason::NotUtf8);
        };
        let files: Vec<_> = listing.split_terminator('\0').filter_map(ChangedFile::from_numstat).collect();
        let mut split = Split::of(&files, layout);
        split.adds_inline_tests = split.code.iter().take(MAX_FILES).any(|file| {
            let block = layout.and_then(|layout| layout.inline_tests(file.path));
            block.is_some_and(|block| {
                let before = self.lines_of_blocks(base, file.path, block);
                !self.lines_of_blocks(&change.commit, file.path, block).is_subset(&before)
            })
        });
        if let Some(reason) = split.reason_to_leave_out(folders) {
            return left_out(reason);
        }
        if files.len() > MAX_FILES || files.iter().map(|file| file.lines).sum::<u64>() > MAX_LINES {
            return left_out(Reason::TooLarge);
        }
        let diff_of = |files: &[&ChangedFile<'_>]| match files {
            // Without paths, git would give the diff of all files.
            [] => Ok(Vec::new()),
            _ => diff(&["--patch", "--binary"], &Vec::from_iter(files.iter().map(|file| file.path))),
        };
        let patch = diff_of(&split.fix)?;
        let test_patch = diff_of(&split.tests)?;
        if patch.len() + test_patch.len() > MAX_DIFF_BYTES {
            return left_out(Reason::TooLarge);
        }
        let (Ok(patch), Ok(test_patch)) = (String::from_utf8(patch), String::from_utf8(test_patch)) else {
            return left_out(Reason::NotUtf8);
        };
        let messages: Vec<_> =
            change.described_by.iter().map(|commit| self.message(commit)).collect::<Result<_>>()?;
        let code_files: Vec<_> = split.code.iter().map(|file| file.path).collect();
        let added_code = diff(&["--patch", "--unified=0"], &code_files)?;
        let problem_statement = statement::from_messages(&messages, &String::from_utf8_lossy(&added_code));
        if problem_statement.is_empty() {
            return left_out(Reason::NoStatement);
        }
        Ok(Mined::Task(Task { patch, test_patch, problem_statement }))
    }

    /// Returns the lines of a file that are in a match of `block`. There are none if the commit lacks the file.
    fn lines_of_blocks(&self, commit: &str, path: &str, block: &Regex) -> HashSet<String> {
        let text =
            self.git.stdout_text(&["cat-file", "blob", &format!("{commit}:{path}")]).unwrap_or_default();
        block.find_iter(&text).flat_map(|found| found.as_str().lines()).map(str::to_owned).collect()
    }

    fn message(&self, commit: &str) -> Result<String> {
        self.git.stdout_text(&["log", "-1", "--no-show-signature", "--encoding=UTF-8", "--format=%B", commit])
    }

    /// Returns the id of each regular file of a commit, by the file's path.
    pub fn files(&self, commit: &str) -> Result<BTreeMap<String, String>> {
        let listing = self.git.stdout_text(&["ls-tree", "-r", "-z", commit])?;
        // An entry is `MODE TYPE ID<TAB>PATH`, and the mode of a regular file starts with 100.
        let entries = listing.split_terminator('\0').filter(|entry| entry.starts_with("100"));
        let files = entries.filter_map(|entry| {
            let (start, path) = entry.split_once('\t')?;
            Some((path.to_owned(), start.rsplit(' ').next()?.to_owned()))
        });
        Ok(files.collect())
    }

    /// Returns the content of the file with an id from [`Self::files`].
    pub fn read_file(&self, id: &str) -> Result<Vec<u8>> {
        self.git.stdout_bytes(&["cat-file", "blob", id])
    }
}
