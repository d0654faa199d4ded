//! Builds and grades the rows of a plan.

use std::path::Path;

use prebake_api::{FailureKind, Result, RowResult, fail};
use prebake_core::{Plan, RowFile};
use prebake_grading::{Graded, Options, Prediction, Report, TestSpec};
use rayon::prelude::*;
use serde_json::json;

use super::results::Results;
use super::submissions::{Submissions, read_log};
use crate::app::cluster::Part;
use crate::app::live::SandboxConfig;
use crate::app::task::{References, RowTask};
use crate::commands::Setting;
use crate::{Stop, args, eprint_line};

pub(super) struct Grader<'a> {
    pub setting: &'a Setting<'a>,
    pub plan: &'a Plan<'a>,
    pub submissions: &'a Submissions,
    pub results: Results<'a>,
    pub options: Options,
}

impl<'a> Grader<'a> {
    /// Builds and grades the plan's rows, and writes their reports.
    pub fn all(&self, part: Option<&Part>) -> Result<Vec<(&'a str, Report)>, Stop> {
        let ids: Vec<_> = self.plan.row_ids().collect();
        let is_logs = matches!(self.submissions, Submissions::Logs(_));
        if !ids.is_empty() && !is_logs {
            match part {
                Some(_) => self.setting.run_part(self.plan, &mut |_| ())?,
                None => self.setting.run(self.plan)?,
            };
        }
        let grade = |(row, id): (usize, &'a str)| -> Result<_> {
            let report = self.row(row, id)?;
            let status = report.outcome().to_owned();
            if !is_logs {
                eprint_line(format_args!("{id}: {status}"));
            }
            if let Some(part) = part {
                let ok = !report.is_broken();
                part.report(&RowResult { ok, ..RowResult::new(id, status.into(), "") });
            }
            Ok((id, report))
        };
        let pool = args::pool(self.setting.input.jobs)?;
        Ok(pool
            .install(|| ids.into_par_iter().enumerate().with_max_len(1).map(grade).collect::<Result<_>>())?)
    }

    /// Returns the row's report if one was written for this very submission, options and environment.
    pub fn written(&self, id: &str) -> Option<Report> {
        self.results.report(id, &self.fingerprint(id).ok()?)
    }

    /// Returns the parameters of the step that validates a row.
    pub fn spec(&self, row: usize) -> Result<TestSpec> {
        let Some(params) = self.plan.validation_params(row, &self.setting.store)? else {
            fail!("grading takes the pipeline's `evaluate` step, and it has none that is turned on")
        };
        Ok(serde_json::from_value(params.into())?)
    }

    fn row(&self, row: usize, id: &str) -> Result<Report> {
        self.setting.host.cancel.check()?;
        let graded = match self.submissions {
            Submissions::Logs(logs) => self.log(row, &logs[id]),
            _ => match self.written(id).filter(|report| report.outcome() != "error") {
                Some(report) => return Ok(report),
                None => self.patch(id, self.submissions.prediction(id).unwrap_or(&Prediction::Null)),
            },
        };
        let mut report = match graded {
            Ok(report) => report,
            Err(failure) if failure.kind == FailureKind::Interrupted => return Err(failure),
            Err(failure) => Report::broken(failure.summary()),
        };
        report.fingerprint = self.fingerprint(id).ok();
        self.results.write_report(id, &report)?;
        Ok(report)
    }

    fn log(&self, row: usize, path: &Path) -> Result<Report> {
        match self.plan.doom(row, "refuse") {
            Some(refusal) => Err(refusal.clone()),
            None => self.spec(row)?.grade_log(&read_log(path)?, self.options),
        }
    }

    fn patch(&self, id: &str, prediction: &Prediction) -> Result<Report> {
        let Setting { input, registry, host, .. } = self.setting;
        let log = self.results.begin(id, prediction.patch().unwrap_or_default())?;
        self.results.write_test_output(id, "")?;
        let origin = SandboxConfig::just_run(
            self.row_file(id)?,
            &self.setting.pipeline,
            &input.places,
            registry,
            host,
        )?;
        let task = RowTask::load(&origin, registry, host)?;
        let Graded { report, output } = task.grade(prediction, self.options, &References::default(), &log)?;
        self.results.write_test_output(id, &output)?;
        Ok(report)
    }

    fn row_file(&self, id: &str) -> Result<RowFile> {
        let Some(file) = RowFile::read(&self.setting.input.places.output_dir, id)? else {
            fail!("`{id}` has not been run")
        };
        Ok(file)
    }

    /// The fingerprint needs nothing from the store, since another shard's store may be on another machine.
    fn fingerprint(&self, id: &str) -> Result<String> {
        let mut hasher = blake3::Hasher::new();
        hasher.update(json!([self.options, env!("CARGO_PKG_VERSION")]).to_string().as_bytes());
        if let Submissions::Logs(logs) = self.submissions {
            let Some(log) = logs.get(id) else { fail!("`{id}` has no log") };
            hasher.update_reader(fs_err::File::open(log)?)?;
        } else {
            let Some(prediction) = self.submissions.prediction(id) else { fail!("`{id}` has no prediction") };
            let file = self.row_file(id)?;
            let validated_by = file.provided(&self.setting.store, self.setting.registry).validated_by;
            let steps = file.steps(&self.setting.store);
            let step = steps.iter().find(|step| Some(step.name) == validated_by.as_deref());
            hasher.update(json!(step.map(|step| (step.key, step.span.began))).to_string().as_bytes());
            hasher.update(prediction.patch().unwrap_or_default());
        }
        Ok(hasher.finalize().to_hex()[..32].to_owned())
    }
}
