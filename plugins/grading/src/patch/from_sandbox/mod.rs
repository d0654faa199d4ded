//! Turns an agent's changes to the checkout in its sandbox into a patch.
//!
//! The changed files are read from the folder that receives the sandbox's writes, and compared with the *base*: the
//! checkout that the sandbox started from. The agent's changes to `.git`, to git's settings and to `.gitignore` files
//! do not affect this comparison.

mod choose;
mod git;
mod ignore_rules;
mod scan;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, ChangesRequest, Result, Session, Trees, fail};

use self::git::ScratchRepo;
use self::ignore_rules::IgnoreRules;
use self::scan::Scan;

/// A larger file is left out of a diff.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// A longer path is left out of a diff.
const MAX_PATH_BYTES: usize = 1024;

/// Git's mode for a symbolic link.
const SYMLINK_MODE: &str = "120000";

/// A sandbox's changes to its checkout.
pub struct SandboxDiff {
    pub patch: String,
    /// What was left out of the patch, and why.
    pub notes: BTreeSet<String>,
}

/// A file or a symbolic link, as git sees it.
#[derive(PartialEq)]
struct Blob {
    /// The mode in git's notation, such as `100644`.
    mode: &'static str,
    /// A file's content, or a link's target.
    bytes: Vec<u8>,
}

/// The change to one path.
struct Change {
    path: PathBuf,
    /// `None` if the file was created.
    old: Option<Blob>,
    /// `None` if the file was removed.
    new: Option<Blob>,
}

impl Change {
    fn blobs(&self) -> impl Iterator<Item = &Blob> {
        self.old.iter().chain(&self.new)
    }
}

/// Returns the changes to the checkout in `session`. `trees` are the folders that were mounted when the sandbox
/// started, and the checkout is one of them. `scratch_dir` must be an empty folder.
///
/// `reference_files` are the files that the dataset's own solution changes. The project's ignore rules do not apply
/// to them. Nor do the rules apply to a new file that has the same extension as a reference file, unless they ignore
/// the new file's whole folder.
pub fn diff_sandbox(
    session: &mut Session,
    trees: &Trees,
    reference_files: &BTreeSet<String>,
    scratch_dir: &Path,
    cancel: &CancelToken,
) -> Result<SandboxDiff> {
    let Some((tree_name, checkout)) = trees.iter().find(|(_, tree)| tree.mount.workdir) else {
        fail!("only a sandbox with a row's checkout has a diff")
    };
    let repo = ScratchRepo::create(scratch_dir.join("git"), cancel)?;
    let base = checkout.content.entries()?;
    let ignore_rules = IgnoreRules::new(&base, repo.tracked_paths(&base)?, reference_files);
    let request = ChangesRequest {
        tree: tree_name,
        mount_path: &checkout.mount.path,
        scratch: scratch_dir,
        max_file_bytes: MAX_FILE_BYTES,
        max_path_bytes: MAX_PATH_BYTES,
    };
    let mut changes = Vec::new();
    let mut notes = BTreeSet::new();
    session.changes(&request, &mut |sandbox_changes| {
        let scan = Scan::new(sandbox_changes, &base, &ignore_rules, cancel)?;
        (changes, notes) = choose::choose_changes(&scan, reference_files)?;
        Ok(())
    })?;
    Ok(SandboxDiff { patch: repo.write_patch(&changes)?, notes })
}
