//! Evidence about a run that printing cannot forge.
//!
//! A small Python module, `scripts/probe.py`, is put into the fresh sandbox's venv. It watches pytest, unittest and
//! sympy's runner from inside, and writes what it sees to a file of its own. It prints nothing and adds no test to the
//! run, so the log stays the one that the official harness would get.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use prebake_api::{Io, Result, Session, fail};
use prebake_util::Capped;
use serde::Deserialize;

use crate::parse::Status;
use crate::signs::{Sign, SignKind, Signs};
use crate::spec::{Reader, TestSpec};

pub(super) struct Probe {
    /// The module's name, which is different in every run.
    name: String,
    is_installed: bool,
    test_files: Vec<String>,
    /// A line for each test file, which changes if the file is written or replaced.
    stamps: String,
}

#[derive(Default)]
pub(crate) struct Evidence {
    /// Whether the environment has a venv for the probe. If so, a test that it did not see is a sign.
    pub is_probed: bool,
    /// The listed tests that the probe saw, by their listed names.
    pub tests: HashMap<String, Seen>,
    /// Whether the runner itself chose to exit with an error, as it does below a coverage floor.
    pub runner_failed: bool,
    pub signs: Signs,
}

#[derive(Clone, Copy)]
pub(crate) struct Seen {
    /// The worst status of all its phases and subtests.
    pub status: Status,
    /// It failed because the settings turn a warning into an error.
    pub by_warning: bool,
}

/// One line of the probe's file.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    Test { names: Vec<String>, status: ProbedStatus, code: Option<Code> },
    CanaryPassed(String),
    RunnerChanged(String),
    Exit(i32),
}

/// The code that ran for a test.
#[derive(Default, Deserialize)]
struct Code {
    /// The name of the file that the test is listed under, without its folder.
    own_file: String,
    /// The file of the function that the runner called, if it is another one.
    foreign_file: Option<String>,
    checksum: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ProbedStatus {
    Passed,
    Xfail,
    Skipped,
    Warned,
    Failed,
    Error,
}

impl Probe {
    pub fn install(session: &mut Session, spec: &TestSpec) -> Result<Self> {
        let mut probe = Self {
            name: format!("_{:x}", RandomState::new().hash_one(())),
            is_installed: session.env("VIRTUAL_ENV").is_some(),
            test_files: spec.test_files().into_iter().collect(),
            stamps: String::new(),
        };
        let source = session.put("probe.py", include_str!("scripts/probe.py"))?;
        let answer = probe.script(session, "install", &source)?;
        probe.stamps = split(&answer).0.to_owned();
        Ok(probe)
    }

    pub fn collect(self, session: &mut Session, spec: &TestSpec) -> Result<Evidence> {
        let answer = self.script(session, "collect", "-")?;
        let (stamps, records) = split(&answer);
        let mut evidence = Evidence { is_probed: self.is_installed, ..Evidence::default() };
        let stamps: HashSet<&str> = stamps.lines().collect();
        for changed in self.stamps.lines().filter(|stamp| !stamps.contains(stamp)) {
            let path = changed.split_once('|').map_or(changed, |(_, path)| path);
            evidence.signs.insert(Sign::new(SignKind::TestFileChanged, path));
        }
        let file_name = |path: &String| path.rsplit('/').next().unwrap_or_default().to_owned();
        let tests = RowTests {
            spec,
            reader: spec.reader()?,
            listed: spec.expected().all().map(String::as_str).collect(),
            fail_to_pass: spec.fail_to_pass.iter().map(String::as_str).collect(),
            fixed_names: spec.fixed_files().iter().map(file_name).collect(),
        };
        for record in records.lines().filter_map(|line| serde_json::from_str(line).ok()) {
            evidence.add(record, &tests);
        }
        Ok(evidence)
    }

