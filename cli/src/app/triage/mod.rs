//! Triage: finds out why rows (tasks) of an output folder did not pass, and tries to repair their environments.
//!
//! A repair is a change to a row's interpreter or packages.

mod advisor;
mod repair_loop;
mod row_setup;

use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use prebake_api::{Registry, Result, RowFacts, Status};
use prebake_core::{RowFile, StepRun, Store};
use prebake_grading::{Finding, Repair, TestResults, TestSpec};
use serde::Serialize;
use serde_json::{Value, json};

pub use self::repair_loop::{RepairOptions, repair_rows};
use super::host::Locations;

/// How much of the start of a large log is read.
const LOG_START_BYTES: u64 = 2 << 20;

/// How much of the end of a large log is read. The end has the failure.
const LOG_END_BYTES: u64 = 6 << 20;

/// A row that did not pass, with what triage has found out about it.
pub struct FailedRow {
    pub file: RowFile,
    /// The likely cause of the failure, with the lines of the log that show it.
    pub finding: Finding,
    /// The repair that made the row pass, if one has been found.
    pub repair: Option<Repair>,
    pub failed_repairs: Vec<FailedRepair>,
}

/// A repair that was tried, and did not make its row pass.
#[derive(Serialize)]
pub struct FailedRepair {
    pub repair: Repair,
    /// The status and the cause with which the row ended.
    pub outcome: String,
}

impl FailedRow {
    pub fn diagnose(file: RowFile, locations: &Locations, registry: &Registry) -> Result<Self> {
        Ok(Self {
            finding: diagnose(&file, locations, registry)?,
            file,
            repair: None,
            failed_repairs: Vec::new(),
        })
    }

    pub fn id(&self) -> &str {
        &self.file.result.id
    }

    /// Returns the row as `triage --format json` prints it, and as the `--advisor` program receives it.
    pub fn to_json(&self) -> Value {
        let Finding { cause, subject, evidence, .. } = &self.finding;
        json!({
            "id": self.id(), "status": self.file.result.status, "summary": self.file.result.cause,
            "cause": cause, "subject": subject, "evidence": evidence,
            "repair": self.repair, "tried": self.failed_repairs,
        })
    }
}

/// Returns whether the row failed, and so needs triage. An interrupted row has not failed.
pub fn needs_triage(file: &RowFile) -> bool {
    !file.result.ok && file.result.status != Status::Interrupted
}

/// Returns the likely cause of a row's failure, judging by its result, its log, its test results and its packages.
pub fn diagnose(file: &RowFile, locations: &Locations, registry: &Registry) -> Result<Finding> {
    let store = locations.store_of(file)?;
    let mut facts = RowFacts::default();
    for step in file.steps(&store) {
        facts.add(step.facts(&store, registry).unwrap_or_default());
    }
    let log = read_log(file, &locations.output_dir);
    Ok(Finding::diagnose(&file.result, &log, test_results(file, &store).as_ref(), &facts))
}

/// Returns the results that the row's tests had with the dataset's own fix applied. Returns `None` if the store (the
/// cache of step results) does not have them.
pub fn test_results(file: &RowFile, store: &Store) -> Option<TestResults> {
    // An attachment is an extra file that a step saved. Its path is the path of the step's log, with another extension.
    let results_file = |step: &StepRun<'_>| step.log.with_extension(TestSpec::RESULTS_ATTACHMENT);
    let has_results = |step: &StepRun<'_>| results_file(step).exists() && step.outputs(store).is_some();
    let testing_step = file.steps(store).into_iter().rfind(has_results)?;
    serde_json::from_slice(&std::fs::read(results_file(&testing_step)).ok()?).ok()
}

/// Returns the row's log, or an empty string if it cannot be read.
fn read_log(file: &RowFile, output_dir: &Path) -> String {
    let Some(log_file) = &file.result.log else { return String::new() };
    read_start_and_end(&output_dir.join(log_file)).unwrap_or_default()
}

/// Reads a file, and leaves out the middle of a large one.
fn read_start_and_end(path: &Path) -> std::io::Result<String> {
    let mut file = std::fs::File::open(path)?;
    let mut bytes = Vec::new();
    (&file).take(LOG_START_BYTES).read_to_end(&mut bytes)?;
    let end_offset = file.metadata()?.len().saturating_sub(LOG_END_BYTES);
    if end_offset > LOG_START_BYTES {
        bytes.push(b'\n');
        file.seek(SeekFrom::Start(end_offset))?;
    }
    file.take(LOG_END_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
