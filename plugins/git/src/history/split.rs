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

/// How the tests and the code of a language other than Python are told apart.
pub trait Layout {
    fn is_test(&self, path: &str) -> bool;

    fn is_code(&self, path: &str) -> bool;

    /// Returns the pattern of a block of tests, if the file at `path` can have such blocks beside its code.
    fn inline_tests(&self, path: &str) -> Option<&Regex>;
}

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
    /// The files of the fix that are code.
    pub code: Vec<&'a ChangedFile<'a>>,
    /// Whether the change adds to the tests that stand in the files of `code`.
    pub adds_inline_tests: bool,
}

impl<'a> Split<'a> {
    /// Sorts the files by `layout`, or else as those of a Python project.
    pub fn of(files: &'a [ChangedFile<'a>], layout: Option<&dyn Layout>) -> Self {
        let [test_file, test_folder, code_file, not_code] = &*PATTERNS;
        // A folder named `test` does hold tests if a changed test is directly in it.
        let folders = files.iter().filter(|file| test_file.is_match(file.path));
        let folders = folders.filter_map(|file| Path::new(file.path).parent());
        let folders: Vec<_> = folders.filter(|folder| folder.ends_with("test")).collect();
        let is_test = |path: &str| match layout {
            Some(layout) => layout.is_test(path),
            None => {
                let is_in_folder = folders.iter().any(|folder| Path::new(path).starts_with(folder));
                test_file.is_match(path) || test_folder.is_match(path) || is_in_folder
            }
        };
        let is_code = |path: &str| match layout {
            Some(layout) => layout.is_code(path),
            None => code_file.is_match(path),
        };
        let (tests, fix): (Vec<_>, Vec<_>) = files.iter().partition(|file| is_test(file.path));
        let code = fix.iter().copied().filter(|file| is_code(file.path) && !not_code.is_match(file.path));
        Self { code: code.collect(), tests, fix, adds_inline_tests: false }
    }

    pub fn reason_to_leave_out(&self, folders: &[String]) -> Option<Reason> {
        let is_in_folders =
            |file: &ChangedFile<'_>| folders.iter().any(|folder| Path::new(file.path).starts_with(folder));
        if self.code.is_empty() {
            Some(Reason::NoCode)
        } else if !folders.is_empty() && !self.code.iter().copied().any(is_in_folders) {
            Some(Reason::OutsidePaths)
        } else if self.adds_inline_tests {
            None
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
        let split = Split::of(&files, None);
        assert_eq!(Vec::from_iter(split.tests.iter().map(|file| file.path)), tests);
        assert_eq!(Vec::from_iter(split.code.iter().map(|file| file.path)), code);
    }
}
