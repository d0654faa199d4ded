//! `prebake triage`.

mod advisor;
mod fix;

use std::collections::BTreeMap;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use prebake_api::{Registry, Result};
use prebake_core::{RowFile, Store};
use prebake_grading::{Cause, Finding, Grade, Repair};
use rayon::prelude::*;
use serde_json::json;

use super::status::row_files;
use crate::args::{Format, Places, TriageArgs};
use crate::{Outcome, counted, print_line};

/// Of each cause.
const ROWS_SHOWN: usize = 10;

/// How much of a log is read. The start has the installed packages, and the end has the failure.
const LOG_START_BYTES: u64 = 2 << 20;
const LOG_END_BYTES: u64 = 6 << 20;

/// A row that did not pass.
struct Case {
    file: RowFile,
    finding: Finding,
    /// What made it pass.
    repair: Option<Repair>,
    /// What did not, each with how the row ended then.
    tried: Vec<(Repair, String)>,
}

pub fn main(args: &TriageArgs, registry: &Registry) -> Outcome {
    let is_wanted = |file: &RowFile| {
        is_case(file) && args.filter.as_ref().is_none_or(|filter| filter.is_match(&file.result.id))
    };
    let files = row_files(&args.places.output_dir)?.into_par_iter().filter(is_wanted);
    let cases = files.map(|file| {
        Ok(Case { finding: finding(&file, &args.places)?, file, repair: None, tried: Vec::new() })
    });
    let mut cases: Vec<_> = cases.collect::<Result<_>>()?;
    let fixes = args.fix || args.advisor.is_some();
    let written = if fixes { fix::all(&mut cases, args, registry)? } else { Vec::new() };

    let mut groups = BTreeMap::<Cause, Vec<&Case>>::new();
    cases.iter().for_each(|case| groups.entry(case.finding.cause).or_default().push(case));
    match args.format {
        Format::Json => {
            print_line(json!({"rows": Vec::from_iter(cases.iter().map(Case::to_json)), "written": written}))
        }
        Format::Text if cases.is_empty() => print_line("No row has failed."),
        Format::Text => {
            groups.iter().for_each(|(cause, cases)| show(*cause, cases, fixes));
            if fixes {
                let repaired = cases.iter().filter(|case| case.repair.is_some()).count();
                print_line(format_args!("repaired {repaired} of {}", counted(cases.len(), "row")));
            }
            for path in written {
                print_line(format_args!(
                    "review {}, and then run it in place of your pipeline",
                    path.display()
                ));
            }
        }
    }
    Ok(0)
}

pub(super) fn is_case(file: &RowFile) -> bool {
    !file.result.ok && file.result.status != prebake_api::Status::Interrupted
}

/// How the listed tests fared with the fix, if the store still knows.
pub(super) fn tests(file: &RowFile, store: &Store) -> Option<Grade> {
    let steps = file.steps(store);
    let mut judged = steps.iter().rev().map(|step| (step, step.log.with_extension("tests")));
    let (_, path) = judged.find(|(step, path)| path.exists() && step.outputs(store).is_some())?;
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

/// The row's log, or nothing if it cannot be read.
fn log(file: &RowFile, output_dir: &Path) -> String {
    let log = file.result.log.as_ref().and_then(|log| start_and_end(&output_dir.join(log)).ok());
    log.unwrap_or_default()
}

/// Reads a file, and leaves out the middle of a large one.
fn start_and_end(path: &Path) -> std::io::Result<String> {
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

pub(super) fn finding(file: &RowFile, places: &Places) -> Result<Finding> {
    let tests = tests(file, &places.store(Some(&file.store))?);
    Ok(Finding::of(
        file.result.status.as_str(),
        &file.result.cause,
        &log(file, &places.output_dir),
        tests.as_ref(),
    ))
}

impl Case {
    fn to_json(&self) -> serde_json::Value {
        let (row, Finding { cause, subject, evidence }) = (&self.file.result, &self.finding);
        let tried: Vec<_> = self
            .tried
            .iter()
            .map(|(repair, outcome)| json!({"repair": repair, "outcome": outcome}))
            .collect();
        json!({
            "id": row.id, "status": row.status, "summary": row.cause,
            "cause": cause, "subject": subject, "evidence": evidence,
            "repair": self.repair, "tried": tried,
        })
    }
}

fn show(cause: Cause, cases: &[&Case], whole: bool) {
    print_line(format_args!("{}: {}", cause.label(), counted(cases.len(), "row")));
    let shown = if whole { cases.len() } else { cases.len().min(ROWS_SHOWN) };
    for Case { file, finding, repair, tried } in &cases[..shown] {
        let subject =
            if finding.subject.is_empty() { String::new() } else { format!(" ({})", finding.subject) };
        print_line(format_args!("  {}{subject}", file.result.id));
        finding.evidence.iter().for_each(|line| print_line(format_args!("    | {line}")));
        match repair {
            Some(repair) => print_line(format_args!("    repaired by: {repair}")),
            None => {
                tried.iter().for_each(|(repair, _)| print_line(format_args!("    not repaired by: {repair}")))
            }
        }
    }
    if shown < cases.len() {
        print_line(format_args!("  and {} more; --format json has them all", cases.len() - shown));
    }
    print_line("");
}
