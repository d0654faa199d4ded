//! `prebake run`: builds and tests the rows (tasks) of a dataset, and shows how they ended.

use clap::{Args, CommandFactory};

use super::plan::{self, PlanArgs, PlanFormat};
use super::rows::print_results;
use super::{Cli, CommandResult};
use crate::app::App;
use crate::app::pipeline::PipelineRunner;
use crate::app::run::run_pipeline;
use crate::args::{ClusterArgs, PipelineArgs};
use crate::{exit_code, signals};

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pipeline: PipelineArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Run nothing, and show the plan as `prebake plan` does
    #[arg(long)]
    dry_run: bool,
    /// The format of the plan, with --dry-run
    #[arg(long, value_enum, default_value_t, requires = "dry_run")]
    format: PlanFormat,
}

pub fn main(RunArgs { pipeline, cluster, dry_run, format }: RunArgs, app: App<'_>) -> CommandResult {
    if dry_run {
        return plan::main(PlanArgs { pipeline, format }, app);
    }
    let options = pipeline.into_options()?;
    let runner = PipelineRunner::new(&options, app, signals::cancel_token()?)?;
    let local_or_cluster = cluster.into_execution(Cli::command);
    let results = run_pipeline(&runner, &local_or_cluster)?;
    print_results(&results, &options.locations.output_dir);
    if runner.host.cancel.stopped() {
        return Ok(exit_code::INTERRUPTED);
    }
    Ok(if results.iter().all(|row| row.ok) { exit_code::SUCCESS } else { exit_code::FAILURE })
}
