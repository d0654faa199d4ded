//! The step `fetch-repo` with the parameter `adopt`: takes the checkout from an archive that another tool built.
//!
//! The archive's `.git` holds commits that are newer than the task's commit, including the one that solves the task.
//! So the checkout gets a new `.git`. Only the git objects of the task's commit are copied from the archive.

use std::path::{Path, PathBuf};

use prebake_api::{Changes, Content, Context, Entry, Result, fail};
use prebake_util::{ImportedArchive, files};

use crate::REPO_TREE;
use crate::location::RepoLocation;

/// The parts of the archive's `.git` that are used. The rest is dropped, because settings and hooks could make git run
/// a program or read other files of the host.
const SAFE_GIT_PARTS: [&str; 5] = ["HEAD", "objects", "refs", "packed-refs", "shallow"];

/// An unpacked archive, split into its repository and its working files.
pub(super) struct AdoptedCheckout {
    /// A bare repository with the [`SAFE_GIT_PARTS`] of the archive.
    pub source_repo: RepoLocation,
    /// The archive's files, with every `.git` removed.
    work_tree: PathBuf,
}

impl AdoptedCheckout {
    /// Unpacks `archive` into two temporary folders, one for the repository and one for the working files.
    pub fn unpack(archive: &mut ImportedArchive, context: &dyn Context) -> Result<Self> {
        let work_tree = context.scratch_dir()?;
        archive.unpack(&work_tree, context.log(), context.cancel())?;
        let entries = Entry::list_making_readable(&work_tree)?;
        if !entries.get(Path::new(".git")).is_some_and(|entry| entry.meta.is_dir()) {
            fail!("{} holds no .git folder", archive.resolve_path()?.display());
        }
        // A symlink or an `alternates` file could make git read files outside the archive.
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

    /// Caches the archive's files, build outputs included, as changes on top of `clean`, a clean checkout of the
    /// commit. A file of `clean` that the archive lacks is removed, unless the file is in `.git`.
    pub fn store_on_top_of(self, clean: &Content, context: &dyn Context) -> Result<Content> {
        let archived = Entry::list_making_readable(&self.work_tree)?;
        let clean_paths = clean.entries()?.into_keys();
        let removed = clean_paths.filter(|path| !path.starts_with(".git") && !archived.contains_key(path));
        context.store_layer(REPO_TREE, clean, Changes { dir: self.work_tree, removed: removed.collect() })
    }
}
