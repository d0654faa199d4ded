//! Finds the commit that the step `fetch-repo` is asked for, and makes its objects available in a temporary repository.

use prebake_api::{Context, Failure, Host, Problem, Result};

use crate::git::Git;
use crate::location::RepoLocation;
use crate::scratch_repo::ScratchRepo;

/// A commit whose objects can be read on this host.
pub(super) struct Commit {
    pub id: String,
    /// The temporary repository in which commands on the commit run.
    pub repo: ScratchRepo,
    /// The repository that has the commit's history and tags. It is `None` for a commit that prebake made.
    pub source: Option<Git>,
    /// The URL or path of the commit's repository, which is used to locate submodules. With `None`, no submodules are
    /// fetched.
    pub location: Option<RepoLocation>,
}

impl Commit {
    /// Opens `revision` of the repository at `location`, and fetches it if needed.
    pub fn open(location: &RepoLocation, revision: &str, context: &dyn Context) -> Result<Self> {
        let (source, id) =
            location.open(revision, context.host(), context.log()).map_err(mark_as_fetch_failure)?;
        let repo = ScratchRepo::with_objects_of(&source, context)?;
        Ok(Self { id, repo, source: Some(source), location: Some(location.clone()) })
    }
}

/// Marks `failure` as a failure to fetch the repository or the commit.
pub(super) fn mark_as_fetch_failure(failure: Failure) -> Failure {
    failure.with_problem(Problem::SourceNotFetched)
}

/// Refuses a revision that git could read as an option or as several words. A revision may come from a dataset.
pub(super) fn check_revision(revision: &str) -> Result<()> {
    let has_separator = revision.contains(|c: char| c.is_whitespace() || c.is_control());
    if revision.is_empty() || revision.starts_with('-') || has_separator {
        return Err(mark_as_fetch_failure(Failure::new(format!(
            "{revision:?} is not a commit, branch or tag"
        ))));
    }
    Ok(())
}

/// Checks `revision`, and turns it into a commit id.
pub(super) fn pin_revision(location: &RepoLocation, revision: &str, host: &Host) -> Result<String> {
    check_revision(revision)?;
    location.pin(revision, host).map_err(mark_as_fetch_failure)
}
