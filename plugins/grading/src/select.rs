//! The arguments of the test command. Tests are chosen by file: the names in the lists are not all real.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::grade::Expected;
use crate::patch;

/// What SWE-bench takes for no test file. One of them does lack its dot.
const DATA: [&str; 11] =
    [".json", ".png", "csv", ".txt", ".md", ".jpg", ".jpeg", ".pkl", ".yml", ".yaml", ".toml"];

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Select {
    /// The test files of `test_patch`, or else the files that the lists name.
    #[default]
    TestFiles,
    /// As SWE-bench does: all files of `test_patch` but data files.
    PatchFiles,
    /// The same as dotted names below `tests/`, for django's runner.
    PatchModules,
    /// One argument for `pytest -k`: the last parts of the listed names.
    ListedNames,
    /// No arguments, as for a whole suite.
    None,
}

impl Select {
    pub fn arguments(self, test_patch: &str, expected: Expected<'_>) -> Vec<String> {
        let patched: Vec<String> =
            patch::touched(test_patch).into_iter().filter_map(|file| file.new).collect();
        let code = patched.iter().filter(|path| !DATA.iter().any(|ending| path.ends_with(ending)));
        let chosen: Vec<String> = match self {
            Self::TestFiles => test_files(&patched, expected),
            Self::None => Vec::new(),
            Self::ListedNames => {
                let names: BTreeSet<_> = expected.all().filter_map(|name| name.rsplit("::").next()).collect();
                vec![Vec::from_iter(names).join(" or ")]
            }
            Self::PatchFiles => code.cloned().collect(),
            Self::PatchModules => {
                let modules = code.map(|path| path.strip_suffix(".py").unwrap_or(path));
                modules.map(|path| path.strip_prefix("tests/").unwrap_or(path).replace('/', ".")).collect()
            }
        };
        // Such a name would be taken for an option, or for a file of options.
        chosen
            .into_iter()
            .map(|path| if path.starts_with(['-', '@']) { format!("./{path}") } else { path })
            .collect()
    }
}

fn test_files(patched: &[String], expected: Expected<'_>) -> Vec<String> {
    let listed = expected.files();
    // A helper or a fixture that cannot be imported would stop the whole run, so listed files come first.
    let is_test = |path: &&String| {
        if patched.iter().any(|path| listed.contains(path.as_str())) {
            listed.contains(path.as_str())
        } else {
            listed.is_empty() && path.ends_with(".py")
        }
    };
    let chosen: Vec<String> = patched.iter().filter(is_test).cloned().collect();
    if chosen.is_empty() { listed.into_iter().map(str::to_owned).collect() } else { chosen }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arguments(select: Select, patched: &[&str], names: &[&str]) -> Vec<String> {
        let diff: String = patched.iter().map(|path| format!("diff --git a/{path} b/{path}\n")).collect();
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        select.arguments(&diff, Expected { fail_to_pass: &names, pass_to_pass: &[] })
    }

    #[test]
    fn the_patch_decides_unless_it_holds_no_test_file() {
        let names = ["t/a b.py::x[1::2]", "-c.py::y"];
        assert_eq!(arguments(Select::TestFiles, &["t/a b.py", "t/broken.py"], &names), ["t/a b.py"]);
        assert_eq!(
            arguments(Select::TestFiles, &["t/data.sql", "t/conftest.py"], &names),
            ["./-c.py", "t/a b.py"]
        );
        assert_eq!(arguments(Select::TestFiles, &["t/a.py", "t/data.sql"], &["test_x"]), ["t/a.py"]);
    }

    #[test]
    fn swe_bench_leaves_out_only_data_files() {
        let patched = ["tests/a/test_b.py", "tests/a/x.txt", "tests/a/index.rst"];
        assert_eq!(arguments(Select::PatchFiles, &patched, &[]), ["tests/a/test_b.py", "tests/a/index.rst"]);
        assert_eq!(arguments(Select::PatchModules, &patched[..2], &[]), ["a.test_b"]);
    }
}
