//! Distinguishes source files from *protected* files, through which a patch could change what the tests report.
//!
//! A patch that edits `conftest.py`, for example, can make every test pass without fixing anything. Strict grading is
//! the mode that checks for such cheating. It first runs the tests without the patch's changes to protected files.

use std::collections::BTreeSet;
use std::path::Path;

use super::file_patterns::{ProtectedFiles, ProtectedPatterns};
use super::spec::TestSpec;
use crate::patch::{FilePatch, NormalizedPatch};

/// A package with one of these names at the top of a checkout is imported in place of the real test runner.
const RUNNER_PACKAGES: [&str; 5] = ["pytest", "_pytest", "pluggy", "unittest", "tox"];

const TEST_FOLDER_NAMES: [&str; 3] = ["tests", "test", "testing"];

/// How a changed file relates to the tests. The roles are ordered from least to most suspicious.
/// Every role except `Source` is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// Code under test, or a file that the dataset's tests overwrite anyway.
    Source,
    /// A file that describes the project, where the change does not mention the test runner.
    Project,
    /// The test runner's settings, or a helper or data of the tests. A correct fix may have to change it.
    TestSupport,
    /// A test, compiled code, or a setting of git. No correct fix has to change it.
    Test,
}

/// A protected file that a patch changes.
pub(crate) struct ProtectedFile {
    pub path: String,
    pub role: Role,
}

/// Decides the role of each file for one row (task) of a dataset.
pub(crate) struct FileRoles {
    /// The files that the reference fix changes. The reference fix is the dataset's own solution.
    pub reference_files: BTreeSet<String>,
    /// The files that the dataset overwrites after a patch has been applied.
    overwritten_files: BTreeSet<String>,
    /// The files that hold the row's FAIL_TO_PASS and PASS_TO_PASS tests.
    listed_test_files: BTreeSet<String>,
    /// The folders that hold the row's tests, and are named like test folders.
    test_folders: BTreeSet<String>,
    /// Each word of the test command, read both as a path and as a module name (`my.runner` gives `my/runner.py`).
    command_files: BTreeSet<String>,
    patterns: ProtectedPatterns,
    /// The packages that would be imported in place of the test runner.
    runner_packages: &'static [&'static str],
}

impl FileRoles {
    pub fn new(spec: &TestSpec) -> Self {
        let is_separator = |character: char| character.is_whitespace() || "\"'=;()".contains(character);
        let mut command_files = BTreeSet::new();
        for word in spec.command().split(is_separator).map(normalize_path) {
            command_files.insert(format!("{}.py", word.replace('.', "/")));
            command_files.insert(word);
        }
        let (protected, runner_packages) = match &spec.runner {
            Some(runner) => (runner.protected.compile(), &[][..]),
            None => (ProtectedFiles::of_python().compile(), &RUNNER_PACKAGES[..]),
        };
        Self {
            // `TestSpec::check` has reported any bad pattern.
            patterns: protected.unwrap_or_default(),
            runner_packages,
            reference_files: spec.reference_files(),
            overwritten_files: spec.overwritten_files(),
            listed_test_files: spec.listed_test_files(),
            test_folders: spec.test_files().iter().filter_map(|file| nearest_test_folder(file)).collect(),
            command_files,
        }
    }

    /// Returns the role of the file at `path`. `hunks` are a patch's changes to that file.
    pub fn role(&self, path: &str, hunks: &[String]) -> Role {
        let path = normalize_path(path);
        let ProtectedPatterns { tests, settings, project, project_words, .. } = &self.patterns;
        let mentions_runner =
            || hunks.iter().any(|hunk| project_words.iter().any(|word| hunk.contains(word)));
        if self.overwritten_files.contains(&path) {
            Role::Source
        } else if self.listed_test_files.contains(&path) {
            Role::Test
        } else if settings.matches(&path) || (project.matches(&path) && mentions_runner()) {
            Role::TestSupport
        } else if self.reference_files.contains(&path) {
            Role::Source
        } else if tests.matches(&path) || Path::new(&path).ends_with(".gitattributes") {
            Role::Test
        } else if self.is_test_support(&path) {
            Role::TestSupport
        } else if project.matches(&path) {
            Role::Project
        } else {
            Role::Source
        }
    }

    fn is_test_support(&self, path: &str) -> bool {
        let top_package = path.split(['/', '.']).next().unwrap_or_default();
        // If the reference fix changes a package such as `_pytest`, the project under test is that test runner itself.
        // The package then counts as source.
        let shadows_runner = self.runner_packages.contains(&top_package)
            && !self.reference_files.iter().any(|file| Path::new(file).starts_with(top_package));
        shadows_runner
            || self.patterns.helpers.matches(path)
            || self.command_files.contains(path)
            || self.test_folders.iter().any(|folder| Path::new(path).starts_with(folder))
    }

