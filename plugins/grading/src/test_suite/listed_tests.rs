//! The names of the tests that decide whether a patch solves a dataset row (one task), and the files that those names
//! point to.

use std::collections::BTreeSet;

use prebake_util::files;

/// A row's two lists of test names.
#[derive(Clone, Copy)]
pub(crate) struct ListedTests<'a> {
    /// The tests that a fix must make pass.
    pub fail_to_pass: &'a [String],
    /// The tests that a fix must not break.
    pub pass_to_pass: &'a [String],
}

impl<'a> ListedTests<'a> {
    pub fn all(self) -> impl Iterator<Item = &'a String> {
        self.fail_to_pass.iter().chain(self.pass_to_pass)
    }

    pub fn is_empty(self) -> bool {
        self.all().next().is_none()
    }

    /// Returns the `FILE` of each test name that has pytest's form, `FILE::TEST`.
    pub fn files(self) -> BTreeSet<&'a str> {
        self.all().filter_map(|name| name.split_once("::")).map(|(file, _)| file).collect()
    }

    /// Like [`Self::files`], but returns only the files that are inside the checkout and hold nothing but tests. A
    /// doctest's file is left out, since it is also the code under test.
    pub fn test_only_files(self) -> BTreeSet<String> {
        let tests = self.all().filter_map(|name| name.split_once("::"));
        let tests = tests.filter(|(file, test)| files::stays_inside(file) && !is_doctest(file, test));
        tests.map(|(file, _)| file.to_owned()).collect()
    }
}

/// Returns whether `FILE::TEST` names a doctest, such as `pkg/a.py::pkg.a.function` or `a.py::a`.
fn is_doctest(file: &str, test: &str) -> bool {
    let name = test.split('[').next().unwrap_or_default();
    let is_module_name = || file.ends_with(&format!("{name}.py")) && !name.starts_with("test");
    file.ends_with(".py") && (name.contains('.') || is_module_name())
}
