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
    /// Every release that fits a requirement was withdrawn ("yanked") from the package index.
    YankedPackage,
    /// The package index has no such package, or no such release.
    PackageNotFound,
    /// A dependency's source package does not build.
    UnbuildablePackage,
    /// A requirement names a git repository that cannot be fetched.
    GitRequirement,
    /// The tests use something that pytest 8 removed, such as a method named `setup`.
    PytestTooNew,
    /// A plugin of pytest fails while pytest starts or ends.
    BrokenPlugin,
    /// The cut-off date needs upload times, which the package index does not give.
    NoUploadTimes,
    WrongPython,
    /// The interpreter's folder was moved or copied after conda had written its path into its programs.
    MovedInterpreter,
    CompilerError,
    MissingSystemTool,
    MissingLocale,
    /// The tests need a second user or group, and a sandbox has only one of each.
    OneUserId,
    /// The tests cannot run as root, and `environment.user` names no other user.
    RunsAsRoot,
    /// A file was renamed or linked between two folders that the sandbox has on different file systems.
    SeparateFileSystems,
    NeedsNetwork,
    UntrustedCertificate,
    /// A test that the row lists was skipped or does not exist, and no listed test failed.
    MissingTest,
    Timeout,
    /// The repository or the commit could not be fetched.
    #[serde(rename = "repository")]
    SourceNotFetched,
    /// The row's root file system could not be pulled or read.
    ImageNotFetched,
    /// A submodule could not be fetched, and the error names its folder.
    MissingSubmodule,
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
            Self::YankedPackage => "yanked package",
            Self::PackageNotFound => "package not on the index",
            Self::UnbuildablePackage => "package does not build",
            Self::GitRequirement => "git requirement not fetched",
            Self::PytestTooNew => "pytest too new",
            Self::BrokenPlugin => "broken pytest plugin",
            Self::NoUploadTimes => "index has no upload times",
            Self::WrongPython => "wrong Python",
            Self::MovedInterpreter => "interpreter was moved",
            Self::CompilerError => "compiler error",
            Self::MissingSystemTool => "missing system tool",
            Self::MissingLocale => "missing locale",
            Self::OneUserId => "needs a second user",
            Self::RunsAsRoot => "cannot run as root",
            Self::SeparateFileSystems => "separate file systems",
            Self::NeedsNetwork => "needs network",
            Self::UntrustedCertificate => "untrusted certificate",
            Self::MissingTest => "missing test",
            Self::Timeout => "timeout",
            Self::SourceNotFetched => "repository not fetched",
            Self::ImageNotFetched => "image not fetched",
            Self::MissingSubmodule => "missing submodule",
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
            (_, Some(Problem::ImageNotFetched)) => return plain_finding(FaultKind::ImageNotFetched),
            _ => {}
        }
        let excerpt = log_excerpt::lines_about_failure(log, test_results);
        let is_in_excerpt = |folder: &&String| excerpt.contains(folder.rsplit('/').next().unwrap_or(folder));
        if let Some(folder) = facts.unfetched_folders.iter().find(is_in_excerpt) {
            return Self { subject: folder.clone(), ..plain_finding(FaultKind::MissingSubmodule) };
        }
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
            ("  Error: getaddrinfo EAI_AGAIN example.org", NeedsNetwork, ""),
            ("E   FileNotFoundError: [Errno 2] No such file or directory: 'data.csv'", Unknown, ""),
            (
                "ConnectionError: (Caused by NameResolutionError(\"Failed to resolve 'a.test'",
                NeedsNetwork,
                "a.test",
            ),
            (
                "error: No solution found\nBecause stubs<=0.1.2 was yanked\nAnd because stubs==0.1.3 was yanked (reason: x)",
                YankedPackage,
                "stubs==0.1.3",
            ),
            (
                "error: No solution found\n  cause: Because tiledb-py was not found in the package registry and you",
                PackageNotFound,
                "tiledb-py",
            ),
            (
                "error: No solution found\n  cause: Because there is no version of six==9 and",
                PackageNotFound,
                "six",
            ),
            (
                "warning: six-1-py3-none-any.whl is missing an upload date\nerror: No solution found\n\
                 cause: Because there is no version of six==1 and",
                NoUploadTimes,
                "",
            ),
            (
                "error: Failed to build `pyyaml==5.4.1`\n  AttributeError: cython_sources",
                UnbuildablePackage,
                "pyyaml",
            ),
            (
                "FileNotFoundError: [Errno 2] No such file or directory: 'gdal-config'",
                MissingSystemTool,
                "gdal-config",
            ),
            (
                "ssl.SSLCertVerificationError: [SSL: CERTIFICATE_VERIFY_FAILED] certificate",
                UntrustedCertificate,
                "",
            ),
            (
                "Can't open \"/old/conda/python-3.9/ssl/openssl.cnf\" for reading, No such file",
                MovedInterpreter,
                "",
            ),
            ("SKIPPED [1] t.py:147: This test needs a TeX installation", MissingSystemTool, "TeX"),
            ("error: Git operation failed\nfatal: Could not resolve host: a.test", GitRequirement, ""),
            (
                "  File \"/v/site-packages/pytest_snail/plugin.py\", line 60, in pytest_unconfigure",
                BrokenPlugin,
                "pytest_snail",
            ),
            ("E       AttributeError: 'TestRead' object has no attribute 'tag'", PytestTooNew, ""),
            ("UserWarning: A download failure occurred while attempting to retrieve a.dcm", NeedsNetwork, ""),
            ("SKIPPED [1] t.py:9: xelatex + pgf is required", MissingSystemTool, "latex"),
            (
                "E       Is the server running on that host and accepting TCP/IP connections?",
                NeedsNetwork,
                "",
            ),
            ("error: Failed to download and build `pluggy==0.6.0`", UnbuildablePackage, "pluggy"),
            ("E       locale.Error: unsupported locale setting", MissingLocale, ""),
            ("E   OSError: [Errno 18] Invalid cross-device link: '/tmp/a' -> 'b'", SeparateFileSystems, ""),
            (">   os.chown(path, 7, 7)\nE   OSError: [Errno 22] Invalid argument: '/tmp/a'", OneUserId, ""),
            ("E    +  where 0 = os.stat_result(st_mode=33188, st_uid=0, st_gid=0).st_uid", OneUserId, ""),
            ("chown: changing ownership of 'a': Invalid argument", OneUserId, ""),
            ("initdb: error: cannot be run as root", RunsAsRoot, ""),
            ("E   Failed: DID NOT RAISE <class 'PermissionError'>", RunsAsRoot, ""),
            ("error: unable to read sha1 file of bin/act (44da6c9f)", SourceNotFetched, "bin/act"),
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
    fn an_empty_submodule_is_the_cause_only_if_the_error_names_it() {
        let mut facts = RowFacts::default();
        facts.unfetched_folders.push("vendor/helpers".into());
        let cause_of =
            |log| Finding::diagnose(&RowResult::new("a", Status::Failed, "why"), log, None, &facts).cause;
        assert_eq!(cause_of("No module named 'helpers'"), MissingSubmodule);
        assert_eq!(cause_of("No module named 'six'"), MissingModule);
    }

    #[test]
    fn errors_of_one_line_each_count_although_they_name_no_test() {
        let log = "===== evaluate (done)\n=== FAILURES ===\n/v/a.py:7: OSError: Network is unreachable\n\
            === short test summary info ===\nFAILED t.py::test_a\n";
        let mut test_results = TestResults::default();
        test_results.pass_to_pass.failed.push("t.py::test_a".into());
        assert_eq!(diagnose_failed_tests(log, Some(&test_results)).cause, NeedsNetwork);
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