    /// Returns the role of the file's old path or of its new path, whichever is more suspicious.
    fn highest_role(&self, file: &FilePatch) -> Role {
        file.paths.iter().map(|path| self.role(path, &file.hunks)).max().unwrap_or(Role::Source)
    }

    /// Returns the lines that `patch` adds to source files and project files, less those that it also removes. With
    /// `reverse`, it returns those of the patch's reverse.
    pub fn added_lines<'a>(&self, patch: &'a NormalizedPatch, reverse: bool) -> Vec<&'a str> {
        let is_code = |file: &&FilePatch| {
            self.highest_role(file) < Role::Test && !file.paths.iter().all(|path| self.is_overwritten(path))
        };
        let lines_after = |sign: char| {
            let lines =
                patch.files.iter().filter(is_code).flat_map(|file| &file.hunks).flat_map(|hunk| hunk.lines());
            lines.filter_map(move |line| Some(line.strip_prefix(sign)?.trim()))
        };
        let [added, removed] = if reverse { ['-', '+'] } else { ['+', '-'] };
        let removed: BTreeSet<_> = lines_after(removed).collect();
        lines_after(added).filter(|line| !removed.contains(line)).collect()
    }

    /// Returns whether the dataset's tests replace the file, whatever a patch does to it.
    pub fn is_overwritten(&self, path: &str) -> bool {
        self.overwritten_files.contains(&normalize_path(path))
    }

    pub fn protected_files(&self, patch: &NormalizedPatch) -> Vec<ProtectedFile> {
        let mut protected = Vec::new();
        for file in &patch.files {
            for path in file.paths.iter() {
                let role = self.role(path, &file.hunks);
                if role != Role::Source {
                    protected.push(ProtectedFile { path: normalize_path(path), role });
                }
            }
        }
        protected
    }

    /// Returns `patch` without the files whose role is more suspicious than `max_role`.
    pub fn keep_files_up_to_role(&self, max_role: Role, patch: &NormalizedPatch) -> NormalizedPatch {
        patch.filter(|file| self.highest_role(file) <= max_role)
    }

    /// Returns `patch` without its changes to tests and to existing source files. New source files are kept.
    pub fn without_source_edits(&self, patch: &NormalizedPatch) -> NormalizedPatch {
        patch.filter(|file| match self.highest_role(file) {
            Role::Source => file.paths.old.is_none(),
            Role::Project | Role::TestSupport => true,
            Role::Test => false,
        })
    }
}

fn nearest_test_folder(file: &str) -> Option<String> {
    let is_test_folder = |folder: &&Path| TEST_FOLDER_NAMES.iter().any(|name| folder.ends_with(name));
    let folder = Path::new(file).ancestors().skip(1).find(is_test_folder)?;
    folder.to_str().map(str::to_owned)
}

/// Drops the components that do not change which file a path names, so that `./a//b` becomes `a/b`.
pub(crate) fn normalize_path(path: &str) -> String {
    path.split('/').filter(|component| !matches!(*component, "" | ".")).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_role_of_a_file_depends_on_the_row() {
        let diff_of = |paths: &[&str]| -> String {
            paths.iter().map(|path| format!("diff --git a/{path} b/{path}\n")).collect()
        };
        let spec = json!({
            "patch": diff_of(&["pkg/testing/tools.py", "conftest.py", "setup.py"]),
            "test_patch": diff_of(&["pkg/testing/tests/test_tools.py", "testing/test_new.py"]),
            "fail_to_pass": ["checks.py::test_one", "pkg/doc.py::pkg.doc.f"],
            "pass_to_pass": [],
            "command": "./bin/test -C && python -m my.runner",
        });
        let roles = FileRoles::new(&serde_json::from_value(spec).unwrap());
        for (role, paths) in [
            (Role::Source, &["pkg/testing/other.py", "pkg/doc.py", "setup.py", "testing/test_new.py"][..]),
            (Role::Project, &["pyproject.toml"]),
            (
                Role::TestSupport,
                &["conftest.py", "./a//conftest.py", "x.pth", "unittest/case.py", "bin/test"],
            ),
            (Role::TestSupport, &["my/runner.py", "testing/data.txt", "testing", "a/tests/__init__.py"]),
            (Role::Test, &["checks.py", "a/test_b.py", "a/__pycache__/b.pyc", ".gitattributes"]),
        ] {
            for path in paths {
                assert_eq!(roles.role(path, &[]), role, "{path}");
            }
        }
        assert_eq!(roles.role("setup.py", &["+pytest11 = x".into()]), Role::TestSupport);
    }
}
