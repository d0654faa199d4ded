//! The step `fetch-repo` on a checkout that another tool built, from an archive (the parameter `adopt`) or an image.
//!
//! That checkout's `.git` holds commits that are newer than the task's commit, including the one that solves the task.
//! So the checkout gets a new `.git`. Only the git objects of the task's commit are copied from the old one.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use prebake_api::{Changes, Content, Context, Entry, Explain, Result, fail};
use prebake_util::{ImportedArchive, files};

use super::commit::Commit;
use crate::REPO_TREE;
use crate::location::RepoLocation;

/// The parts of the old `.git` that are used. The rest is dropped, because settings and hooks could make git run
/// a program or read other files of the host.
const SAFE_GIT_PARTS: [&str; 5] = ["HEAD", "objects", "refs", "packed-refs", "shallow"];

/// Another tool's checkout, split into its repository and its working files.
pub(super) struct AdoptedCheckout {
    /// A bare repository with the [`SAFE_GIT_PARTS`].
    pub source_repo: RepoLocation,
    /// The working files, with every `.git` removed.
    work_tree: PathBuf,
}

impl AdoptedCheckout {
    pub fn unpack(archive: &mut ImportedArchive, context: &dyn Context) -> Result<Self> {
        let work_tree = context.scratch_dir()?;
        archive.unpack(&work_tree, context.log(), context.cancel())?;
        Self::from_folder(work_tree, context).explain(archive.resolve_path()?.display())
    }

    /// Moves the repository out of the temporary folder `work_tree`.
    pub fn from_folder(work_tree: PathBuf, context: &dyn Context) -> Result<Self> {
        let entries = Entry::list_making_readable(&work_tree)?;
        if !entries.get(Path::new(".git")).is_some_and(|entry| entry.meta.is_dir()) {
            fail!("it holds no .git folder");
        }
        // A symlink or an `alternates` file could make git read files outside the checkout.
        for (path, entry) in entries.iter().filter(|(path, _)| path.starts_with(".git")) {
            if entry.meta.is_symlink() || path.ends_with("objects/info/alternates") {
                fs_err::remove_file(&entry.source)?;
            }
        }
        let git_dir = work_tree.join(".git");
        let source_repo = context.scratch_dir()?;
        for name in SAFE_GIT_PARTS.into_iter().filter(|name| git_dir.join(name).exists()) {
            fs_err::rename(git_dir.join(name), source_repo.join(name))?;
        }
        for entry in entries.values().filter(|entry| entry.source.ends_with(".git")) {
            if entry.meta.is_dir() {
                files::remove_all(&entry.source)?;
            } else {
                let _ = std::fs::remove_file(&entry.source);
            }
        }
        Ok(Self { source_repo: RepoLocation::Folder(source_repo), work_tree })
    }

    /// Caches the working files, build outputs included, as changes on top of `clean`, a clean checkout of `commit`. A
    /// file of `clean` that the working files lack is removed, unless the file is in `.git`.
    ///
    /// If the other tool had checked out another commit, the files that differ between the two come from `commit`.
    pub fn store_on_top_of(self, clean: &Content, commit: &Commit, context: &dyn Context) -> Result<Content> {
        let differing = paths_that_differ_from_head(commit)?;
        let mut working_files = Entry::list_making_readable(&self.work_tree)?;
        if !differing.is_empty() {
            // Bytecode would show the other commit's code.
            let is_stale = |path: &&PathBuf| differing.contains(*path) || path.ends_with("__pycache__");
            for path in working_files.keys().filter(is_stale).cloned().collect::<Vec<_>>() {
                match working_files.get(&path) {
                    Some(entry) if entry.meta.is_dir() => files::remove_all(&entry.source)?,
                    Some(entry) => fs_err::remove_file(&entry.source)?,
                    None => {}
                }
                Entry::remove(&mut working_files, &path);
            }
        }
        let from_commit: HashSet<_> = differing.iter().flat_map(|path| path.ancestors()).collect();
        let stays = |path: &Path| {
            path.starts_with(".git") || working_files.contains_key(path) || from_commit.contains(path)
        };
        let removed = clean.entries()?.into_keys().filter(|path| !stays(path)).collect();
        context.store_layer(REPO_TREE, clean, Changes { dir: self.work_tree, removed })
    }
}

/// Returns the paths of the files that differ between `commit` and the `HEAD` of its source repository.
fn paths_that_differ_from_head(commit: &Commit) -> Result<HashSet<PathBuf>> {
    let Some(source) = &commit.source else { return Ok(HashSet::new()) };
    let names = source.stdout_bytes(&["diff-tree", "-r", "-z", "--name-only", "HEAD", &commit.id])?;
    let names = names.split(|byte| *byte == 0).filter(|name| !name.is_empty());
    Ok(names.map(|name| OsStr::from_bytes(name).into()).collect())
}
