//! The step `mark-status`: a row's status, and the files in its output folder.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::Path;

use prebake_api::{
    Context, Description, Failure, FailureKind, Outputs, Result, RowReport, RowResult, Step, StepReport,
    StepState, fail,
};
use prebake_util::{files, overwrite, without_secrets};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::summary;

const OK: [&str; 2] = ["passed", "built"];
const OWN_FIELDS: [&str; 7] =
    ["reward", "test_out", "p2p", "f2p", "instance_id", "model_name_or_path", "model_patch"];

const EXCEPTION_LOG: &str = "exception.log";

/// With more test output than this, the `.pred` file is written as a stream.
const LARGE_OUTPUT: usize = 1 << 20;

pub(crate) struct MarkStatus;

/// Writes the row's status and output files.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// Facts to put at the top of the row's `config.yaml`.
    #[serde(default)]
    record: Map<String, Value>,
}

#[derive(Serialize)]
struct Pred<'a> {
    reward: u8,
    test_out: &'a str,
    p2p: f64,
    f2p: f64,
    instance_id: &'a str,
    model_name_or_path: &'a str,
    /// No model took part.
    model_patch: &'a str,
    /// What custom steps add.
    #[serde(flatten)]
    fields: BTreeMap<&'a String, &'a Value>,
}

impl Step for MarkStatus {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["status", "ok", "cause", "log"],
            per_row: true,
            ..Description::new("mark-status", 1)
        }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let Some(row) = context.row() else { fail!("it must run with `always: true`") };
        let file = |ending: &str| row.dir.join(format!("{}.{ending}", row.id));
        let done = || {
            row.steps.iter().filter_map(|step| {
                if let StepState::Done(outputs) = step.state { Some((step, outputs)) } else { None }
            })
        };
        // Any step can hold a row back, and none can overrule another that did.
        let verdicts = || {
            done().filter_map(|(step, outputs)| {
                Some((step, outputs.get("status")?, outputs.get("cause").and_then(Value::as_str)))
            })
        };
        let verdict =
            verdicts().min_by_key(|(_, status, _)| (OK.iter().any(|ok| status == ok), **status == "built"));
        let judge = done().find(|(_, outputs)| outputs.contains_key("f2p"));
        let failure = first_failure(row);
        let (status, cause) = match (failure, verdict) {
            (Some((step, failure)), _) => {
                (status_of(failure), format!("{}: {}", step.name, failure.summary()))
            }
            (None, Some((step, status, cause))) => match status.as_str().filter(|status| is_status(status)) {
                Some(status) => (
                    status,
                    cause.map_or_else(
                        || format!("{} says so", step.name),
                        |cause| cause.lines().next().unwrap_or_default().to_owned(),
                    ),
                ),
                None => (
                    "setup_error",
                    format!(
                        "{}: {:.60} is no status, which is a word of a-z, 0-9 and _",
                        step.name,
                        status.to_string()
                    ),
                ),
            },
            (None, None) => ("built", String::new()),
        };
        let ok = OK.contains(&status);
        let cause = if ok { String::new() } else { cause };

        // Another tool may have written to the folder since the run began.
        for name in self.output_files(Some(row.id)) {
            overwrite::check(&row.dir.join(name), overwrite::MOVE_IT, |file| self.recognizes_file(file))?;
        }
        files::write(&file("config.yaml"), config(row, params.record)?)?;
        files::publish(&file("debug.log"), |log| write_logs(row, log))?;
        files::write(&file("traj"), "")?;
        let exception = row.dir.join(EXCEPTION_LOG);
        match failure.filter(|(_, failure)| failure.kind != FailureKind::Interrupted) {
            Some((step, failure)) => files::write(&exception, format!("{}: {failure}\n", step.name))?,
            None if exception.exists() => fs_err::remove_file(exception)?,
            None => {}
        }

        // Tests that timed out leave the output that they had written by then.
        let tester =
            judge.map(|(step, _)| step).or(failure.filter(|_| status == "timeout").map(|(step, _)| step));
        let test_out =
            tester.and_then(|step| std::fs::read_to_string(step.attachment("out")).ok()).unwrap_or_default();
        let rate = |name| judge.and_then(|(_, outputs)| outputs.get(name)?.as_f64()).unwrap_or_default();
        let pred = Pred {
            reward: (status == "passed").into(),
            test_out: &test_out,
            p2p: rate("p2p"),
            f2p: rate("f2p"),
            instance_id: row.id,
            model_name_or_path: &row.output_dir.file_name().unwrap_or_default().to_string_lossy(),
            model_patch: "",
            fields: done()
                .filter_map(|(_, outputs)| outputs.get("fields")?.as_object())
                .flatten()
                .filter(|(name, _)| !OWN_FIELDS.contains(&name.as_str()))
                .collect(),
        };
        write_pred(&file("pred"), &pred)?;

        let log = format!("{0}/{0}.debug.log", row.id);
        let outputs =
            [("status", status.into()), ("ok", ok.into()), ("cause", cause.into()), ("log", log.into())];
        Ok(outputs.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    fn summarize(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()> {
        summary::write(output_dir, rows)
    }

    fn output_files(&self, id: Option<&str>) -> Vec<String> {
        let Some(id) = id else { return vec![summary::PREDS.into(), summary::STATUSES.into()] };
        let own = ["config.yaml", "debug.log", "traj", "pred"].map(|ending| format!("{id}.{ending}"));
        own.into_iter().chain([EXCEPTION_LOG.into()]).collect()
    }

    fn recognizes_file(&self, file: &Path) -> bool {
        match &*file.file_name().unwrap_or_default().to_string_lossy() {
            summary::PREDS => summary::is_our_preds(file),
            summary::STATUSES => summary::is_our_statuses(file),
            EXCEPTION_LOG => is_our_exception_log(file),
            name if name.ends_with(".config.yaml") => is_our_config(file),
            name if name.ends_with(".debug.log") => is_our_debug_log(file),
            name if name.ends_with(".pred") => is_our_pred(file),
            // Our `.traj` is empty, so one with content is an agent's.
            _ => false,
        }
    }
}

pub(crate) fn is_our_config(file: &Path) -> bool {
    let text = overwrite::start_of(file, 1 << 20);
    text.starts_with("instance_id: ") && text.contains("\nearned_with:")
}

pub(crate) fn is_our_pred(file: &Path) -> bool {
    let start = overwrite::start_of(file, 64);
    start.starts_with(r#"{"reward":0,"test_out":""#) || start.starts_with(r#"{"reward":1,"test_out":""#)
}

fn is_our_debug_log(file: &Path) -> bool {
    let start = overwrite::start_of(file, 1024);
    start.lines().next().is_some_and(|heading| heading.starts_with("===== ") && heading.ends_with(')'))
}

/// Ours starts with the name of a step, and lies beside our `config.yaml`.
fn is_our_exception_log(file: &Path) -> bool {
    let start = overwrite::start_of(file, 1024);
    let id = file.parent().and_then(Path::file_name).unwrap_or_default();
    start.split_once(": ").is_some_and(|(step, _)| !step.contains('\n'))
        && is_our_config(&file.with_file_name(format!("{}.config.yaml", id.display())))
}

fn write_pred(path: &Path, pred: &Pred<'_>) -> Result<()> {
    if pred.test_out.len() < LARGE_OUTPUT {
        return files::write(path, serde_json::to_vec(pred)?);
    }
    // JSON's escapes can make the output six times as large.
    files::publish(path, |file| {
        let mut out = BufWriter::new(file);
        serde_json::to_writer(&mut out, pred)?;
        Ok(out.flush()?)
    })
}

/// An error outranks an interruption, since the row would not have passed anyway.
fn first_failure<'a>(row: &'a RowReport<'a>) -> Option<(&'a StepReport<'a>, &'a Failure)> {
    let failures = row.steps.iter().filter_map(|step| match step.state {
        StepState::Failed(failure) => Some((step, failure)),
        _ => None,
    });
    failures.min_by_key(|(_, failure)| failure.kind == FailureKind::Interrupted)
}

fn is_status(word: &str) -> bool {
    (1..=40).contains(&word.len())
        && word.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
}

fn status_of(failure: &Failure) -> &'static str {
    match failure.kind {
        FailureKind::Error | FailureKind::Transient | FailureKind::OverLimit => "setup_error",
        FailureKind::Timeout => "timeout",
        FailureKind::Unsupported => "unsupported",
        FailureKind::Interrupted => "interrupted",
    }
}

