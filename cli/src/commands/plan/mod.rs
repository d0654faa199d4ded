//! `prebake plan`: shows what `prebake run` would do, and why.
//!
//! A plan is a directed acyclic graph. Each node is one execution of a pipeline step, and the rows (tasks) that give a
//! step the same inputs share one node.

mod graph;
mod text;

use std::io::{BufWriter, Write};

use clap::{Args, ValueEnum};
use prebake_api::CancelToken;
use prebake_core::{Plan, State};
use serde_json::json;

use super::CommandResult;
use crate::app::App;
use crate::app::pipeline::PipelineRunner;
use crate::args::PipelineArgs;
use crate::exit_code;

/// The states of a node, in display order. `Run` means that the node has no usable cached result, and `Cached` that it
/// has one. `RunsEveryTime` is for a step with `always: true`, which is never cached.
const STATES: [State; 3] = [State::Run, State::Cached, State::RunsEveryTime];

#[derive(Args)]
pub struct PlanArgs {
    #[command(flatten)]
    pub pipeline: PipelineArgs,
    /// The format of the plan
    #[arg(long, value_enum, default_value_t)]
    pub format: PlanFormat,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum PlanFormat {
    #[default]
    Text,
    Json,
    Dot,
    Mermaid,
}

pub fn main(args: PlanArgs, app: App<'_>) -> CommandResult {
    let options = args.pipeline.into_options()?;
    let runner = PipelineRunner::new(&options, app, CancelToken::default())?;
    let plan = runner.preview_plan()?;
    match args.format {
        PlanFormat::Text => text::print(&plan, &runner),
        // A write error is ignored, since it means that a reader such as `head` has exited.
        PlanFormat::Json => _ = print_json(&plan),
        PlanFormat::Dot => graph::print_dot(&plan),
        PlanFormat::Mermaid => graph::print_mermaid(&plan),
    }
    Ok(exit_code::SUCCESS)
}

fn state_name(state: State) -> &'static str {
    match state {
        State::Run => "run",
        State::Cached => "cached",
        State::RunsEveryTime => "always",
    }
}

/// Prints the plan as JSON. The nodes are serialized one at a time, because there may be a million of them.
fn print_json(plan: &Plan<'_>) -> std::io::Result<()> {
    let mut stdout = BufWriter::new(std::io::stdout().lock());
    write!(stdout, r#"{{"rows": {}, "#, plan.row_ids().len())?;
    if let Some(counts) = plan.rows_not_marked_as_run() {
        write!(stdout, r#""not_marked_as_run": {}, "#, json!(counts))?;
    }
    write!(stdout, r#""nodes": ["#)?;
    for (node, planned) in plan.node_ids().zip(plan.nodes()) {
        let dependency_keys: Vec<_> =
            plan.dependencies_of(node).into_iter().map(|id| plan.node(id).key()).collect();
        let json = json!({
            "key": planned.key(), "step": planned.step_name, "state": state_name(planned.state),
            "reason": plan.reason(planned), "needs": dependency_keys,
        });
        let separator = if usize::from(node) == 0 { "" } else { "," };
        write!(stdout, "{separator}\n{json}")?;
    }
    writeln!(stdout, "\n]}}")?;
    stdout.flush()
}
