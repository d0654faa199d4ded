//! What a project's files say about its Python versions, its dependencies and its tests.
//!
//! A dependency is kept as a *line*, as in a requirements file: a requirement, `-r FILE`, `.[EXTRA]` or `--group NAME`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use regex::Regex;

use crate::requirements::package_name;

#[derive(Default)]
pub(super) struct Declarations {
    /// The project's name on the package index.
    pub name: Option<String>,
    /// Whether pip can install the project.
    pub is_package: bool,
    /// Lists of version specifiers. A Python is allowed if it meets one of them, or if there is none.
    pub allowed_pythons: Vec<String>,
    /// The minor versions of Python 3 that the project is tested on, or says that it supports.
    pub named_pythons: BTreeSet<u64>,
    /// The lines for running the project.
    pub runtime: Vec<String>,
    /// The lines of each extra and of each dependency group, by its normalized name.
    pub extras: BTreeMap<String, Vec<String>>,
    pub groups: BTreeMap<String, Vec<String>>,
    /// The lines that tox or `tests_require` installs for the tests.
    pub for_tests: Vec<String>,
    /// The lines that CI installs in the jobs that run tests.
    pub for_ci: Vec<String>,
    /// The commands of tox and of those jobs, each as its words.
    pub commands: Vec<Vec<String>>,
    /// The variables that tox sets for the tests.
    pub variables: BTreeMap<String, String>,
    /// The settings that pytest reads, by their names in lower case.
    pub pytest_settings: Option<BTreeMap<String, String>>,
}

impl Declarations {
    pub fn add_extra(&mut self, name: &str, lines: Vec<String>) {
        self.extras.entry(package_name(name)).or_default().extend(lines);
    }

    pub fn add_group(&mut self, name: &str, lines: Vec<String>) {
        self.groups.entry(package_name(name)).or_default().extend(lines);
    }

    /// Adds each version in `text` that is written like `3.9`.
    pub fn add_pythons(&mut self, text: &str) {
        static VERSION: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\b3\.(\d\d?)\b").expect("a valid pattern"));
        self.named_pythons
            .extend(VERSION.captures_iter(text).filter_map(|found| found[1].parse::<u64>().ok()));
    }

    /// Adds the commands of a shell script, one for each line or part between `&&`.
    pub fn add_commands(&mut self, script: &str) {
        let script = script.replace("\\\n", " ");
        self.commands.extend(script.lines().flat_map(|line| line.split("&&")).filter_map(shlex::split));
    }
}
