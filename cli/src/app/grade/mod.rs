//! Grades a batch of patches or test logs for `prebake grade`, and writes a report for each row (task) and a summary.
//!
//! With `--shard`, several processes each grade a share of the rows, and all write to the same output folder.

mod grader;
mod result_files;
mod submissions;

use std::path::PathBuf;

use prebake_api::{CancelToken, Result};
use prebake_core::Request;
use prebake_grading::{GradeOptions, GradeSummary, PatchReport};
use prebake_util::files;

use self::grader::BatchGrader;
use self::result_files::ResultFiles;
pub use self::submissions::Submissions;
use super::cluster::{ClusterJob, Execution, WorkerPart};
use super::pipeline::{PipelineOptions, PipelineRunner};
use super::{App, AppError, Reporter};

/// The subfolder of the output folder in which the rows are built. A build writes a file `preds.json`. Without the
/// subfolder, that file could overwrite the user's file of patches, which may have the same name.
const BUILD_DIR: &str = ".environments";

pub struct BatchOptions {
    /// The pipeline that builds the rows. The reports are written to the output folder that these options name.
    pub pipeline: PipelineOptions,
    pub execution: Execution,
    pub submissions: Submissions,
    pub grading: GradeOptions,
}

/// The results for all rows that have a report, including those that other shards graded.
pub struct BatchResults {
    /// Each report with the id of its row.
    pub reports: Vec<(String, PatchReport)>,
    pub summary: GradeSummary,
    pub summary_file: PathBuf,
}

/// Builds the rows and grades their submissions. A worker of a cluster job only writes reports, and returns `None`.
pub fn grade_batch(
    options: BatchOptions,
    app: App<'_>,
    cancel: &CancelToken,
) -> Result<Option<BatchResults>, AppError> {
    let BatchOptions { mut pipeline, execution, submissions, grading } = options;
    let output_dir = pipeline.locations.output_dir.clone();
    pipeline.locations.output_dir.push(BUILD_DIR);
    // Grading needs only test results, so the pipeline does not have to write archives of the environments.
    let pipeline = pipeline.without_archives(app.registry)?;
    let mut runner = PipelineRunner::new(&pipeline, app, cancel.clone())?;
    let dataset = runner.dataset()?;
    // When the submissions are test logs, no environment is built. Only the dataset is needed then, and it has been
    // fetched above, so further downloads are turned off.
    runner.host.offline |= !submissions.needs_test_runs();

    // In a cluster job, each worker gets a "part": its share of the rows. Opening the part also fills `pins`
    // with the commits that the job's branches and tags point to.
    let part = match &execution {
        Execution::Worker { part_file } => Some(WorkerPart::open(part_file, &runner.host.pins)?),
        _ => None,
    };
    let ids = part.as_ref().map(|part| part.ids.clone()).or_else(|| submissions.ids_to_grade());
    let plan =
        runner.plan(&dataset, &Request { keep_params: true, only_ids: ids.as_ref(), ..runner.request() })?;
    let results = ResultFiles { output_dir: &output_dir };
    let grader = BatchGrader { runner: &runner, plan: &plan, submissions: &submissions, results, grading };
    if part.is_some() {
        grader.grade_all(part.as_ref())?;
        return Ok(None);
    }

    // The plan leaves out the rows of other shards, and the rows whose submission is missing or empty. Their ids are in
    // `deselected_ids`.
    let deselected_ids = plan.deselected_ids.iter().map(String::as_str);
    let submitted_ids: Vec<_> =
        plan.row_ids().chain(deselected_ids.filter(|id| submissions.has(id))).collect();
    check_unknown_ids(submitted_ids.len(), &submissions, app.reporter)?;
    // `test_spec` fails if the pipeline has no tests. Calling it here reports that before anything is built.
    if let Some((first_row, _)) = plan.rows().next() {
        grader.test_spec(first_row)?;
    }
    results.check_overwrites(&submitted_ids, &submissions)?;

    let reports = if let Execution::Cluster(cluster) = &execution {
        let output_dir = &output_dir;
        ClusterJob { runner: &runner, plan: &plan, cluster, output_dir, skip_up_to_date_rows: false }
            .run(&|| Ok(()))?;
        cancel.check()?;
        let missing_report =
            || PatchReport::environment_broken("its part of the cluster job wrote no report");
        plan.row_ids().map(|id| (id.into(), grader.saved_report(id).unwrap_or_else(missing_report))).collect()
    } else {
        grader.grade_all(None)?
    };
    Ok(Some(summarize(&grader, reports)?))
}

/// Warns if some submissions match no selected row, and fails if no submission matches one. `matched_count` is the
/// number of submissions that do match.
fn check_unknown_ids(
    matched_count: usize,
    submissions: &Submissions,
    reporter: &dyn Reporter,
) -> Result<(), AppError> {
    let Some(total) = submissions.count() else { return Ok(()) };
    if matched_count == 0 {
        return Err(AppError::new(format!("none of the {total} ids to grade is among the selected rows")));
    }
    if total > matched_count {
        reporter
            .warn(&format!("{} of the ids to grade are not among the selected rows", total - matched_count));
    }
    Ok(())
}

/// Writes the summary of all rows. `reports` covers the rows that this process graded.
///
/// The rows that the plan left out are added too:
///
/// - A row with an empty patch gets a new report.
/// - For a row that another shard graded, the saved report is used.
/// - Any remaining row counts as incomplete.
fn summarize(grader: &BatchGrader<'_>, mut reports: Vec<(String, PatchReport)>) -> Result<BatchResults> {
    let BatchGrader { runner, plan, submissions, results, .. } = grader;
    // Other shards write the same summary file. The lock makes them take turns, so the last summary written covers
    // the rows of every shard.
    let _lock = files::lock(&results.output_dir.join(".lock"), &runner.host.cancel)?;
    let mut summary = GradeSummary::default();
    for id in &plan.deselected_ids {
        if let Some(prediction) = submissions.prediction(id).filter(|prediction| prediction.is_empty()) {
            let report = PatchReport::empty_patch(prediction);
            results.write_report(id, &report)?;
            reports.push((id.clone(), report));
        } else if let Some(report) = grader.saved_report(id) {
            reports.push((id.clone(), report));
        } else {
            summary.add_incomplete([id.clone()]);
        }
    }
    for (id, report) in &reports {
        summary.add(id, report);
    }
    results.write_summary(&summary)?;
    Ok(BatchResults { reports, summary, summary_file: results.summary_file() })
}
