//! Chooses the arguments of the test command.
//!
//! A dataset lists the tests that decide whether a patch is correct (the *listed tests*). Its `test_patch` is the diff
//! that adds or changes them. Tests are usually chosen by file, because datasets truncate some test names, and a test
//! runner rejects a truncated name.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use prebake_api::Result;
use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::listed_tests::ListedTests;
use super::runner::Runner;
use crate::patch;
use crate::text::regex;

/// The endings by which SWE-bench tells data files from test files. `csv` has no dot because it has none in SWE-bench.
const DATA_FILE_ENDINGS: [&str; 11] =
    [".json", ".png", "csv", ".txt", ".md", ".jpg", ".jpeg", ".pkl", ".yml", ".yaml", ".toml"];

/// Which arguments the test command gets.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Select {
    /// The test files that `test_patch` changes. If there are none, the files of the listed tests. A `runner`
    /// has its own rule.
    #[default]
    TestFiles,
    /// All files that `test_patch` changes, except data files. SWE-bench chooses these.
    PatchFiles,
    /// The same files as `patch-files`, as module names for django's runner: `tests/a/test_b.py` becomes `a.test_b`.
    PatchModules,
    /// One expression for `pytest -k`, made of the last part of each listed test's name.
    ListedNames,
    /// No arguments, so that the command runs the whole suite.
    None,
}

impl Select {
    pub fn arguments(
        self,
        test_patch: &str,
        listed: ListedTests<'_>,
        runner: Option<&Runner>,
    ) -> Result<Vec<String>> {
        let patched_files: Vec<_> =
            patch::changed_files(test_patch).into_iter().filter_map(|file| file.new).collect();
        let is_data_file = |path: &str| DATA_FILE_ENDINGS.iter().any(|ending| path.ends_with(ending));
        let code_files = patched_files.iter().filter(|path| !is_data_file(path));
        let mut arguments = match self {
            Self::TestFiles => match runner {
                Some(runner) => runner.arguments(&patched_files)?,
                None => test_files(&patched_files, listed),
            },
            Self::PatchFiles => code_files.cloned().collect(),
            Self::PatchModules => code_files.map(|path| django_module(path)).collect(),
            Self::ListedNames => {
                let names: BTreeSet<_> = listed.all().filter_map(|name| name.rsplit("::").next()).collect();
                vec![Vec::from_iter(names).join(" or ")]
            }
            Self::None => Vec::new(),
        };
        // The runner would take a name that starts with `-` for an option, and one that starts with `@` for a file of
        // options.
        for argument in arguments.iter_mut().filter(|argument| argument.starts_with(['-', '@'])) {
            argument.insert_str(0, "./");
        }
        Ok(arguments)
    }
}

/// Returns the files for [`Select::TestFiles`]. If the listed tests have names like `FILE::TEST`, only files from those
/// names are chosen. The patch's other files, such as helpers, could fail to import and so stop the whole run.
fn test_files(patched_files: &[String], listed: ListedTests<'_>) -> Vec<String> {
    if listed.is_empty() {
        // With no test file in the patch, the command gets no arguments and runs the whole suite.
        return patched_files.iter().filter(|path| has_name_of_test_file(path)).cloned().collect();
    }
    let listed_files = listed.files();
    if listed_files.is_empty() {
        return patched_files.iter().filter(|path| path.ends_with(".py")).cloned().collect();
    }
    let in_both: Vec<_> =
        patched_files.iter().filter(|path| listed_files.contains(path.as_str())).cloned().collect();
    if in_both.is_empty() { listed_files.into_iter().map(str::to_owned).collect() } else { in_both }
}

/// Returns whether `path` ends in a name such as `test_a.py`, `tests.py`, `a_test.py` or `unittest_a.py`.
fn has_name_of_test_file(path: &str) -> bool {
    static NAME: LazyLock<Regex> = LazyLock::new(|| regex(r"(^|/)((unit)?test[^/]*|[^/]*_tests?)\.py$"));
    NAME.is_match(path)
}

/// Turns `tests/a/test_b.py` into `a.test_b`.
fn django_module(path: &str) -> String {
    let path = path.strip_suffix(".py").unwrap_or(path);
    path.strip_prefix("tests/").unwrap_or(path).replace('/', ".")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arguments(select: Select, patched_files: &[&str], listed_names: &[&str]) -> Vec<String> {
        let test_patch: String =
            patched_files.iter().map(|path| format!("diff --git a/{path} b/{path}\n")).collect();
        let names: Vec<_> = listed_names.iter().map(|name| name.to_string()).collect();
        select.arguments(&test_patch, ListedTests { fail_to_pass: &names, pass_to_pass: &[] }, None).unwrap()
    }

    #[test]
    fn patched_test_files_are_chosen_or_else_the_files_of_the_listed_tests() {
        let names = ["t/a b.py::x[1::2]", "-c.py::y"];
        assert_eq!(arguments(Select::TestFiles, &["t/a b.py", "t/broken.py"], &names), ["t/a b.py"]);
        assert_eq!(
            arguments(Select::TestFiles, &["t/data.sql", "t/conftest.py"], &names),
            ["./-c.py", "t/a b.py"]
        );
        assert_eq!(arguments(Select::TestFiles, &["t/a.py", "t/data.sql"], &["test_x"]), ["t/a.py"]);
    }

    #[test]
    fn with_no_lists_only_files_that_are_named_like_tests_are_chosen() {
        let patched = ["t/conftest.py", "t/test_a.py", "t/test_data/helper.py", "b_test.py", "t/test.txt"];
        assert_eq!(arguments(Select::TestFiles, &patched, &[]), ["t/test_a.py", "b_test.py"]);
    }

    #[test]
    fn swe_bench_leaves_out_only_data_files() {
        let patched = ["tests/a/test_b.py", "tests/a/x.txt", "tests/a/index.rst"];
        assert_eq!(arguments(Select::PatchFiles, &patched, &[]), ["tests/a/test_b.py", "tests/a/index.rst"]);
        assert_eq!(arguments(Select::PatchModules, &patched[..2], &[]), ["a.test_b"]);
    }
}
