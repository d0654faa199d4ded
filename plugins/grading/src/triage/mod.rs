//! Why a row did not pass, as far as its log tells, and what might repair it.

mod focus;
mod repairs;
mod signs;

use serde::Serialize;

pub use self::repairs::{Repair, Setup};
use crate::grade::Grade;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    MissingModule,
    DriftedDependency,
    WrongPython,
    CompilerError,
    MissingSystemTool,
    NeedsNetwork,
    MissingTest,
    Timeout,
    Repository,
    StalePatch,
    Vacuous,
    Flaky,
    Unsupported,
    Unknown,
}

impl Cause {
    pub fn label(self) -> &'static str {
        match self {
            Self::MissingModule => "missing module",
            Self::DriftedDependency => "drifted dependency",
            Self::WrongPython => "wrong Python",
            Self::CompilerError => "compiler error",
            Self::MissingSystemTool => "missing system tool",
            Self::NeedsNetwork => "needs network",
            Self::MissingTest => "missing test",
            Self::Timeout => "timeout",
            Self::Repository => "repository not fetched",
            Self::StalePatch => "patch does not apply",
            Self::Vacuous => "vacuous",
            Self::Flaky => "flaky",
            Self::Unsupported => "unsupported",
            Self::Unknown => "unknown",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub cause: Cause,
    /// The module, program or version that it is about, if one is named.
    pub subject: String,
    /// The lines that show it.
    pub evidence: Vec<String>,
}

impl Finding {
    /// `cause` is the row's own line, `log` its debug log, and `tests` how its listed tests fared with the fix.
    pub fn of(status: &str, cause: &str, log: &str, tests: Option<&Grade>) -> Self {
        let plain = |kind| Self { cause: kind, subject: String::new(), evidence: vec![cause.to_owned()] };
        match status {
            "timeout" => return plain(Cause::Timeout),
            "vacuous" => return plain(Cause::Vacuous),
            "flaky" => return plain(Cause::Flaky),
            "unsupported" => return signs::find(cause, log).unwrap_or_else(|| plain(Cause::Unsupported)),
            _ if cause.contains(" does not apply") => return plain(Cause::StalePatch),
            _ if cause.starts_with("fetch-repo") => return plain(Cause::Repository),
            _ => {}
        }
        let text = focus::of(log, tests);
        let none_failed = tests.is_some_and(|grade| {
            grade.unusable.is_none()
                && grade.fail_to_pass.failed.is_empty()
                && grade.pass_to_pass.failed.is_empty()
        });
        signs::find(&text, log).unwrap_or_else(|| {
            match none_failed && text.lines().all(|line| line.to_lowercase().contains("skipped")) {
                true => plain(Cause::MissingTest),
                false => Self {
                    evidence: [cause.to_owned()].into_iter().chain(signs::last_error(&text)).collect(),
                    ..plain(Cause::Unknown)
                },
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Cause::*;
    use super::*;

    #[test]
    fn each_kind_of_line_gives_its_cause_and_subject() {
        let cases = [
            ("E   ModuleNotFoundError: No module named 'yaml.nodes'", MissingModule, "yaml"),
            ("script.sh: line 1: pytest: command not found", MissingModule, "pytest"),
            ("SKIPPED [2] t.py:3: could not import 'scipy': No module named 'scipy'", MissingModule, "scipy"),
            ("E       fixture 'mocker' not found", MissingModule, "mocker"),
            ("ModuleNotFoundError: No module named 'jinja2.ext2'", DriftedDependency, "jinja2"),
            (
                "ImportError: cannot import name 'escape' from 'jinja2.utils' (/v/site-packages/jinja2/utils.py)",
                DriftedDependency,
                "jinja2",
            ),
            ("AttributeError: module 'numpy' has no attribute 'float'", DriftedDependency, "numpy"),
            (
                "/v/site-packages/jinja2/a.py:3: in f\nE   TypeError: f() got an unexpected keyword argument 'x'",
                DriftedDependency,
                "jinja2",
            ),
            (
                "ImportError: cannot import name 'Mapping' from 'collections' (/p/collections/__init__.py)",
                WrongPython,
                "",
            ),
            ("ModuleNotFoundError: No module named 'imp'", WrongPython, ""),
            ("ERROR: Package 'a' requires a different Python: 3.6.15 not in '>=3.8'", WrongPython, "3.8"),
            (
                "a.c:3:1: error: unknown type name 'x'\nerror: command 'gcc' failed with exit status 1",
                CompilerError,
                "",
            ),
            ("a.c:1:10: fatal error: ft2build.h: No such file or directory", CompilerError, "ft2build.h"),
            ("error: command 'gcc' failed: No such file or directory", MissingSystemTool, "gcc"),
            ("E   FileNotFoundError: [Errno 2] No such file or directory: 'dot'", MissingSystemTool, "dot"),
            ("E   socket.gaierror: [Errno -3] Temporary failure in name resolution", NeedsNetwork, ""),
            ("E   FileNotFoundError: [Errno 2] No such file or directory: 'data.csv'", Unknown, ""),
        ];
        for (line, cause, subject) in cases {
            let log =
                format!("===== install-deps (done)\npin jinja2==3.1.4\n===== evaluate (done)\n{line}\n");
            let found = Finding::of("failed", "why", &log, None);
            assert_eq!((found.cause, found.subject.as_str()), (cause, subject), "{line}");
            assert!(found.evidence.iter().any(|shown| line.contains(shown)), "{found:?}");
        }
    }

    #[test]
    fn a_patch_that_fails_while_fetching_is_a_stale_patch() {
        let cause_of = |line| Finding::of("setup_error", line, "", None).cause;
        assert_eq!(cause_of("fetch-repo: the patch does not apply: error: a.py"), StalePatch);
        assert_eq!(cause_of("fetch-repo: no such commit"), Repository);
    }

    #[test]
    fn the_errors_of_tests_that_are_not_listed_do_not_count() {
        let log = "===== evaluate (done)\n___ test_other ___\nE   OSError: Network is unreachable\n\
            ___ C.test_a[1] ___\nE   ModuleNotFoundError: No module named 'six'\n=== short test summary info ===\n";
        let mut grade = Grade::default();
        grade.pass_to_pass.missing.push("t.py::test_gone".into());
        assert_eq!(Finding::of("failed", "", log, Some(&grade)).cause, MissingTest);
        grade.pass_to_pass.failed.push("t.py::C::test_a[1]".into());
        assert_eq!(Finding::of("failed", "", log, Some(&grade)).subject, "six");
    }
}
