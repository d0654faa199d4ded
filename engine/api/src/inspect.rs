//! The data that `prebake triage` and `prebake cache du` exchange with pipeline steps. With these types, the commands
//! need not know any step's parameters or files. `triage` explains and repairs failed rows (tasks), and `cache du`
//! reports disk usage.

use std::collections::BTreeMap;
use std::path::Path;

use crate::Layer;

/// What one pipeline step knows about the row (task) that it runs for. A step fills in what it knows, and leaves the
/// rest empty.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RowFacts {
    /// The version of the language's interpreter that the step asks for.
    pub interpreter_version: Option<String>,
    /// The name of the project that the task is about.
    pub project_name: Option<String>,
    /// When the task's commit was made, in seconds since 1970.
    pub commit_time: Option<u64>,
    /// The versions of the packages that the step installed, by name. A name is in lower case, and each `_` or `.` in
    /// it is replaced by `-`.
    pub packages: BTreeMap<String, String>,
    /// The folders of the project that are empty, because their source could not be fetched.
    pub unfetched_folders: Vec<String>,
}

impl RowFacts {
    /// Adds what a later step of the row knows. Package versions from `later` replace those in `self`, and lists are
    /// joined. Each other field is taken from `later` only if it is `None` in `self`.
    pub fn add(&mut self, later: Self) {
        self.interpreter_version = self.interpreter_version.take().or(later.interpreter_version);
        self.project_name = self.project_name.take().or(later.project_name);
        self.commit_time = self.commit_time.or(later.commit_time);
        self.packages.extend(later.packages);
        self.unfetched_folders.extend(later.unfetched_folders);
    }
}

/// A change to a row's interpreter and packages that may make the row pass. It cannot touch the row's tests.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Repair {
    /// The version of the language's interpreter to use instead.
    pub interpreter_version: Option<String>,
    /// A date. Package versions that were released after this date are not installed. Setting this also turns off the
    /// row's lock (its saved list of exact package versions), because the lock would overrule the date.
    pub cutoff: Option<String>,
    /// Packages to add with the language's package manager, such as pip, each with an optional range of versions.
    pub packages: Vec<String>,
    /// Programs and native libraries to add.
    pub system_packages: Vec<String>,
    /// Packages that the language's package manager must not install.
    pub excluded_packages: Vec<String>,
}

/// One file of a tree in the store. A tree is a named folder that a step built, and the store is the cache that keeps
/// trees.
pub struct StoredFile<'a> {
    /// The name of the tree.
    pub tree: &'a str,
    /// The layer (the folder of one step's changes to the tree) that holds the file, or `None` if the tree is a folder
    /// of the host.
    pub layer: Option<&'a Layer>,
    /// The path within the tree.
    pub path: &'a Path,
}
