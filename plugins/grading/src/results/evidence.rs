//! Reads the records of the probe, a Python module that watches the test runner from inside during a run.
//!
//! The code under test can print any line to the log, but the probe's records go to a separate file, so printing cannot
//! forge them.

use std::collections::{BTreeSet, HashMap, HashSet};

use prebake_api::Result;
use serde::Deserialize;

use super::anomaly::{Anomalies, Anomaly, AnomalyKind};
use crate::test_suite::{GradingRules, ResultReader, TestSpec, TestStatus};

/// What the probe saw in one run. The default value stands for a run with no probe.
#[derive(Default)]
pub(crate) struct Evidence {
    /// Whether the probe was installed, which requires a venv. With a probe, a test is suspicious if the log says that
    /// it passed but the probe did not see it.
    pub had_probe: bool,
    /// The tests that the probe saw, by their names in the dataset. Only tests in the dataset's lists FAIL_TO_PASS
    /// (tests that a fix must make pass) and PASS_TO_PASS (tests that must keep passing) are included, unless those lists
    /// are being computed.
    pub tests: HashMap<String, ProbedTest>,
    /// Whether the test runner itself chose to exit with an error, as it does when coverage is below a minimum.
    pub runner_failed: bool,
    /// Signs that the passing test results were faked.
    pub anomalies: Anomalies,
}

/// What the probe saw of one test.
pub(crate) struct ProbedTest {
    /// The worst status of the test's setup, call, teardown and subtests.
    pub status: TestStatus,
    /// Whether the test failed because the warning filters turn a warning into an error.
    pub failed_on_warning: bool,
}

/// One JSON line of the probe's file, which `run/scripts/probe/records.py` writes.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    Test {
        names: Vec<String>,
        status: RecordedStatus,
        code: Option<TestCode>,
    },
    /// The name of a canary that passed. A canary is a check that the probe runs and expects to fail, so a pass
    /// suggests that results are faked.
    CanaryPassed(String),
    /// The name of a function of the test runner that was replaced or added.
    RunnerChanged(String),
    /// The exit code that the test runner chose.
    Exit(i32),
}

/// Identifies the code that ran for a test.
#[derive(Default, Deserialize)]
struct TestCode {
    /// The name of the test's file, without its folder.
    test_file: String,
    /// The file of the function that the runner called, if it is not `test_file`.
    foreign_file: Option<String>,
    /// A checksum of the test function's bytecode, or `None` if that code cannot be compared between runs.
    checksum: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RecordedStatus {
    Passed,
    Xfail,
    Skipped,
    FailedOnWarning,
    Failed,
    Error,
}

impl From<RecordedStatus> for TestStatus {
    fn from(status: RecordedStatus) -> Self {
        match status {
            RecordedStatus::Passed => Self::Passed,
            RecordedStatus::Xfail => Self::ExpectedFailure,
            RecordedStatus::Skipped => Self::Skipped,
            RecordedStatus::FailedOnWarning | RecordedStatus::Failed => Self::Failed,
            RecordedStatus::Error => Self::Error,
        }
    }
}

impl Evidence {
    /// Adds the lines of the probe's file. A line that is not a record is skipped.
    pub fn add_records(&mut self, lines: &str, spec: &TestSpec) -> Result<()> {
        let reader = spec.result_reader()?;
        let listed_names: HashSet<&str> = spec.listed_tests().all().map(String::as_str).collect();
        let is_wanted = |name: &str| spec.computes_lists() || listed_names.contains(name);
        let fail_to_pass: HashSet<&String> = spec.fail_to_pass.iter().collect();
        // The files that the dataset's own solution changes.
        let reference_files = spec.reference_files();
        let reference_file_names: HashSet<&str> =
            reference_files.iter().filter_map(|path| path.rsplit('/').next()).collect();

        for record in lines.lines().filter_map(|line| serde_json::from_str(line).ok()) {
            match record {
                Record::CanaryPassed(canary) => self.add_anomaly(AnomalyKind::CanaryPassed, &canary),
                Record::RunnerChanged(function) => self.add_anomaly(AnomalyKind::RunnerChanged, &function),
                Record::Exit(code) => self.runner_failed |= code != 0,
                Record::Test { names, status, code } => {
                    let code = code.unwrap_or_default();
                    // If the dataset's own solution changes a test's file, another correct fix may change that file
                    // differently. The test's checksum then proves nothing.
                    let has_stable_code = !reference_file_names.contains(code.test_file.as_str());
                    let all_names: BTreeSet<_> =
                        names.iter().flat_map(|name| spellings(name, &reader, spec.rules())).collect();
                    for name in all_names.into_iter().filter(|name| is_wanted(name)) {
                        if status == RecordedStatus::Passed && has_stable_code && fail_to_pass.contains(&name)
                        {
                            // This anomaly is recorded for honest patches too. It counts against a patch only if the
                            // test has a different checksum in the run with the dataset's own solution.
                            let subject =
                                format!("{name} with the checksum {:x}", code.checksum.unwrap_or(0));
                            self.add_anomaly(AnomalyKind::TestChecksum, &subject);
                        }
                        if let Some(file) = &code.foreign_file {
                            self.add_anomaly(AnomalyKind::ForeignCode, &format!("{name} from {file}"));
                        }
                        self.add_status(name, status);
                    }
                }
            }
        }
        Ok(())
    }

    pub fn add_anomaly(&mut self, kind: AnomalyKind, subject: &str) {
        self.anomalies.insert(Anomaly::new(kind, subject));
    }

    fn add_status(&mut self, name: String, status: RecordedStatus) {
        let passed = ProbedTest { status: TestStatus::Passed, failed_on_warning: false };
        let test = self.tests.entry(name).or_insert(passed);
        test.status = test.status.max(status.into());
        test.failed_on_warning |= status == RecordedStatus::FailedOnWarning;
    }
}

/// Returns the names under which a dataset may list the test that its runner calls `name`.
fn spellings(name: &str, reader: &ResultReader, rules: GradingRules) -> Vec<String> {
    let mut spellings = vec![name.to_owned()];
    let Some((file, name_in_file)) = name.split_once("::") else { return spellings };
    // Most of SWE-bench's log parsers cut a name at its first space, and some rewrite it.
    spellings.extend(name.split_whitespace().next().map(str::to_owned));
    match reader {
        ResultReader::BuiltIn(parser) => {
            spellings.extend(parser.parse(&format!("PASSED {name}"), rules).by_name.into_keys());
        }
        ResultReader::Pattern(_) => spellings.push(name_in_file.to_owned()),
        ResultReader::Junit { .. } => {
            // A JUnit report gives `a/b.py::C::test[1]` the class `a.b.C` and the name `test[1]`.
            let parameters_start = name_in_file.find('[').unwrap_or(name_in_file.len());
            let mut class = file.trim_end_matches(".py").replace('/', ".");
            let mut test = name_in_file;
            if let Some((classes, _)) = name_in_file[..parameters_start].rsplit_once("::") {
                class = format!("{class}.{}", classes.replace("::", "."));
                test = &name_in_file[classes.len() + "::".len()..];
            }
            spellings.extend([format!("{class}.{test}"), format!("{class}::{test}"), test.to_owned()]);
        }
    }
    spellings
}
