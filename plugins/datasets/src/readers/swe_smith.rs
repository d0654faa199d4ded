//! Works out which repository a row of the dataset SWE-smith belongs to.

use prebake_api::{ColumnDeriver, Result};
use serde_json::{Map, Value};

/// Adds four columns:
///
/// - `profile` is SWE-smith's name for one repository at one commit, such as `owner__name.1a2b3c4d`.
/// - `mirror` is the copy of that repository which SWE-smith publishes, as `owner/name`.
/// - `published_lock` is the path of the profile's lock file in the repository SWE-bench/SWE-smith-envs. That file is
///   the output of `conda env export`, and lists the exact version of each package.
/// - `doctests` lists the tests of `FAIL_TO_PASS` that are doctests of Python modules. Their files are the project's own
///   code, so they cannot be hidden as other test files are.
pub struct SweSmith;

impl ColumnDeriver for SweSmith {
    fn name(&self) -> &'static str {
        "swe-smith"
    }

    fn inputs(&self) -> &'static [&'static str] {
        &["instance_id", "repo", "FAIL_TO_PASS"]
    }

    fn derive_columns(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>> {
        let text = |column: &str| columns.get(column).and_then(Value::as_str).unwrap_or_default();
        // An id is the profile, a dot, and the name of the bug.
        let (profile, _bug) = text("instance_id").rsplit_once('.').unwrap_or_default();
        let mirror = match text("repo") {
            "" => format!("swesmith/{profile}"),
            repo => repo.to_owned(),
        };
        let failing_tests = columns.get("FAIL_TO_PASS").and_then(Value::as_array).into_iter().flatten();
        let doctests = failing_tests.filter(|name| name.as_str().is_some_and(is_doctest)).cloned();
        Ok(Map::from_iter([
            ("doctests".into(), doctests.collect()),
            ("profile".into(), profile.into()),
            ("mirror".into(), mirror.into()),
            ("published_lock".into(), format!("env/{profile}/sweenv_{profile}.yml").into()),
        ]))
    }
}

/// Returns whether `name` is pytest's name for a doctest of a module, such as `pkg/a.py::pkg.a.function` or `a.py::a`.
fn is_doctest(name: &str) -> bool {
    let Some((path, test)) = name.split_once(".py::") else { return false };
    // A doctest is named after its module, and has neither a class nor parameters.
    let module = path.trim_end_matches("/__init__").rsplit('/').next().unwrap_or(path);
    !module.starts_with("test") && !test.contains([':', '[']) && test.split('.').any(|part| part == module)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_doctests_of_modules_count() {
        for name in ["src/pkg/a.py::pkg.a.C.f", "a.py::a", "pkg/__init__.py::pkg"] {
            assert!(is_doctest(name), "{name}");
        }
        for name in ["t/a.py::test_a", "t/a.py::a[1.a]", "t/a.py::C::a", "test_a.py::test_a", "a.rst::a.rst"]
        {
            assert!(!is_doctest(name), "{name}");
        }
    }
}
