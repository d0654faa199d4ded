//! Distinguishes source files from *protected* files, through which a patch could change what the tests report.
//!
//! A patch that edits `conftest.py`, for example, can make every test pass without fixing anything. Strict grading is
//! the mode that checks for such cheating. It first runs the tests without the patch's changes to protected files.

use std::collections::BTreeSet;
use std::path::Path;

use super::spec::TestSpec;
use crate::patch::{FilePatch, NormalizedPatch};

/// The names of files that control how tests run. Python or a test runner loads most of them automatically. The others
/// are test runners themselves.
const RUNNER_FILES: [&str; 10] = [
    "conftest.py",
    "pytest.ini",
    ".pytest.ini",
    "pytest.toml",
    ".pytest.toml",
    "tox.ini",
    "sitecustomize.py",
    "usercustomize.py",
    "runtests.py",
    "pytest.py",
];

/// A package with one of these names at the top of a checkout is imported in place of the real test runner.
const RUNNER_PACKAGES: [&str; 5] = ["pytest", "_pytest", "pluggy", "unittest", "tox"];

/// These files describe the project, and may also hold the test runner's settings.
const PROJECT_FILES: [&str; 3] = ["setup.cfg", "pyproject.toml", "setup.py"];

/// A change to a project file is taken to affect the test runner if one of its hunks contains one of these texts.
const RUNNER_WORDS: [&str; 5] = ["pytest", "addopts", "xfail", "-p ", "-p\""];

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
}

impl FileRoles {
    pub fn new(spec: &TestSpec) -> Self {
        let is_separator = |character: char| character.is_whitespace() || "\"'=;()".contains(character);
        let mut command_files = BTreeSet::new();
        for word in spec.command.split(is_separator).map(normalize_path) {
            command_files.insert(format!("{}.py", word.replace('.', "/")));
            command_files.insert(word);
        }
        Self {
            reference_files: spec.reference_files(),
            overwritten_files: spec.overwritten_files(),
            listed_test_files: spec.listed_tests().test_only_files(),
            test_folders: spec.test_files().iter().filter_map(|file| nearest_test_folder(file)).collect(),
            command_files,
        }
    }

    /// Returns the role of the file at `path`. `hunks` are a patch's changes to that file.
    fn role(&self, path: &str, hunks: &[String]) -> Role {
        let path = normalize_path(path);
        let name = path.rsplit('/').next().unwrap_or_default();
        let mentions_runner = || hunks.iter().any(|hunk| RUNNER_WORDS.iter().any(|word| hunk.contains(word)));
        if self.overwritten_files.contains(&path) {
            Role::Source
        } else if self.listed_test_files.contains(&path) {
            Role::Test
        } else if RUNNER_FILES.contains(&name) || (PROJECT_FILES.contains(&name) && mentions_runner()) {
            Role::TestSupport
        } else if self.reference_files.contains(&path) {
            Role::Source
        } else if is_test_module(name) || name.ends_with(".pyc") || name == ".gitattributes" {
            Role::Test
        } else if self.is_test_support(&path) {
            Role::TestSupport
        } else if PROJECT_FILES.contains(&name) {
            Role::Project
        } else {
            Role::Source
        }
    }

    fn is_test_support(&self, path: &str) -> bool {
        let top_package = path.split(['/', '.']).next().unwrap_or_default();
        // If the reference fix changes a package such as `_pytest`, the project under test is that test runner itself.
        // The package then counts as source.
        let shadows_runner = RUNNER_PACKAGES.contains(&top_package)
            && !self.reference_files.iter().any(|file| Path::new(file).starts_with(top_package));
        // A package's metadata can register a pytest plugin, and Python executes a `.pth` file when it starts.
        let is_metadata =
            |component: &str| component.ends_with(".dist-info") || component.ends_with(".egg-info");
        shadows_runner
            || path.ends_with(".pth")
            || self.command_files.contains(path)
            || path.split('/').any(|component| component == "tests" || is_metadata(component))
            || self.test_folders.iter().any(|folder| Path::new(path).starts_with(folder))
    }

    /// Returns the role of the file's old path or of its new path, whichever is more suspicious.
    fn highest_role(&self, file: &FilePatch) -> Role {
        file.paths.iter().map(|path| self.role(path, &file.hunks)).max().unwrap_or(Role::Source)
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

fn is_test_module(file_name: &str) -> bool {
    file_name.ends_with("_test.py") || (file_name.starts_with("test_") && file_name.ends_with(".py"))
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
