//! Decides which paths stay out of the diff of a sandbox's changes.
//!
//! Ignore files are read from the checkout as it was before the agent started, so an agent cannot hide a change by
//! editing `.gitignore`.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use prebake_api::Entry;

/// These folders are always ignored. The tools that create them often put a `.gitignore` inside, but that file has no
/// effect here, because only the checkout's original ignore files are read.
const CACHE_FOLDERS: [&str; 5] =
    ["__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".hypothesis"];

/// A checkout's ignore rules, and the exceptions to them.
pub(super) struct IgnoreRules {
    /// The rules of each folder that has an ignore file.
    rules_by_folder: BTreeMap<PathBuf, Gitignore>,
    /// These paths are never ignored.
    kept_paths: BTreeSet<PathBuf>,
    /// The extensions of the files that the dataset's own solution changes. A new file with such an extension stays in
    /// the diff even if a rule matches it, unless its folder is ignored.
    kept_extensions: BTreeSet<OsString>,
    /// The answers of `is_folder_ignored` so far.
    folder_cache: RefCell<HashMap<PathBuf, bool>>,
}

impl IgnoreRules {
    /// Reads the ignore files in `checkout`, which lists the files that the sandbox started with. Paths that git tracks
    /// are never ignored. Neither are `reference_files`, the files that the dataset's own solution changes.
    pub fn new(
        checkout: &BTreeMap<PathBuf, Entry>,
        tracked_paths: BTreeSet<PathBuf>,
        reference_files: &BTreeSet<String>,
    ) -> Self {
        let mut builders = HashMap::<&Path, GitignoreBuilder>::new();
        // A later rule outranks an earlier one. `.git/info/exclude` sorts before `.gitignore`, so `.gitignore` wins, as
        // it does in git.
        for (path, entry) in checkout.iter().filter(|(_, entry)| entry.meta.is_file()) {
            if let Some(folder) = folder_governed_by(path) {
                let builder = builders.entry(folder).or_insert_with(|| GitignoreBuilder::new("."));
                // An error means that a line was skipped. Git also skips a line that it cannot read.
                let _ = builder.add(&entry.source);
            }
        }
        let rules =
            builders.into_iter().filter_map(|(folder, builder)| Some((folder.into(), builder.build().ok()?)));
        let mut kept_paths = tracked_paths;
        kept_paths.extend(reference_files.iter().map(PathBuf::from));
        let extensions = reference_files.iter().filter_map(|path| Path::new(path).extension());
        Self {
            rules_by_folder: rules.collect(),
            kept_paths,
            kept_extensions: extensions.map(OsString::from).collect(),
            folder_cache: RefCell::default(),
        }
    }

    /// Returns whether everything in `folder` stays out of the diff.
    pub fn skips_folder(&self, folder: &Path) -> bool {
        let next_kept_path = self.kept_paths.range(folder.to_owned()..).next();
        let holds_kept_path = next_kept_path.is_some_and(|path| path.starts_with(folder));
        has_git_component(folder) || (!holds_kept_path && self.is_folder_ignored(folder))
    }

    /// Returns whether the file at `path` stays out of the diff. `is_new` says that the agent created the file.
    pub fn skips_file(&self, path: &Path, is_new: bool) -> bool {
        if has_git_component(path) {
            return true;
        } else if self.kept_paths.contains(path) {
            return false;
        } else if path.parent().is_some_and(|folder| self.is_folder_ignored(folder)) {
            return true;
        } else if is_new && path.extension().is_some_and(|extension| self.kept_extensions.contains(extension))
        {
            return false;
        }
        self.matches_a_rule(path, PathKind::File)
    }

    /// Returns whether `folder` or a folder above it is ignored.
    fn is_folder_ignored(&self, folder: &Path) -> bool {
        let Some(parent) = folder.parent() else { return false };
        if let Some(is_ignored) = self.folder_cache.borrow().get(folder) {
            return *is_ignored;
        }
        let is_ignored = self.is_folder_ignored(parent)
            || CACHE_FOLDERS.iter().any(|name| folder.ends_with(name))
            || self.matches_a_rule(folder, PathKind::Folder);
        self.folder_cache.borrow_mut().insert(folder.to_owned(), is_ignored);
        is_ignored
    }

    /// Returns whether the rules ignore `path` itself. The nearest folder with a rule about `path` decides.
    fn matches_a_rule(&self, path: &Path, kind: PathKind) -> bool {
        for (folder, rules) in self.rules_by_folder.iter().rev().filter(|(folder, _)| path != *folder) {
            let Ok(relative_path) = path.strip_prefix(folder) else { continue };
            let answer = rules.matched(relative_path, kind == PathKind::Folder);
            if !answer.is_none() {
                return answer.is_ignore();
            }
        }
        false
    }
}

/// Whether a path is a file or a folder. This matters because a rule that ends in `/` matches only a folder.
#[derive(Clone, Copy, PartialEq)]
enum PathKind {
    File,
    Folder,
}

/// Returns the folder that the rules in `file` apply to, or `None` if `file` is not an ignore file.
fn folder_governed_by(file: &Path) -> Option<&Path> {
    let name = [".git/info/exclude", ".gitignore"].into_iter().find(|name| file.ends_with(name))?;
    file.ancestors().nth(name.split('/').count())
}

/// Returns whether a component of `path` is `.git`, in any case of letters. Git refuses such a path in a patch.
fn has_git_component(path: &Path) -> bool {
    path.iter().any(|component| component.eq_ignore_ascii_case(".git"))
}
