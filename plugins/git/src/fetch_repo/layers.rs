//! Stores a git checkout of one commit as layers: the files, and a `.git` folder without any newer commits.
//!
//! A layer is an immutable folder in prebake's cache (the "store"). It holds only what differs from the layers below
//! it.
//!
//! To save space, a large checkout is stored as its difference from an older commit, called its "base". The calendar is
//! divided into periods of three weeks. A commit's base is its newest ancestor from an earlier period, so commits of
//! the same period usually share a base. The base is stored in the same way, but with a longer period.

use std::path::Path;

use prebake_api::{Changes, Content, Context, Result};
use prebake_util::{STORED_MTIME, files};

use super::commit::Commit;
use super::listing::{Listing, as_path};
use crate::REPO_TREE;
use crate::git::Git;

/// A checkout with fewer files and folders than this gets no base, because a base would cost more than it saves.
const MIN_ENTRIES_FOR_BASE: usize = 800;

/// The period lengths, in days. The first is used to find a commit's base, the second to find the base of that base,
/// and so on.
const BASE_PERIODS_DAYS: &[u64] = &[21, 84, 336];

const SECONDS_PER_DAY: u64 = 86_400;

/// The modification time of `.git/index`, an hour after that of all stored files. The index must be newer, because git
/// rereads the content of every file that is not older than the index.
pub(super) const INDEX_MTIME: i64 = STORED_MTIME + 3600;

/// The checkout's `.git/config`. It makes git detect changed files only by size and modification time, because inodes
/// differ between sandboxes.
const GIT_CONFIG: &str = "\
[core]
\trepositoryformatversion = 0
\tfilemode = true
\tbare = false
\tcheckStat = minimal
\ttrustctime = false
[gc]
\tauto = 0
[submodule]
\tactive = .
[user]
\tname = prebake
\temail = prebake@localhost
";

/// Writes the layers of one commit.
pub(super) struct LayerWriter<'a> {
    pub context: &'a dyn Context,
    pub commit: &'a Commit,
    /// Whether `.git` also gets the commit's ancestors and their tags.
    pub keep_history: bool,
    /// Where the files go within the checkout. It is empty unless the commit is a submodule's.
    pub subfolder: &'a Path,
}

/// The stored content that a commit's layer goes on top of.
#[derive(Default)]
struct Base {
    /// The ancestor commit whose files are in `content`. It is `None` if no ancestor serves as the base.
    commit_id: Option<String>,
    /// The files of that ancestor.
    listing: Listing,
    content: Content,
}

