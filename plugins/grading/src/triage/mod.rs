//! Works out from a dataset row's log why the row did not pass, and suggests repairs to its environment.

mod log_excerpt;
mod packages;
mod patterns;
mod repairs;

use prebake_api::{Output, Problem, RowFacts, RowResult, Status};
use serde::Serialize;

pub use self::repairs::Repair;
use crate::results::TestResults;

/// The kind of fault that kept a row from passing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultKind {
    MissingModule,
    /// A dependency's newer release no longer fits the project's code.
    DriftedDependency,
    WrongPython,
    CompilerError,
    MissingSystemTool,
    NeedsNetwork,
    /// A test that the row lists was skipped or does not exist, and no listed test failed.
    MissingTest,
    Timeout,
    /// The repository or the commit could not be fetched.
    #[serde(rename = "repository")]
    SourceNotFetched,
    /// One of the dataset's patches does not apply to the commit.
    StalePatch,
    /// The tests that should fail without the fix pass without it.
    Vacuous,
    Flaky,
    Unsupported,
    Unknown,
}

impl FaultKind {
    /// Returns the words that are shown to the user.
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
            Self::SourceNotFetched => "repository not fetched",
            Self::StalePatch => "patch does not apply",
            Self::Vacuous => "vacuous",
            Self::Flaky => "flaky",
            Self::Unsupported => "unsupported",
            Self::Unknown => "unknown",
        }
    }
}

/// Why one row did not pass.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub cause: FaultKind,
    /// The module, program or version that the fault is about. It is empty if the log names none.
    pub subject: String,
    /// The lines that show the fault.
    pub evidence: Vec<String>,
    /// The installed version of the package that provides `subject`.
    installed_version: Option<String>,
}

impl Finding {
    /// Diagnoses a row from its result, its debug log and the `facts` about its packages. `test_results` come from
    /// running the row's FAIL_TO_PASS and PASS_TO_PASS tests with the dataset's own solution, if that run took place.
    pub fn diagnose(
        result: &RowResult,
        log: &str,
        test_results: Option<&TestResults>,
        facts: &RowFacts,
    ) -> Self {
        // Makes a finding whose only evidence is the one-line cause in the row's result.
        let plain_finding = |cause| Self {
            cause,
            subject: String::new(),
            evidence: vec![result.cause.clone()],
            installed_version: None,
        };
        match (&result.status, &result.problem) {
            (Status::Timeout, _) => return plain_finding(FaultKind::Timeout),
            (Status::Vacuous, _) => return plain_finding(FaultKind::Vacuous),
            (Status::Flaky, _) => return plain_finding(FaultKind::Flaky),
            (_, Some(Problem::UnsupportedInterpreter)) => return plain_finding(FaultKind::WrongPython),
            (_, Some(Problem::MissingPrograms(programs))) => {
                let subject = programs.first().cloned().unwrap_or_default();
                return Self { subject, ..plain_finding(FaultKind::MissingSystemTool) };
            }
            // If the pipeline's `refuse` step marked the row as unsupported, `result.cause` is the reason that the
            // pipeline's author gave. That reason may quote a tool's error.
            (Status::Unsupported, _) => {
                return patterns::diagnose(&result.cause, facts)
                    .unwrap_or(plain_finding(FaultKind::Unsupported));
            }
            (_, Some(Problem::DiffDoesNotApply)) => return plain_finding(FaultKind::StalePatch),
            (_, Some(Problem::SourceNotFetched)) => return plain_finding(FaultKind::SourceNotFetched),
            _ => {}
        }
        let excerpt = log_excerpt::lines_about_failure(log, test_results);
        if let Some(finding) = patterns::diagnose(&excerpt, facts) {
            return finding;
        }
        if result.status == Status::SetupError
            && result.problem.is_none()
            && let Some(cause) = patterns::fetch_or_patch_fault(&excerpt)
        {
            return plain_finding(cause);
        }
        let no_test_failed = test_results.is_some_and(|test_results| {
            test_results.is_usable() && test_results.lists().iter().all(|list| list.failed.is_empty())
        });
        if no_test_failed && excerpt.lines().all(|line| line.to_lowercase().contains("skipped")) {
            return plain_finding(FaultKind::MissingTest);
        }
        let mut finding = plain_finding(FaultKind::Unknown);
        let likeliest_error_line = Output { code: 1, text: excerpt }.cause();
        finding.evidence.extend(likeliest_error_line);
        finding
    }
}

#[cfg(test)]
mod tests {
    use super::FaultKind::*;
    use super::*;

    fn diagnose_failed_tests(log: &str, test_results: Option<&TestResults>) -> Finding {
        let mut facts = RowFacts::default();
        facts.packages.insert("jinja2".into(), "3.1.4".into());
        Finding::diagnose(&RowResult::new("a", Status::Failed, "why"), log, test_results, &facts)
    }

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
            let finding = diagnose_failed_tests(&format!("===== evaluate (done)\n{line}\n"), None);
            assert_eq!((finding.cause, finding.subject.as_str()), (cause, subject), "{line}");
            assert!(finding.evidence.iter().any(|evidence| line.contains(evidence)), "{finding:?}");
        }
    }

    #[test]
    fn a_failed_step_is_diagnosed_by_its_problem_or_else_by_the_output_of_git() {
        let cause_of = |problem, log| {
            let result = RowResult { problem, ..RowResult::new("a", Status::SetupError, "why") };
            Finding::diagnose(&result, log, None, &RowFacts::default()).cause
        };
        assert_eq!(cause_of(Some(Problem::DiffDoesNotApply), ""), StalePatch);
        assert_eq!(cause_of(Some(Problem::SourceNotFetched), ""), SourceNotFetched);
        assert_eq!(cause_of(Some(Problem::UnsupportedInterpreter), ""), WrongPython);
        assert_eq!(cause_of(Some(Problem::MissingPrograms(vec!["dot".into()])), ""), MissingSystemTool);
        assert_eq!(cause_of(None, "error: a.py: patch does not apply"), StalePatch);
        assert_eq!(cause_of(None, "fatal: remote error: upload-pack: not our ref 1234"), SourceNotFetched);
    }

    #[test]
    fn the_errors_of_tests_that_are_not_listed_do_not_count() {
        let log = "===== evaluate (done)\n___ test_other ___\nE   OSError: Network is unreachable\n\
            ___ C.test_a[1] ___\nE   ModuleNotFoundError: No module named 'six'\n=== short test summary info ===\n";
        let mut test_results = TestResults::default();
        test_results.pass_to_pass.missing.push("t.py::test_gone".into());
        assert_eq!(diagnose_failed_tests(log, Some(&test_results)).cause, MissingTest);
        test_results.pass_to_pass.failed.push("t.py::C::test_a[1]".into());
        assert_eq!(diagnose_failed_tests(log, Some(&test_results)).subject, "six");
    }
}
