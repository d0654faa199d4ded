//! Runs a pipeline on this machine, on a cluster, or as one worker of a cluster job.
//!
//! In a cluster job, the process that the user started splits the rows (tasks) into parts. The cluster then starts one
//! worker process for each part.

use prebake_api::{RowResult, Status};
use prebake_core::{IfLocked, RowFile, write_summary_files};

use super::AppError;
use super::cluster::{ClusterJob, ClusterOptions, Execution, WorkerPart};
use super::pipeline::PipelineRunner;

/// Runs the selected rows (tasks), and returns how each ended.
pub fn run_pipeline(runner: &PipelineRunner<'_>, execution: &Execution) -> Result<Vec<RowResult>, AppError> {
    match execution {
        Execution::Local => runner.run(&runner.runnable_plan(None)?),
        Execution::Worker { part_file } => {
            // `open` also fills `pins`, the table of resolved branches and tags, which planning then uses.
            let part = WorkerPart::open(part_file, &runner.host.pins)?;
            let plan = runner.runnable_plan(Some(&part.ids))?;
            runner.run_as_worker(&plan, &|row| part.report_finished(row))
        }
        Execution::Cluster(cluster) => run_on_cluster(runner, cluster),
    }
}

fn run_on_cluster(runner: &PipelineRunner<'_>, cluster: &ClusterOptions) -> Result<Vec<RowResult>, AppError> {
    let output_dir = &runner.options.locations.output_dir;
    // A preview is a plan that can be inspected but not run. The workers make their own plans.
    let plan = runner.preview_plan()?;
    plan.check_overwrites(output_dir, runner.app.registry)?;

    // The workers write only their rows' files. The summary files, which cover all rows, are written here.
    let step_kinds = plan.plugins(runner.app.registry);
    let write_summaries = || write_summary_files(output_dir, &step_kinds, IfLocked::Skip).map(drop);
    let job = ClusterJob { runner, plan: &plan, cluster, output_dir, skip_up_to_date_rows: true };
    let job_result = job.run(&write_summaries);
    if output_dir.is_dir() {
        runner.app.reporter.warn_all(&write_summary_files(output_dir, &step_kinds, IfLocked::Wait)?);
    }
    let unfinished_ids = job_result?;

    let mut results = Vec::new();
    for id in plan.row_ids() {
        results.push(match RowFile::read(output_dir, id)? {
            Some(file) if !unfinished_ids.contains(id) => file.into_latest_result(),
            _ => RowResult::new(id, Status::Interrupted, ""),
        });
    }
    Ok(results)
}
