//! Patterns for the files through which a patch could change what the tests report.

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use prebake_api::{Explain, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A list of patterns in the format of `.gitignore`, such as `conftest.py`, `*.pth` or `tests/`.
pub struct FilePatterns(Gitignore);

impl FilePatterns {
    pub fn new(patterns: &[String]) -> Result<Self> {
        let mut builder = GitignoreBuilder::new(".");
        for pattern in patterns {
            builder.add_line(None, pattern).explain(format_args!("bad pattern {pattern:?}"))?;
        }
        Ok(Self(builder.build()?))
    }

    /// Returns whether a pattern matches the file at the relative `path`, or a folder above it.
    pub fn matches(&self, path: &str) -> bool {
        let is_folder = false;
        !path.starts_with('/') && self.0.matched_path_or_any_parents(path, is_folder).is_ignore()
    }
}

impl Default for FilePatterns {
    fn default() -> Self {
        Self(Gitignore::empty())
    }
}

/// The protected files of one runner. Each list but the last holds patterns of `.gitignore`.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ProtectedFiles {
    /// Tests and compiled code. A patch's changes to them are always left out.
    tests: Vec<String>,
    /// The files that control how tests run.
    settings: Vec<String>,
    /// The helpers and the data of the tests, unless the row's own fix changes them.
    helpers: Vec<String>,
    /// The files that describe the project, and may also hold the runner's settings.
    project: Vec<String>,
    /// A change to a file of `project` counts as one to `settings` if it is at or near one of these texts.
    project_words: Vec<String>,
}

/// [`ProtectedFiles`], ready for matching.
#[derive(Default)]
pub(super) struct ProtectedPatterns {
    pub tests: FilePatterns,
    pub settings: FilePatterns,
    pub helpers: FilePatterns,
    pub project: FilePatterns,
    pub project_words: Vec<String>,
}

impl ProtectedFiles {
    /// Returns the protected files of pytest, unittest and the runners of django and sympy.
    pub(super) fn of_python() -> Self {
        let list = |words: &str| words.split(' ').map(str::to_owned).collect();
        Self {
            tests: list("test_*.py *_test.py *.pyc"),
            // Python or a test runner loads most of these automatically. The others are test runners themselves.
            settings: list(
                "conftest.py pytest.ini .pytest.ini pytest.toml .pytest.toml tox.ini sitecustomize.py \
                usercustomize.py runtests.py pytest.py",
            ),
            // A package's metadata can register a pytest plugin, and Python executes a `.pth` file when it starts.
            helpers: list("tests *.pth *.dist-info *.egg-info"),
            project: list("setup.cfg pyproject.toml setup.py"),
            project_words: ["pytest", "addopts", "xfail", "-p ", "-p\""].map(String::from).into(),
        }
    }

    pub(super) fn compile(&self) -> Result<ProtectedPatterns> {
        Ok(ProtectedPatterns {
            tests: FilePatterns::new(&self.tests)?,
            settings: FilePatterns::new(&self.settings)?,
            helpers: FilePatterns::new(&self.helpers)?,
            project: FilePatterns::new(&self.project)?,
            project_words: self.project_words.clone(),
        })
    }
}
