//! `prebake check`: reports the mistakes in a pipeline and in its dataset's rows, without running anything.

use prebake_api::CancelToken;

use super::CommandResult;
use crate::app::pipeline::PipelineRunner;
use crate::app::{App, pluralize};
use crate::args::PipelineArgs;
use crate::console::print_line;
use crate::exit_code;

pub fn main(args: PipelineArgs, app: App<'_>) -> CommandResult {
    let options = args.into_options()?;
    let runner = PipelineRunner::new(&options, app, CancelToken::default())?;
    let file = &runner.pipeline.file;
    let steps = pluralize(runner.pipeline.step_names().count(), "step");
    if options.dataset.is_none() && !runner.pipeline.names_a_dataset() {
        print_line(format_args!("{file} is sound: {steps}. Pass --dataset to check it against rows too."));
        return Ok(exit_code::SUCCESS);
    }
    let plan = runner.preview_plan()?;
    let planning_errors = plan.planning_errors();
    if !planning_errors.is_empty() {
        return Err(planning_errors.into());
    }
    print_line(format_args!("{file} is sound: {steps}, {}.", pluralize(plan.row_ids().len(), "row")));
    Ok(exit_code::SUCCESS)
}
