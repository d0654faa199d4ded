//! The step `mark-status`: a row's status, and the files in its output folder.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use prebake_api::{
    Context, Description, Failure, FailureKind, Outputs, Result, RowReport, RowResult, Step, StepReport,
    StepState, fail, files, without_secrets,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::summary;

const OK: [&str; 2] = ["passed", "built"];
const OWN_FIELDS: [&str; 7] =
    ["reward", "test_out", "p2p", "f2p", "instance_id", "model_name_or_path", "model_patch"];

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

        files::write(&file("config.yaml"), config(row, params.record)?)?;
        files::publish(&file("debug.log"), |log| write_logs(row, log))?;
        files::write(&file("traj"), "")?;
        let exception = row.dir.join("exception.log");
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
        files::write(&file("pred"), serde_json::to_vec(&pred)?)?;

        let log = format!("{0}/{0}.debug.log", row.id);
        let outputs =
            [("status", status.into()), ("ok", ok.into()), ("cause", cause.into()), ("log", log.into())];
        Ok(outputs.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    fn summarize(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()> {
        summary::write(output_dir, rows)
    }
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
        FailureKind::Error | FailureKind::Transient | FailureKind::Quota => "setup_error",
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
