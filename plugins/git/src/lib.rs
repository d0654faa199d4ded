//! The steps that work with git: `fetch-repo` checks out one commit at `/testbed`, and `fresh-commit` rewrites that
//! checkout as a single new commit. `history` finds tasks in a repository's commits.

mod fetch_repo;
mod fresh_commit;
mod git;
mod history;
mod location;
mod mirror;
mod remote;
mod scratch_repo;

use prebake_api::Registry;

pub use self::history::{Change, History, Layout, Mined, Reason, RepoAddress, Task};

/// The name of the tree that holds the checkout. A tree is a folder that steps pass on and sandboxes mount.
const REPO_TREE: &str = "repo";

/// Adds this crate's steps to `registry`.
pub fn register(registry: &mut Registry) {
    registry.add_step(fetch_repo::FetchRepo);
    registry.add_step(fresh_commit::FreshCommit);
}
