//! Writes the files in one dataset row's output folder, and distinguishes them from files that another tool wrote.
//!
//! The tools SWE-agent and SWE-MiniSandbox use the same file names, so the folder may also hold an agent's results:
//!
//! | File | Content |
//! |---|---|
//! | `ID.config.yaml` | the parameters of every step, the backend, and the system that the tests ran on |
//! | `ID.debug.log` | the logs of all steps |
//! | `ID.traj` | nothing; an agent keeps its trajectory here |
//! | `ID.pred` | the reward and the test output, as JSON |
//! | `ID.lists.json` | the lists of tests, if they were computed |
//! | `exception.log` | the whole message of the step that failed, if one did |

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use prebake_api::{FailureKind, Result, RowReport, Status, StepState};
use prebake_util::{files, overwrite, without_secrets};
use serde::Serialize;
use serde_json::{Map, Value};

use super::status::{deciding_failure, status_of_failure};
use super::succeeded_steps;
use crate::steps::outputs::{TEST_OUTPUT_ATTACHMENT, TestOutputs};
use crate::test_suite::ComputedLists;

const EXCEPTION_LOG: &str = "exception.log";

/// With at least this much test output, the `.pred` file is streamed to disk and not built in memory. JSON's escapes
/// can make the test output six times as large.
const STREAMED_OUTPUT_BYTES: usize = 1 << 20;

/// The fixed keys of [`PredFile`]. A step can add keys through its output named `fields`, but cannot replace these.
const RESERVED_PRED_KEYS: [&str; 7] =
    ["reward", "test_out", "p2p", "f2p", "instance_id", "model_name_or_path", "model_patch"];

/// The content of `ID.pred`. [`is_our_pred`] relies on the order of the first two fields.
#[derive(Serialize)]
struct PredFile<'a> {
    /// 1 if the row passed, and 0 otherwise.
    reward: u8,
    /// What the test command printed.
    test_out: &'a str,
    #[serde(rename = "p2p")]
    pass_to_pass_rate: f64,
    #[serde(rename = "f2p")]
    fail_to_pass_rate: f64,
    instance_id: &'a str,
    /// The name of the output folder.
    model_name_or_path: &'a str,
    /// This is always empty, since no model took part.
    model_patch: &'a str,
    /// The keys and values that the user's own steps add through their output named `fields`.
    #[serde(flatten)]
    custom_fields: BTreeMap<&'a String, &'a Value>,
}

/// Returns the names of the files in the folder of the row `id`.
pub(super) fn file_names(id: &str) -> Vec<String> {
    let names_with_id =
        ["config.yaml", "debug.log", "traj", "pred"].map(|extension| format!("{id}.{extension}"));
    names_with_id.into_iter().chain([ComputedLists::file_name(id), EXCEPTION_LOG.into()]).collect()
}

/// Writes all of a row's files. `extra_config` holds keys and values from the pipeline, which go at the top of the
/// row's `config.yaml`.
pub(super) fn write(row: &RowReport<'_>, status: &Status, extra_config: Map<String, Value>) -> Result<()> {
    let path_of = |extension: &str| row.dir.join(format!("{}.{extension}", row.id));
    files::write(&path_of("config.yaml"), config_yaml(row, extra_config)?)?;
    files::write_atomically_with(&path_of("debug.log"), |file| write_debug_log(row, file))?;
    files::write(&path_of("traj"), "")?;
    let exception_log = row.dir.join(EXCEPTION_LOG);
    match deciding_failure(row).filter(|(_, failure)| failure.kind != FailureKind::Interrupted) {
        Some((step, failure)) => files::write(&exception_log, format!("{}: {failure}\n", step.name))?,
        None if exception_log.exists() => fs_err::remove_file(exception_log)?,
        None => {}
    }
    write_pred(row, status, &path_of("pred"))
}

/// Writes the row's computed lists of tests, or removes those of an earlier run. Returns the file's name if it exists.
pub(super) fn write_lists(row: &RowReport<'_>) -> Result<Option<String>> {
    let name = ComputedLists::file_name(row.id);
    let path = row.dir.join(&name);
    let has_lists =
        |outputs| TestOutputs::from_outputs(outputs).is_some_and(|outputs| outputs.computed_lists);
    let Some((step, _)) = succeeded_steps(row).find(|(_, outputs)| has_lists(outputs)) else {
        if path.exists() {
            fs_err::remove_file(path)?;
        }
        return Ok(None);
    };
    files::write(&path, fs_err::read(step.attachment(ComputedLists::ATTACHMENT))?)?;
    Ok(Some(name))
}

