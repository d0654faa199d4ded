//! Cuts a history into changes, so that each commit belongs to one change.
//!
//! A short branch that was merged is one change, because its fix and its tests are often in separate commits. A long
//! branch, or one that has merges of its own, is a release line or a copy of the main branch. Its commits are taken one
//! by one, by the same rules.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use prebake_api::Result;

use crate::git::Git;

/// The most commits of a merged branch that counts as one change.
const MAX_BRANCH_COMMITS: usize = 20;

/// One commit, or one merged branch.
pub struct Change {
    /// The commit that has the change. For a branch, this is the merge.
    pub commit: String,
    /// The commit before the change. The first commit of a repository or of a shallow clone has none.
    pub base: Option<String>,
    /// When `commit` was made, in seconds since 1970.
    pub time: i64,
    /// The commits whose messages describe the change: `commit`, and then those of the branch from the oldest on.
    pub(super) described_by: Vec<String>,
}

struct Commit<'a> {
    time: i64,
    parents: Vec<&'a str>,
    /// The commit's position in the history, counted from the newest. A commit comes before its parents.
    place: usize,
}

enum Work<'a> {
    /// Visit this commit's first-parent ancestors that are not yet in a change, the oldest first, and then the commit.
    Line(&'a str),
    Visit(&'a str),
}

struct Walk<'a> {
    commits: HashMap<&'a str, Commit<'a>>,
    /// The commits that have been visited, or are in a change.
    done: HashSet<&'a str>,
}

/// Returns the changes that lead to `tip`, the newest first.
pub(super) fn list(git: &Git, tip: &str) -> Result<Vec<Change>> {
    let listing = git.stdout_text(&["rev-list", "--date-order", "--timestamp", "--parents", tip])?;
    let mut walk = Walk { commits: HashMap::new(), done: HashSet::new() };
    for (place, line) in listing.lines().enumerate() {
        let words: Vec<_> = line.split_whitespace().collect();
        if let [time, id, parents @ ..] = &words[..] {
            let time = time.parse().unwrap_or_default();
            walk.commits.insert(id, Commit { time, parents: parents.to_vec(), place });
        }
    }
    let mut changes = walk.changes_up_to(tip);
    changes.sort_by_key(|change| walk.commits[change.commit.as_str()].place);
    Ok(changes)
}

impl<'a> Walk<'a> {
    fn changes_up_to(&mut self, tip: &'a str) -> Vec<Change> {
        let mut changes = Vec::new();
        let mut stack = vec![Work::Line(tip)];
        while let Some(work) = stack.pop() {
            match work {
                Work::Line(id) => {
                    let line = std::iter::successors(Some(id), |id| self.parents(id).first().copied());
                    stack.extend(line.take_while(|id| self.is_open(id)).map(Work::Visit));
                }
                Work::Visit(id) => {
                    self.done.insert(id);
                    match self.short_branch(id) {
                        Some(branch) => {
                            changes.push(self.change(id, &branch));
                            self.done.extend(branch);
                        }
                        None => stack.extend(self.merged_parents(id).iter().copied().map(Work::Line)),
                    }
                }
            }
        }
        changes
    }

    /// Returns whether the walk has yet to reach the commit.
    fn is_open(&self, id: &str) -> bool {
        self.commits.contains_key(id) && !self.done.contains(id)
    }

    fn parents(&self, id: &str) -> &[&'a str] {
        self.commits.get(id).map_or(&[], |commit| &commit.parents)
    }

    /// Returns all parents but the first.
    fn merged_parents(&self, id: &str) -> &[&'a str] {
        self.parents(id).get(1..).unwrap_or_default()
    }

    /// Returns the commits that `id` merges, the oldest first. The list is empty if `id` is no merge. Returns `None` if
    /// those commits do not count as one change.
    fn short_branch(&self, id: &str) -> Option<Vec<&'a str>> {
        let mut branch = Vec::new();
        let mut next = self.merged_parents(id).to_vec();
        while let Some(commit) = next.pop() {
            if !self.is_open(commit) || branch.contains(&commit) {
                continue;
            }
            // A merge that only brings the branch up to date with older work is no merge of its own.
            let merges_new_work = self.merged_parents(commit).iter().any(|parent| self.is_open(parent));
            if merges_new_work || branch.len() == MAX_BRANCH_COMMITS {
                return None;
            }
            branch.push(commit);
            next.extend(self.parents(commit).first());
        }
        branch.sort_by_key(|commit| Reverse(self.commits[commit].place));
        Some(branch)
    }

    fn change(&self, id: &str, branch: &[&str]) -> Change {
        let own_commits = branch.iter().copied().filter(|commit| self.merged_parents(commit).is_empty());
        Change {
            commit: id.to_owned(),
            base: self.parents(id).first().map(|&parent| parent.to_owned()),
            time: self.commits[id].time,
            described_by: [id].into_iter().chain(own_commits).map(str::to_owned).collect(),
        }
    }
}