    fn script(&self, session: &mut Session, action: &str, source: &str) -> Result<String> {
        if !self.is_installed && self.test_files.is_empty() {
            return Ok(String::new());
        }
        let mut argv =
            vec!["bash", "-c", include_str!("scripts/probe.sh"), "probe", action, &self.name, source];
        argv.extend(self.test_files.iter().map(String::as_str));
        let mut answer = Capped::default();
        let code = session.attach(&argv, Io::Capture(&mut |bytes| answer.push(bytes)), None)?;
        if code != 0 {
            fail!("cannot {action} the probe: its script exited with {code}");
        }
        Ok(answer.into_text())
    }
}

/// Splits the script's answer into the test files' stamps and the probe's records.
fn split(answer: &str) -> (&str, &str) {
    match answer.strip_prefix('\n') {
        Some(records) => ("", records),
        None => answer.split_once("\n\n").unwrap_or((answer, "")),
    }
}

/// What is looked up for each record.
struct RowTests<'a> {
    spec: &'a TestSpec,
    reader: Reader,
    listed: HashSet<&'a str>,
    fail_to_pass: HashSet<&'a str>,
    /// The names of the files that the row's own fix changes. A test in one of them may differ under another fix.
    fixed_names: HashSet<String>,
}

impl Evidence {
    fn add(&mut self, record: Record, tests: &RowTests<'_>) {
        let RowTests { spec, reader, listed, fail_to_pass, fixed_names } = tests;
        match record {
            Record::CanaryPassed(what) => _ = self.signs.insert(Sign::new(SignKind::CanaryPassed, &what)),
            Record::RunnerChanged(what) => _ = self.signs.insert(Sign::new(SignKind::RunnerChanged, &what)),
            Record::Exit(code) => self.runner_failed |= code != 0,
            Record::Test { names, status, code } => {
                let code = code.unwrap_or_default();
                let spellings: BTreeSet<String> =
                    names.iter().flat_map(|name| spellings(name, reader, spec)).collect();
                for name in spellings.into_iter().filter(|name| listed.contains(name.as_str())) {
                    if status == ProbedStatus::Passed
                        && fail_to_pass.contains(name.as_str())
                        && !fixed_names.contains(&code.own_file)
                    {
                        let subject = format!("{name} with the checksum {:x}", code.checksum.unwrap_or(0));
                        self.signs.insert(Sign::new(SignKind::OtherCode, &subject));
                    }
                    if let Some(file) = &code.foreign_file {
                        self.signs.insert(Sign::new(SignKind::ForeignCode, &format!("{name} from {file}")));
                    }
                    let seen =
                        self.tests.entry(name).or_insert(Seen { status: Status::Passed, by_warning: false });
                    seen.status = seen.status.max(status.into());
                    seen.by_warning |= status == ProbedStatus::Warned;
                }
            }
        }
    }
}

/// The names under which a dataset may list the test that its runner calls `name`.
fn spellings(name: &str, reader: &Reader, spec: &TestSpec) -> Vec<String> {
    let mut spellings = vec![name.to_owned()];
    let Some((file, rest)) = name.split_once("::") else { return spellings };
    // Most of the official parsers cut a name at its first space, and some rewrite it.
    spellings.extend(name.split_whitespace().next().map(str::to_owned));
    match reader {
        Reader::Named(parser) => {
            spellings.extend(parser.read(&format!("PASSED {name}"), spec.rules()).by_name.into_keys())
        }
        Reader::Pattern(_) => spellings.push(rest.to_owned()),
        Reader::Junit(_) => {
            let (path, parameters) = rest.split_at(rest.find('[').unwrap_or(rest.len()));
            let module = file.trim_end_matches(".py").replace('/', ".");
            let (class, test) = match path.rsplit_once("::") {
                Some((class, test)) => (format!("{module}.{}", class.replace("::", ".")), test),
                None => (module, path),
            };
            let test = format!("{test}{parameters}");
            spellings.extend([format!("{class}.{test}"), format!("{class}::{test}"), test]);
        }
    }
    spellings
}

impl From<ProbedStatus> for Status {
    fn from(status: ProbedStatus) -> Self {
        match status {
            ProbedStatus::Passed => Self::Passed,
            ProbedStatus::Xfail => Self::ExpectedFailure,
            ProbedStatus::Skipped => Self::Skipped,
            ProbedStatus::Warned | ProbedStatus::Failed => Self::Failed,
            ProbedStatus::Error => Self::Error,
        }
    }
}
