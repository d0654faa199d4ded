//! Which paths stay out of a diff, by the ignore rules that the row's checkout started with.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use prebake_api::Entry;

/// Tools make these folders, and keep them out of git with ignore files of their own, which do not count here.
const CACHES: [&str; 5] = ["__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".hypothesis"];

pub(super) struct Ignored {
    /// By the folder that they apply in.
    rules: BTreeMap<PathBuf, Gitignore>,
    /// These paths count whatever the rules say.
    kept: BTreeSet<PathBuf>,
    /// A new file with one of these endings counts, unless its folder is ignored.
    endings: BTreeSet<PathBuf>,
    /// Whether each folder that was asked about is ignored, or is inside one that is.
    folders: RefCell<HashMap<PathBuf, bool>>,
}

impl Ignored {
    pub fn new(
        base: &BTreeMap<PathBuf, Entry>,
        mut kept: BTreeSet<PathBuf>,
        fixed: &BTreeSet<String>,
    ) -> Self {
        let mut builders = HashMap::<&Path, GitignoreBuilder>::new();
        // A later rule outranks an earlier one, and `exclude` sorts before `.gitignore`.
        for (path, entry) in base.iter().filter(|(_, entry)| entry.meta.is_file()) {
            let folder = if path.ends_with(".git/info/exclude") {
                path.ancestors().nth(3)
            } else if path.ends_with(".gitignore") {
                path.parent()
            } else {
                None
            };
            if let Some(folder) = folder {
                // Git skips a line that it cannot read, too.
                let _ =
                    builders.entry(folder).or_insert_with(|| GitignoreBuilder::new(".")).add(&entry.source);
            }
        }
        let rules =
            builders.into_iter().filter_map(|(folder, builder)| Some((folder.into(), builder.build().ok()?)));
        kept.extend(fixed.iter().map(PathBuf::from));
        let endings = fixed.iter().filter_map(|path| Path::new(path).extension()).map(PathBuf::from);
        Self { rules: rules.collect(), kept, endings: endings.collect(), folders: RefCell::default() }
    }

    /// Whether nothing at or below the folder `path` counts.
    pub fn skips_folder(&self, path: &Path) -> bool {
        let holds_kept = self.kept.range(path.to_owned()..).next().is_some_and(|kept| kept.starts_with(path));
        has_git_part(path) || (!holds_kept && self.is_in_ignored_folder(path))
    }

    pub fn skips_file(&self, path: &Path, is_new: bool) -> bool {
        if has_git_part(path) {
            return true;
        } else if self.kept.contains(path) {
            return false;
        }
        let is_like_the_fix =
            is_new && path.extension().is_some_and(|ending| self.endings.contains(Path::new(ending)));
        path.parent().is_some_and(|folder| self.is_in_ignored_folder(folder))
            || (self.matches(path, false) && !is_like_the_fix)
    }

    fn is_in_ignored_folder(&self, folder: &Path) -> bool {
        let Some(parent) = folder.parent() else { return false };
        if let Some(known) = self.folders.borrow().get(folder) {
            return *known;
        }
        let is_ignored = self.is_in_ignored_folder(parent)
            || CACHES.iter().any(|cache| folder.ends_with(cache))
            || self.matches(folder, true);
        self.folders.borrow_mut().insert(folder.to_owned(), is_ignored);
        is_ignored
    }

    /// The rules of the nearest folder that says anything about `path` decide.
    fn matches(&self, path: &Path, is_folder: bool) -> bool {
        let deepest_first = self.rules.iter().rev().filter(|(folder, _)| path != *folder);
        let mut answers = deepest_first
            .filter_map(|(folder, rules)| Some(rules.matched(path.strip_prefix(folder).ok()?, is_folder)));
        answers.find(|answer| !answer.is_none()).is_some_and(|answer| answer.is_ignore())
    }
}

/// Git refuses such a path in a patch, in any case of letters.
fn has_git_part(path: &Path) -> bool {
    path.iter().any(|part: &OsStr| part.eq_ignore_ascii_case(".git"))
}
