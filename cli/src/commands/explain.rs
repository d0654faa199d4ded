//! `prebake explain`: shows each step's parameters for one row (task), and where each value came from. Given two rows,
//! it shows how their steps differ, which explains why the rows do not share a cached result.

use clap::Args;
use prebake_api::CancelToken;
use prebake_core::{Diagnostic, StepExplanation};

use super::CommandResult;
use crate::app::pipeline::PipelineRunner;
use crate::app::{App, AppError};
use crate::args::PipelineArgs;
use crate::console::print_line;
use crate::exit_code;

#[derive(Args)]
pub struct ExplainArgs {
    #[command(flatten)]
    pipeline: PipelineArgs,
    /// Explain only this step
    step: Option<String>,
    /// The id of the row to explain. Give the option twice to compare two rows
    #[arg(long = "row", value_name = "ID", required = true)]
    row_ids: Vec<String>,
}

pub fn main(ExplainArgs { pipeline, step, row_ids }: ExplainArgs, app: App<'_>) -> CommandResult {
    let options = pipeline.into_options()?;
    let runner = PipelineRunner::new(&options, app, CancelToken::default())?;
    if row_ids.len() > 2 {
        return Err(AppError::new("--row may be given once, or twice to compare two rows"));
    }
    if let Some(step) = &step
        && !runner.pipeline.step_names().any(|name| name == step)
    {
        let error = Diagnostic::new(format!("the pipeline has no step `{step}`"));
        return Err(error.suggest_from(step, runner.pipeline.step_names()).into());
    }

    let dataset = runner.dataset()?;
    let rows = runner.pipeline.find_rows(&row_ids, &dataset, app.registry)?;
    let plan = runner.preview_of_rows(&dataset, &row_ids)?;
    for StepExplanation { step_name, summary, details } in plan.explain(rows, app.registry, &runner.host)? {
        if step.as_ref().is_none_or(|step| *step == step_name) {
            print_line(format_args!("{step_name}: {summary}"));
            for line in details {
                print_line(format_args!("  {line}"));
            }
        }
    }
    Ok(exit_code::SUCCESS)
}
