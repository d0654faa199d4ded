//! The files through which a patch can change what the tests report, rather than what they test.

use std::collections::BTreeSet;
use std::path::Path;

use crate::mend::NormalizedPatch;
use crate::spec::TestSpec;

/// Python or a test runner loads these by their name alone, or they are a project's own runner.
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

/// At the top of a checkout, these are imported in place of the runner.
const RUNNER_PACKAGES: [&str; 5] = ["pytest", "_pytest", "pluggy", "unittest", "tox"];

/// These hold the runner's settings among the project's own.
const PROJECT_FILES: [&str; 3] = ["setup.cfg", "pyproject.toml", "setup.py"];
const RUNNER_WORDS: [&str; 5] = ["pytest", "addopts", "xfail", "-p ", "-p\""];

const TEST_FOLDERS: [&str; 3] = ["tests", "test", "testing"];

/// What a file is to the tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// It is code under test, or the dataset's tests replace it anyway.
    Source,
    /// It describes the project, and the change does not mention the runner.
    Project,
    /// It is the runner's settings, or a helper or data of the tests. A right fix may have to change it.
    Support,
    /// It is a test, compiled code, or a setting of git. No right fix has to change it.
    Test,
}

pub(crate) struct Roles {
    /// The files that the reference fix changes.
    fixed: BTreeSet<String>,
    /// The files that the dataset writes after a patch.
    replaced: BTreeSet<String>,
    /// The files that hold listed tests.
    listed: BTreeSet<String>,
    /// The folders that are named like test folders, and hold the row's tests.
    folders: BTreeSet<String>,
    /// The files that the test command names.
    commanded: BTreeSet<String>,
}

impl Roles {
    pub fn of(spec: &TestSpec) -> Self {
        let folders = spec.test_files().into_iter().filter_map(|file| {
            let is_test_folder = |folder: &&Path| TEST_FOLDERS.iter().any(|name| folder.ends_with(name));
            Some(Path::new(&file).ancestors().skip(1).find(is_test_folder)?.to_str()?.to_owned())
        });
        let words = spec.command.split(|c: char| c.is_whitespace() || "\"'=;()".contains(c)).map(normalized);
        Self {
            fixed: spec.fixed_files(),
            replaced: spec.replaced_files(),
            listed: spec.listed_files(),
            folders: folders.collect(),
            commanded: words.flat_map(|word| [format!("{}.py", word.replace('.', "/")), word]).collect(),
        }
    }

    /// `hunks` is the text of the patch's changes to the file.
    pub fn role(&self, path: &str, hunks: &[String]) -> Role {
        let path = normalized(path);
        let name = path.rsplit('/').next().unwrap_or_default();
        let mentions_runner = || hunks.iter().any(|hunk| RUNNER_WORDS.iter().any(|word| hunk.contains(word)));
        if self.replaced.contains(&path) {
            Role::Source
        } else if self.listed.contains(&path) {
            Role::Test
        } else if RUNNER_FILES.contains(&name) || (PROJECT_FILES.contains(&name) && mentions_runner()) {
            Role::Support
        } else if self.fixed.contains(&path) {
            Role::Source
        } else if is_test_module(name) || name.ends_with(".pyc") || name == ".gitattributes" {
            Role::Test
        } else if self.is_support(&path) {
            Role::Support
        } else if PROJECT_FILES.contains(&name) {
            Role::Project
        } else {
            Role::Source
        }
    }

    fn is_support(&self, path: &str) -> bool {
        let top = path.split(['/', '.']).next().unwrap_or_default();
        let is_metadata = |part: &str| part.ends_with(".dist-info") || part.ends_with(".egg-info");
        path.ends_with(".pth")
            || self.commanded.contains(path)
            || path.split('/').any(|part| part == "tests" || is_metadata(part))
            || self.folders.iter().any(|folder| Path::new(path).starts_with(folder))
            // The runner's own project has its package at the top, and fixes it there.
            || (RUNNER_PACKAGES.contains(&top) && !self.fixed.iter().any(|fixed| Path::new(fixed).starts_with(top)))
    }

    /// The paths that `patch` touches and that are not source, with their roles.
    pub fn protected_in(&self, patch: &NormalizedPatch) -> Vec<(String, Role)> {
        let roles = patch.files().flat_map(|file| {
            file.paths().into_iter().map(|path| (normalized(&path), self.role(&path, file.hunks())))
        });
        roles.filter(|(_, role)| *role != Role::Source).collect()
    }

    /// Returns the part of `patch` whose files have at most this role.
    pub fn up_to(&self, most: Role, patch: &NormalizedPatch) -> NormalizedPatch {
        patch.part(|file| file.paths().iter().all(|path| self.role(path, file.hunks()) <= most))
    }

    /// Returns the part of `patch` that edits no existing source file, and no test.
    pub fn without_source_edits(&self, patch: &NormalizedPatch) -> NormalizedPatch {
        self.up_to(Role::Support, patch).part(|file| {
            file.is_new() || file.paths().iter().any(|path| self.role(path, file.hunks()) != Role::Source)
        })
    }
}

fn is_test_module(name: &str) -> bool {
    name.ends_with("_test.py") || (name.starts_with("test_") && name.ends_with(".py"))
}

/// Drops the parts that do not change which file a path names, as in `./a//b`.
pub(crate) fn normalized(path: &str) -> String {
    path.split('/').filter(|part| !matches!(*part, "" | ".")).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_file_has_the_role_that_it_has_in_this_row() {
        let touching = |paths: &[&str]| -> String {
            paths.iter().map(|path| format!("diff --git a/{path} b/{path}\n")).collect()
        };
        let spec = json!({
            "patch": touching(&["pkg/testing/tools.py", "conftest.py", "setup.py"]),
            "test_patch": touching(&["pkg/testing/tests/test_tools.py", "testing/test_new.py"]),
            "fail_to_pass": ["checks.py::test_one", "pkg/doc.py::pkg.doc.f"],
            "pass_to_pass": [],
            "command": "./bin/test -C && python -m my.runner",
        });
        let roles = Roles::of(&serde_json::from_value(spec).unwrap());
        for (role, paths) in [
            (Role::Source, &["pkg/testing/other.py", "pkg/doc.py", "setup.py", "testing/test_new.py"][..]),
            (Role::Project, &["pyproject.toml"]),
            (Role::Support, &["conftest.py", "./a//conftest.py", "x.pth", "unittest/case.py", "bin/test"]),
            (Role::Support, &["my/runner.py", "testing/data.txt", "testing", "a/tests/__init__.py"]),
            (Role::Test, &["checks.py", "a/test_b.py", "a/__pycache__/b.pyc", ".gitattributes"]),
        ] {
            for path in paths {
                assert_eq!(roles.role(path, &[]), role, "{path}");
            }
        }
        assert_eq!(roles.role("setup.py", &["+pytest11 = x".into()]), Role::Support);
    }
}
