//! Sorts the files of a change into the tests and the fix, by their paths.

use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;

use super::Reason;

/// A file with such a name is a test, or a fixture of tests, wherever it is.
const TEST_FILE: &str = r"(^|/)((unit)?test_[^/]*|tests?|conftest|[^/]*_tests?)\.py$";

/// Everything in such a folder belongs to the tests. A package's own folder `test` or `testing` does not match, since it
/// usually holds helpers that the package offers to its users.
const TEST_FOLDER: &str = r"^(test|testing)/|(^|/)(tests|[a-z0-9]+_tests|tests_[a-z0-9]+|test_?data)/";

const CODE_FILE: &str = r"\.(py|pyx|pxd|c|cc|cpp|h|hpp|rs)$";

/// These files have the endings of code, but the tests do not run them.
const NOT_CODE: &str = r"^(setup\.py|noxfile\.py|(docs?|examples?|benchmarks?|\.github)/.*)$";

static PATTERNS: LazyLock<[Regex; 4]> = LazyLock::new(|| {
    [TEST_FILE, TEST_FOLDER, CODE_FILE, NOT_CODE].map(|pattern| Regex::new(pattern).expect("a valid pattern"))
});

pub(super) struct ChangedFile<'a> {
    pub path: &'a str,
    /// The number of added and removed lines.
    pub lines: u64,
    /// Whether the change adds a line to the file. It is true for any binary file.
    has_additions: bool,
}

impl<'a> ChangedFile<'a> {
    /// Reads `ADDED<TAB>REMOVED<TAB>PATH`. For a binary file, git writes `-` for both counts.
    pub fn from_numstat(entry: &'a str) -> Option<Self> {
        let (added, rest) = entry.split_once('\t')?;
        let (removed, path) = rest.split_once('\t')?;
        let lines = [added, removed].iter().filter_map(|count| count.parse::<u64>().ok()).sum();
        Some(Self { path, lines, has_additions: added != "0" })
    }
}

pub(super) struct Split<'a> {
    pub tests: Vec<&'a ChangedFile<'a>>,
    /// All other files, with the documents and settings.
    pub fix: Vec<&'a ChangedFile<'a>>,
}

impl<'a> Split<'a> {
    pub fn of(files: &'a [ChangedFile<'a>]) -> Self {
        let [test_file, test_folder, ..] = &*PATTERNS;
        // A folder named `test` does hold tests if a changed test is directly in it.
        let folders = files.iter().filter(|file| test_file.is_match(file.path));
        let folders = folders.filter_map(|file| Path::new(file.path).parent());
        let folders: Vec<_> = folders.filter(|folder| folder.ends_with("test")).collect();
        let (tests, fix) = files.iter().partition(|ChangedFile { path, .. }| {
            let is_in_folder = folders.iter().any(|folder| Path::new(path).starts_with(folder));
            test_file.is_match(path) || test_folder.is_match(path) || is_in_folder
        });
        Self { tests, fix }
    }

    /// Returns the files of the fix that are code.
    pub fn code(&self) -> impl Iterator<Item = &'a ChangedFile<'a>> {
        let [.., code_file, not_code] = &*PATTERNS;
        self.fix.iter().copied().filter(|file| code_file.is_match(file.path) && !not_code.is_match(file.path))
    }

    pub fn reason_to_leave_out(&self, folders: &[String]) -> Option<Reason> {
        let is_in_folders =
            |file: &ChangedFile<'_>| folders.iter().any(|folder| Path::new(file.path).starts_with(folder));
        if self.code().next().is_none() {
            Some(Reason::NoCode)
        } else if !folders.is_empty() && !self.code().any(is_in_folders) {
            Some(Reason::OutsidePaths)
        } else if self.tests.is_empty() {
            Some(Reason::NoTests)
        } else if !self.tests.iter().any(|file| file.has_additions) {
            Some(Reason::OnlyRemovesTests)
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn helpers_that_a_package_offers_are_code() {
        let tests = [
            "tests/data/a.txt",
            "a/tests/b.py",
            "test_a.py",
            "a/conftest.py",
            "b/test/test_c.py",
            "b/test/d",
        ];
        let code = ["a/testing.py", "a/testing/tools.py", "a/test/client.py", "a/latest.py", "a/fast.c"];
        let others = ["README.md", "setup.py", "docs/conf.py"];
        let paths = tests.iter().chain(&code).chain(&others);
        let files: Vec<_> = paths.map(|path| ChangedFile { path, lines: 1, has_additions: true }).collect();
        let split = Split::of(&files);
        assert_eq!(Vec::from_iter(split.tests.iter().map(|file| file.path)), tests);
        assert_eq!(Vec::from_iter(split.code().map(|file| file.path)), code);
    }
}