fn write_logs(row: &RowReport<'_>, out: &mut std::fs::File) -> Result<()> {
    for step in &row.steps {
        let state = match step.state {
            StepState::Done(_) => "done",
            StepState::Failed(failure) => status_of(failure),
            StepState::Blocked => "not run",
        };
        out.write_all(format!("===== {} ({state})\n", step.name).as_bytes())?;
        if let Some(mut log) =
            std::fs::File::open(&step.log).ok().filter(|_| !matches!(step.state, StepState::Blocked))
        {
            std::io::copy(&mut log, out)?;
        }
    }
    Ok(())
}

fn config(row: &RowReport<'_>, record: Map<String, Value>) -> Result<String> {
    let clean = |map: &Map<String, Value>| serde_yaml::to_value(without_secrets(Value::Object(map.clone())));
    let mut config = serde_yaml::Mapping::from_iter([("instance_id".into(), row.id.into())]);
    config.extend(clean(&record)?.as_mapping().cloned().unwrap_or_default());
    config.insert("environment".into(), clean(row.environment)?);
    config.insert("earned_with".into(), clean(&earned_with(row))?);
    let steps = row.steps.iter().map(|step| Ok((step.name.into(), clean(&step.params)?)));
    config.insert("steps".into(), steps.collect::<Result<serde_yaml::Mapping>>()?.into());
    Ok(serde_yaml::to_string(&config)?)
}

/// The grading rules and the host, and by step the packages that were really installed.
fn earned_with(row: &RowReport<'_>) -> Map<String, Value> {
    let (mut earned, mut locks) = (Map::new(), Map::new());
    for step in &row.steps {
        let StepState::Done(outputs) = step.state else { continue };
        let output = |name: &str| outputs.get(name).filter(|value| !value.is_null()).cloned();
        if outputs.contains_key("f2p") {
            earned.extend(
                ["rules", "host"].into_iter().filter_map(|name| Some((name.to_owned(), output(name)?))),
            );
        }
        locks.extend(output("lock").map(|lock| (step.name.to_owned(), lock)));
    }
    earned.insert("lock".into(), locks.into());
    earned
}