impl LayerWriter<'_> {
    /// Stores the commit, whose files are `listing`, on top of the layers `below`. `below` is empty unless the commit
    /// belongs to a submodule.
    pub fn store(&self, listing: &Listing, below: Content) -> Result<Content> {
        let is_top_level = self.subfolder == Path::new("");
        // A checkout with its history counts as large, however few files it has.
        let is_large = listing.entries.len() >= MIN_ENTRIES_FOR_BASE || self.keep_history;
        // A base is an ancestor of the commit, so finding one needs `source`, the repository with the commit's history.
        // A commit that prebake made has no `source`.
        let periods =
            if self.commit.source.is_some() && is_top_level && is_large { BASE_PERIODS_DAYS } else { &[] };
        let base = self.shared_base(&self.commit.id, listing, periods)?;
        let base = base.unwrap_or(Base { content: below, ..Base::default() });
        let changes = self.changes_since(&base, &self.commit.id, listing)?;
        let content = self.context.store_layer(REPO_TREE, &base.content, changes)?;

        // The index records the sizes and times of the stored files, so `.git` has to be a second layer.
        let dir = self.context.scratch_dir()?;
        let git_dir = dir.join(self.subfolder).join(".git");
        self.write_git_dir(&git_dir, &base)?;
        fs_err::write(git_dir.join("index"), listing.git_index(&content.entries()?, self.subfolder)?)?;
        files::set_mtime(&git_dir.join("index"), INDEX_MTIME)?;
        self.context.store_layer(REPO_TREE, &content, Changes { dir, removed: Vec::new() })
    }

    /// Finds, stores and returns the base of `commit_id`, using periods of `periods_days[0]` days. Returns `None` if no
    /// ancestor can serve as the base.
    fn shared_base(&self, commit_id: &str, listing: &Listing, periods_days: &[u64]) -> Result<Option<Base>> {
        let [days, longer_periods @ ..] = periods_days else { return Ok(None) };
        let git = &self.commit.repo.git;
        let time = git.commit_time(commit_id)?.unwrap_or_default();
        let before_period = format!("--min-age={}", time - time % (days * SECONDS_PER_DAY));
        let find_ancestor = ["rev-list", "-1", "--first-parent", &before_period, commit_id];
        let Some(ancestor) = git.optional_stdout_text(&find_ancestor)? else { return Ok(None) };
        // A partial clone may have all files of the commit, and yet lack a file of this ancestor.
        let tree = format!("{ancestor}^{{tree}}");
        if !git.stdout_text(&["rev-list", "--objects", "--quiet", "--missing=print", &tree])?.is_empty() {
            return Ok(None);
        }
        let ancestor_listing = Listing::read(git, &ancestor)?;
        // `.gitattributes` decides line endings. If it has changed, a checked-out file can differ between the two
        // commits even though its git object is the same.
        if listing.changes_attributes_since(&ancestor_listing) {
            return Ok(None);
        }
        // `base_tree` runs the closure only if the store has nothing under `cache_name` yet. The 1 in `cache_name` is
        // the version of the storage format.
        let cache_name = format!("checkout 1 {ancestor} {days} {}", self.keep_history);
        let content = self.context.base_tree(&cache_name, &mut || {
            let base = self.shared_base(&ancestor, &ancestor_listing, longer_periods)?.unwrap_or_default();
            let changes = self.changes_since(&base, &ancestor, &ancestor_listing)?;
            let mut revisions = Vec::from_iter(self.revision_excluding(&base));
            revisions.push(self.revision_for_base(&ancestor));
            self.commit.repo.write_pack(&revisions, &changes.dir.join(".git"))?;
            self.context.store_layer(REPO_TREE, &base.content, changes)
        })?;
        Ok(Some(Base { commit_id: Some(ancestor), listing: ancestor_listing, content }))
    }

    /// Writes the files in which a commit differs from `base` to a temporary folder, and lists the files that the
    /// commit removes.
    fn changes_since(&self, base: &Base, commit_id: &str, listing: &Listing) -> Result<Changes> {
        let dir = self.context.scratch_dir()?;
        let changed = listing.changed_since(&base.listing);
        self.commit.repo.write_files(commit_id, changed, &dir.join(self.subfolder))?;
        let removed = listing.removed_since(&base.listing).map(|path| as_path(path).to_owned()).collect();
        Ok(Changes { dir, removed })
    }

    /// Returns a git revision that selects the objects to store for the base `commit_id`. With `keep_history`, these
    /// are its whole history. Otherwise they are only its files.
    fn revision_for_base(&self, commit_id: &str) -> String {
        if self.keep_history { commit_id.to_owned() } else { format!("{commit_id}^{{tree}}") }
    }

    /// Returns the git revision, of the form `^REVISION`, that keeps the objects of `base` out of a pack file.
    fn revision_excluding(&self, base: &Base) -> Option<String> {
        Some(format!("^{}", self.revision_for_base(base.commit_id.as_ref()?)))
    }

    /// Writes a `.git` folder with the commit, its tags, and the objects that `base` lacks.
    fn write_git_dir(&self, git_dir: &Path, base: &Base) -> Result<()> {
        Git::init(git_dir, self.context.log(), self.context.cancel())?;
        fs_err::write(git_dir.join("config"), GIT_CONFIG)?;
        fs_err::write(git_dir.join("refs/heads/main"), format!("{}\n", self.commit.id))?;
        let mut revisions = Vec::new();
        if let Some(source) = &self.commit.source {
            let shallow_commits = self.shallow_commits()?;
            if !shallow_commits.is_empty() {
                fs_err::write(git_dir.join("shallow"), shallow_commits.join("\n") + "\n")?;
            }
            revisions.extend(shallow_commits.iter().map(|id| format!("--shallow {id}")));
            let relation = if self.keep_history { "merged" } else { "points-at" };
            let filter = format!("--{relation}={}", self.commit.id);
            let tags = source.stdout_bytes(&[
                "for-each-ref",
                &filter,
                "--format=%(objectname) %(refname)",
                "refs/tags",
            ])?;
            for line in String::from_utf8_lossy(&tags).lines() {
                revisions.extend(line.split_once(' ').map(|(object_id, _)| object_id.to_owned()));
            }
            fs_err::write(git_dir.join("packed-refs"), tags)?;
        }
        revisions.push(self.commit.id.clone());
        revisions.extend(self.revision_excluding(base));
        self.commit.repo.write_pack(&revisions, git_dir)
    }

    /// Returns the commits whose parents are left out of the checkout's `.git`.
    fn shallow_commits(&self) -> Result<Vec<String>> {
        let Commit { id, repo, .. } = self.commit;
        if !self.keep_history {
            return Ok(vec![id.clone()]);
        }
        let parentless = repo.git.stdout_text(&["rev-list", "--max-parents=0", id])?;
        Ok(repo.shallow_commits.iter().filter(|shallow| parentless.contains(*shallow)).cloned().collect())
    }
}
