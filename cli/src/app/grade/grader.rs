//! Builds the rows (tasks) of a plan, and grades the patch or the test log that was submitted for each.

use std::path::Path;

use prebake_api::{FailureKind, Result, RowResult, fail};
use prebake_core::{Plan, RowFile, RowId};
use prebake_grading::{Category, GradeOptions, GradedPatch, PatchReport, Prediction, TestSpec};
use rayon::prelude::*;
use serde_json::json;

use super::result_files::ResultFiles;
use super::submissions::{Submissions, read_log};
use crate::app::AppError;
use crate::app::cluster::WorkerPart;
use crate::app::host::thread_pool;
use crate::app::live::SandboxConfig;
use crate::app::pipeline::PipelineRunner;
use crate::app::task::{ReferenceCache, RowTask};

/// Grades the submissions for the rows of one plan.
pub(super) struct BatchGrader<'a> {
    pub runner: &'a PipelineRunner<'a>,
    pub plan: &'a Plan<'a>,
    pub submissions: &'a Submissions,
    pub results: ResultFiles<'a>,
    pub grading: GradeOptions,
}

impl BatchGrader<'_> {
    /// Builds and grades the plan's rows, writes their reports, and returns each report with its row's id.
    ///
    /// `part` is given if this process is a worker that grades one part of a cluster job's rows. The worker reports
    /// each graded row to the coordinator, which is the process that started the job.
    pub fn grade_all(&self, part: Option<&WorkerPart>) -> Result<Vec<(String, PatchReport)>, AppError> {
        let reporter = self.runner.app.reporter;
        let rows: Vec<_> = self.plan.rows().collect();
        if !rows.is_empty() && self.submissions.needs_test_runs() {
            match part {
                // A row counts as finished only once it is graded, so the build reports nothing to the coordinator.
                Some(_) => self.runner.run_as_worker(self.plan, &|_| ())?,
                None => self.runner.run(self.plan)?,
            };
        }
        reporter.work_started();
        let grade_and_report = |(row, id): (RowId, &str)| -> Result<_, AppError> {
            let report = self.grade_row(row, id)?;
            if self.submissions.needs_test_runs() {
                reporter.info(&format!("{id}: {}", report.outcome()));
            }
            if let Some(part) = part {
                let result = RowResult::new(id, report.outcome().to_string().into(), "");
                part.report_finished(&RowResult { ok: !report.is_environment_broken(), ..result });
            }
            Ok((id.to_owned(), report))
        };
        // `with_max_len(1)` keeps rayon from batching rows, because some rows take far longer than others.
        let rows = rows.into_par_iter().with_max_len(1);
        thread_pool(self.runner.options.jobs)?.install(|| rows.map(grade_and_report).collect())
    }

    /// Returns the row's existing report, if it was written for the same submission, options and environment.
    pub fn saved_report(&self, id: &str) -> Option<PatchReport> {
        let fingerprint = self.fingerprint(id).ok()?;
        self.results.read_report(id).filter(|report| report.fingerprint.as_ref() == Some(&fingerprint))
    }

    /// Returns the description of a row's tests.
    pub fn test_spec(&self, row: RowId) -> Result<TestSpec> {
        // A row's validation is the step that runs its tests.
        let Some(params) = self.plan.validation_params(row, &self.runner.store)? else {
            fail!("grading takes the pipeline's `evaluate` step, and it has none that is turned on")
        };
        Ok(serde_json::from_value(params.into())?)
    }

    /// Grades one row and writes its report. A failure to grade becomes a report too, unless it is an interruption.
    fn grade_row(&self, row: RowId, id: &str) -> Result<PatchReport> {
        self.runner.host.cancel.check()?;
        let result = if let Submissions::Logs(log_files) = self.submissions {
            self.grade_log(row, &log_files[id])
        } else if let Some(report) =
            self.saved_report(id).filter(|report| report.outcome() != Category::Error)
        {
            return Ok(report);
        } else {
            self.grade_patch(id, self.submissions.prediction(id).unwrap_or(&Prediction::Null))
        };
        let mut report = match result {
            Ok(report) => report,
            Err(failure) if failure.kind == FailureKind::Interrupted => return Err(failure),
            Err(failure) => PatchReport::environment_broken(failure.summary()),
        };
        report.fingerprint = self.fingerprint(id).ok();
        self.results.write_report(id, &report)?;
        Ok(report)
    }

    fn grade_log(&self, row: RowId, log_file: &Path) -> Result<PatchReport> {
        // No pipeline step runs when a log is graded, so no step can reject an unsupported row. The plan already knows
        // which rows would be rejected.
        if let Some(failure) = self.plan.reason_not_built(row) {
            return Err(failure.clone());
        }
        self.test_spec(row)?.grade_log(&read_log(log_file)?, self.grading)
    }

    fn grade_patch(&self, id: &str, prediction: &Prediction) -> Result<PatchReport> {
        let log = self.results.start_row(id, prediction.patch().unwrap_or_default())?;
        let config = SandboxConfig::after_run(self.row_file(id)?, self.runner)?;
        let task = RowTask::load(&config, self.runner.app.registry, &self.runner.host)?;
        let GradedPatch { report, output } =
            task.grade(prediction, self.grading, &ReferenceCache::default(), &log)?;
        self.results.write_test_output(id, &output)?;
        Ok(report)
    }

    fn row_file(&self, id: &str) -> Result<RowFile> {
        match RowFile::read(&self.runner.options.locations.output_dir, id)? {
            Some(file) => Ok(file),
            None => fail!("`{id}` has not been run"),
        }
    }

    /// Returns a hash of everything that a row's report depends on: the grading options, prebake's version and the
    /// submission. For a patch, the hash also covers the cache key and start time of the row's validation, which is the
    /// test run with the dataset's own fix.
    ///
    /// The hash must not depend on what the local store has cached, because another machine may have graded the row.
    fn fingerprint(&self, id: &str) -> Result<String> {
        let mut hasher = blake3::Hasher::new();
        hasher.update(json!([self.grading, env!("CARGO_PKG_VERSION")]).to_string().as_bytes());
        if let Submissions::Logs(log_files) = self.submissions {
            let Some(log_file) = log_files.get(id) else { fail!("`{id}` has no log") };
            hasher.update_reader(fs_err::File::open(log_file)?)?;
        } else {
            let Some(prediction) = self.submissions.prediction(id) else { fail!("`{id}` has no prediction") };
            let file = self.row_file(id)?;
            let validated_by = file.environment(&self.runner.store, self.runner.app.registry).validated_by;
            let steps = file.steps(&self.runner.store);
            let validation = steps.iter().find(|step| Some(step.name) == validated_by.as_deref());
            hasher
                .update(json!(validation.map(|step| (step.key, step.span.start_ms))).to_string().as_bytes());
            hasher.update(prediction.patch().unwrap_or_default());
        }
        Ok(hasher.finalize().to_hex()[..32].to_owned())
    }
}
