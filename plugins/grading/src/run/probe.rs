//! Installs the *probe* in a sandbox before the tests run, and collects its evidence afterwards.
//!
//! The probe is a Python module that goes into the sandbox's venv, or else into the Pythons of its image. It hooks into pytest, unittest and sympy's
//! test runner, and writes the results to a file. The code under test therefore cannot forge results by printing to the
//! log. The probe prints nothing and adds no test, so the log is the same as under SWE-bench's official harness.
//!
//! The record of another runner may bring a probe of its own, which variables load. Its records have the same format.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use prebake_api::{Io, Result, Session, fail};
use prebake_util::CappedOutput;

use super::files::read_file;
use crate::results::{AnomalyKind, Evidence};
use crate::test_suite::{RunnerProbe, TestSpec};

/// The probe's source. The files are joined into one module. A file may use only what it or an earlier file defines.
const PROBE_SOURCE: &str = concat!(
    include_str!("scripts/probe/records.py"),
    include_str!("scripts/probe/hooks.py"),
    include_str!("scripts/probe/code_identity.py"),
    include_str!("scripts/probe/tampering.py"),
    include_str!("scripts/probe/watch_pytest.py"),
    include_str!("scripts/probe/watch_unittest.py"),
    include_str!("scripts/probe/watch_sympy.py"),
    include_str!("scripts/probe/startup.py"),
);

/// The probe of one sandbox. With no venv and no image, no module is installed, and only changes to the test files are detected.
pub(super) struct Probe {
    /// The name of the probe's Python module. It is different in every run, so that the code under test cannot know it.
    module_name: String,
    has_venv: bool,
    /// Whether the sandbox has a root file system of its own, whose Pythons may run the tests.
    has_image: bool,
    is_installed: bool,
    test_files: Vec<String>,
    /// The test files' stamps before the run. A stamp is a line `INODE CTIME|PATH`, which changes if the file does.
    stamps_before: String,
    /// The file to which the probe of the row's runner writes, if that runner has one.
    runner_records: Option<String>,
}

impl Probe {
    /// Puts the probe into the sandbox, and notes the test files' stamps. Call this before the tests run.
    pub fn install(session: &mut Session, spec: &TestSpec) -> Result<Self> {
        let random_number = RandomState::new().hash_one(());
        let mut probe = Self {
            module_name: format!("_{random_number:x}"),
            has_venv: session.env("VIRTUAL_ENV").is_some(),
            has_image: session.has_root_tree() && spec.runner.is_none(),
            is_installed: false,
            test_files: spec.test_files().into_iter().collect(),
            stamps_before: String::new(),
            runner_records: None,
        };
        if let Some(runner_probe) = spec.runner.as_ref().and_then(|runner| runner.probe.as_ref()) {
            probe.runner_records = Some(install_runner_probe(session, runner_probe, &probe.module_name)?);
        }
        let source_file = session.write_temp_file("probe.py", PROBE_SOURCE)?;
        let output = probe.run_script(session, "install", &source_file)?;
        let (stamps, folders) = split_stamps_and_records(&output);
        probe.is_installed = !folders.trim().is_empty();
        probe.stamps_before = stamps.to_owned();
        Ok(probe)
    }

    /// Returns what the probe saw, and which test files changed since [`Self::install`].
    pub fn collect(self, session: &mut Session, spec: &TestSpec) -> Result<Evidence> {
        let output = self.run_script(session, "collect", "-")?;
        let (stamps, records) = split_stamps_and_records(&output);
        let mut evidence = Evidence { had_probe: self.is_installed, ..Evidence::default() };
        let stamps_after: HashSet<&str> = stamps.lines().collect();
        for stamp in self.stamps_before.lines().filter(|stamp| !stamps_after.contains(stamp)) {
            let path = stamp.split_once('|').map_or(stamp, |(_, path)| path);
            evidence.add_anomaly(AnomalyKind::TestFileChanged, path);
        }
        evidence.add_records(records, spec)?;
        if let Some(path) = &self.runner_records {
            evidence.add_records(&read_file(session, path)?.unwrap_or_default(), spec)?;
        }
        Ok(evidence)
    }

    /// Runs `scripts/probe.sh`, and returns its output. Only the action `install` reads `source_file`.
    fn run_script(&self, session: &mut Session, action: &str, source_file: &str) -> Result<String> {
        if !self.has_venv && !self.has_image && self.test_files.is_empty() {
            return Ok(String::new());
        }
        let script = include_str!("scripts/probe.sh");
        let root = if self.has_image { "image" } else { "host" };
        let mut argv = vec!["bash", "-c", script, "probe", action, &self.module_name, source_file, root];
        argv.extend(self.test_files.iter().map(String::as_str));
        let mut output = CappedOutput::default();
        let code = session.run_attached(&argv, Io::Capture(&mut |bytes| output.push(bytes)), None)?;
        if code != 0 {
            fail!("cannot {action} the probe: its script exited with {code}");
        }
        Ok(output.into_text())
    }
}

/// Writes the probe's code to the file `name`, and sets the variables that load it. Returns the path of its records.
fn install_runner_probe(session: &mut Session, probe: &RunnerProbe, name: &str) -> Result<String> {
    let code_file = session.write_temp_file(name, &probe.code)?;
    for (variable, template) in &probe.env {
        // A variable such as `NODE_OPTIONS` holds a list, so its earlier value stays.
        let mut value = template.replace("{}", &code_file);
        value.extend(session.env(variable).into_iter().flat_map(|earlier| [" ", earlier]));
        session.set_env_verbatim(variable, &value);
    }
    let mut path = Vec::new();
    session.run_attached(&["mktemp"], Io::Capture(&mut |bytes| path.extend(bytes)), None)?;
    let path = String::from_utf8_lossy(&path).trim_end().to_owned();
    session.set_env_verbatim("PREBAKE_RECORDS", &path);
    Ok(path)
}

/// Splits the output of `probe.sh` at its first empty line, into the test files' stamps and the JSON lines that the
/// probe wrote.
fn split_stamps_and_records(output: &str) -> (&str, &str) {
    match output.strip_prefix('\n') {
        Some(records) => ("", records),
        None => output.split_once("\n\n").unwrap_or((output, "")),
    }
}
