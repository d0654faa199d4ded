//! An agent's changes to its checkout, as a patch.
//!
//! The changes are read from the sandbox's own layers, and compared with the stored checkout. Nothing that the agent did
//! to `.git`, to git's settings or to the ignore rules is consulted.

mod choose;
mod ignored;
mod scan;
mod write;

use std::collections::BTreeSet;
use std::path::Path;

use prebake_api::{CancelToken, ChangesRequest, Result, Session, Trees, fail};

use self::ignored::Ignored;
use self::scan::Scan;

/// A larger file is left out of a diff.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// A longer path is left out of a diff.
const MAX_PATH_BYTES: usize = 1024;

pub struct Diff {
    pub patch: String,
    /// What was left out, and why.
    pub notes: BTreeSet<String>,
}

/// A file or a symbolic link, as git sees it.
#[derive(PartialEq)]
struct Blob {
    /// In git's notation, such as `100644`.
    mode: &'static str,
    /// A file's content, or a link's target.
    bytes: Vec<u8>,
}

/// One path of a diff. A side is absent where the file is created or removed.
struct Change {
    path: std::path::PathBuf,
    old: Option<Blob>,
    new: Option<Blob>,
}

/// `trees` are those that `session` started with, and `scratch` is an empty folder.
///
/// `fixed` are the files of the row's own fix. They and files of their kind count even where the project ignores them.
pub fn diff(
    session: &mut Session,
    trees: &Trees,
    fixed: &BTreeSet<String>,
    scratch: &Path,
    cancel: &CancelToken,
) -> Result<Diff> {
    let Some((name, checkout)) = trees.iter().find(|(_, tree)| tree.mount.workdir) else {
        fail!("only a sandbox with a row's checkout has a diff")
    };
    let git = write::Git::create(scratch.join("git"), cancel)?;
    let base = checkout.content.entries()?;
    let ignored = Ignored::new(&base, git.tracked(&base)?, fixed);
    let request = ChangesRequest {
        tree: name,
        at: &checkout.mount.at,
        scratch,
        max_file_bytes: MAX_FILE_BYTES,
        max_path_bytes: MAX_PATH_BYTES,
    };
    let mut changes = Vec::new();
    let mut notes = BTreeSet::new();
    session.changes(&request, &mut |found| {
        let scan = Scan::new(found, &base, &ignored, cancel)?;
        (changes, notes) = choose::choose(&scan, fixed)?;
        Ok(())
    })?;
    Ok(Diff { patch: git.patch(&changes)?, notes })
}