fn write_pred(row: &RowReport<'_>, status: &Status, path: &Path) -> Result<()> {
    let tested =
        succeeded_steps(row).find_map(|(step, outputs)| Some((step, TestOutputs::from_outputs(outputs)?)));
    let (mut test_step, test_outputs) = tested.unzip();
    if test_step.is_none() && *status == Status::Timeout {
        // The step that timed out still has the output that the tests printed before the timeout.
        test_step = deciding_failure(row).map(|(step, _)| step);
    }
    let test_out =
        test_step.and_then(|step| std::fs::read_to_string(step.attachment(TEST_OUTPUT_ATTACHMENT)).ok());
    let custom_fields =
        succeeded_steps(row).filter_map(|(_, outputs)| outputs.get("fields")?.as_object()).flatten();
    let pred = PredFile {
        reward: u8::from(*status == Status::Passed),
        test_out: &test_out.unwrap_or_default(),
        pass_to_pass_rate: test_outputs.as_ref().map_or(0.0, |outputs| outputs.pass_to_pass_rate),
        fail_to_pass_rate: test_outputs.as_ref().map_or(0.0, |outputs| outputs.fail_to_pass_rate),
        instance_id: row.id,
        model_name_or_path: &row.output_dir.file_name().unwrap_or_default().to_string_lossy(),
        model_patch: "",
        custom_fields: custom_fields.filter(|(key, _)| !RESERVED_PRED_KEYS.contains(&key.as_str())).collect(),
    };
    if pred.test_out.len() < STREAMED_OUTPUT_BYTES {
        return files::write(path, serde_json::to_vec(&pred)?);
    }
    files::write_atomically_with(path, |file| {
        let mut writer = BufWriter::new(file);
        serde_json::to_writer(&mut writer, &pred)?;
        Ok(writer.flush()?)
    })
}

/// Writes each step's log below a heading `===== NAME (STATE)`. `triage/log_excerpt.rs` splits the log at these
/// headings.
fn write_debug_log(row: &RowReport<'_>, debug_log: &mut File) -> Result<()> {
    for step in &row.steps {
        let state = match step.state {
            StepState::Done(_) => "done".into(),
            StepState::Failed(failure) => status_of_failure(failure).to_string(),
            StepState::Blocked => "not run".into(),
        };
        debug_log.write_all(format!("===== {} ({state})\n", step.name).as_bytes())?;
        // A step that did not run may still have a log from an earlier run.
        if !matches!(step.state, StepState::Blocked)
            && let Ok(mut step_log) = File::open(&step.log)
        {
            std::io::copy(&mut step_log, debug_log)?;
        }
    }
    Ok(())
}

fn config_yaml(row: &RowReport<'_>, extra_config: Map<String, Value>) -> Result<String> {
    let masked_yaml = |map: Map<String, Value>| serde_yaml::to_value(without_secrets(Value::Object(map)));
    let mut config = serde_yaml::Mapping::from_iter([("instance_id".into(), row.id.into())]);
    config.extend(masked_yaml(extra_config)?.as_mapping().cloned().unwrap_or_default());
    config.insert("environment".into(), masked_yaml(row.environment.clone())?);
    config.insert("earned_with".into(), masked_yaml(test_conditions(row))?);
    let mut params_by_step = serde_yaml::Mapping::new();
    for step in &row.steps {
        params_by_step.insert(step.name.into(), masked_yaml(step.params.clone())?);
    }
    config.insert("steps".into(), params_by_step.into());
    Ok(serde_yaml::to_string(&config)?)
}

/// Returns the conditions under which the row got its status: the grading rules, the host, and each step's `lock`,
/// which lists the packages that the step really installed.
fn test_conditions(row: &RowReport<'_>) -> Map<String, Value> {
    let mut conditions = Map::new();
    let mut locks_by_step = Map::new();
    for (step, outputs) in succeeded_steps(row) {
        if let Some(TestOutputs { rules, host, .. }) = TestOutputs::from_outputs(outputs) {
            conditions.extend(rules.map(|rules| ("rules".into(), rules)));
            conditions.extend(host.map(|host| ("host".into(), host)));
        }
        if let Some(lock) = outputs.get("lock").filter(|lock| !lock.is_null()) {
            locks_by_step.insert(step.name.into(), lock.clone());
        }
    }
    conditions.insert("lock".into(), locks_by_step.into());
    conditions
}

/// Returns whether prebake wrote `file`, and may therefore replace it. The caller asks only about files that are not
/// empty.
pub(super) fn is_ours(file: &Path) -> bool {
    match &*file.file_name().unwrap_or_default().to_string_lossy() {
        EXCEPTION_LOG => is_our_exception_log(file),
        name if name.ends_with(".config.yaml") => is_our_config(file),
        name if name.ends_with(".debug.log") => is_our_debug_log(file),
        name if name.ends_with(".pred") => is_our_pred(file),
        name if name.ends_with(".lists.json") => is_our_lists_file(file),
        // Our `.traj` is empty, so one with content is an agent's.
        _ => false,
    }
}

pub(super) fn is_our_config(file: &Path) -> bool {
    let start = overwrite::start_of(file, 1 << 20);
    start.starts_with("instance_id: ") && start.contains("\nearned_with:")
}

pub(super) fn is_our_pred(file: &Path) -> bool {
    let start = overwrite::start_of(file, 64);
    start.starts_with(r#"{"reward":0,"test_out":""#) || start.starts_with(r#"{"reward":1,"test_out":""#)
}

fn is_our_lists_file(file: &Path) -> bool {
    std::fs::read(file).is_ok_and(|json| serde_json::from_slice::<ComputedLists>(&json).is_ok())
}

fn is_our_debug_log(file: &Path) -> bool {
    let start = overwrite::start_of(file, 1024);
    start.lines().next().is_some_and(|heading| heading.starts_with("===== ") && heading.ends_with(')'))
}

/// Returns whether the first line of `file` has the form `STEP: MESSAGE`, and `file` lies beside our `config.yaml`.
fn is_our_exception_log(file: &Path) -> bool {
    let start = overwrite::start_of(file, 1024);
    let id = file.parent().and_then(Path::file_name).unwrap_or_default();
    start.split_once(": ").is_some_and(|(step_name, _)| !step_name.contains('\n'))
        && is_our_config(&file.with_file_name(format!("{}.config.yaml", id.display())))
}
