//! What commands such as `triage` and `cache du` ask a step, so that they need not know its parameters or its trees.

use std::collections::BTreeMap;
use std::path::Path;

use crate::Layer;

/// What one step knows about its row. A step fills in what it knows, and leaves the rest empty.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Facts {
    /// The version of the language's interpreter that the step asks for.
    pub interpreter_version: Option<String>,
    /// The name of the project that the task is about.
    pub project_name: Option<String>,
    /// When the task's commit was made, in seconds since 1970.
    pub commit_time: Option<u64>,
    /// The versions of the packages that the step installed, by name. A name is in lower case, with `-` for `_` and `.`.
    pub packages: BTreeMap<String, String>,
}

/// A change to a row's interpreter and packages that may make the row pass. It cannot touch the row's tests.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Repair {
    pub interpreter_version: Option<String>,
    /// A date after which no release is taken. It also turns the row's locks off, since they would overrule it.
    pub cutoff: Option<String>,
    /// Packages of the language to add, each with an optional range of versions.
    pub packages: Vec<String>,
    /// Programs and native libraries to add.
    pub system_packages: Vec<String>,
    /// Packages of the language to leave out.
    pub excluded_packages: Vec<String>,
}

/// One file of a stored tree.
pub struct StoredFile<'a> {
    /// The name of the tree.
    pub tree: &'a str,
    /// The layer that holds the file, or `None` if the tree is a folder of the host.
    pub layer: Option<&'a Layer>,
    /// The path within the tree.
    pub path: &'a Path,
}
