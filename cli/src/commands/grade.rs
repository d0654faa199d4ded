//! `prebake grade`: grades a model's patches or the logs of finished test runs, and prints the score.

use std::path::PathBuf;

use clap::{ArgAction, ArgGroup, Args, CommandFactory, value_parser};
use prebake_grading::{Category, GradeOptions, GradingRules, MAX_REPEAT};

use super::{Cli, CommandResult};
use crate::app::grade::{BatchOptions, BatchResults, Submissions, grade_batch};
use crate::app::{App, pluralize};
use crate::args::{ClusterArgs, PipelineArgs, parse};
use crate::console::{eprint_line, print_line};
use crate::{exit_code, signals};

/// The score counts the rows (tasks) in each of these categories, after `Resolved`. A count of zero is left out.
const OTHER_CATEGORIES: [Category; 7] = [
    Category::Unresolved,
    Category::EmptyPatch,
    Category::Error,
    Category::InfraFailure,
    // The rows whose patch shows a sign of cheating.
    Category::Flagged,
    Category::Flaky,
    // The rows whose verdict with `--strict` differs from the verdict of SWE-bench's official harness.
    Category::StrictDiffers,
];

#[derive(Args)]
#[command(group = ArgGroup::new("submissions").required(true))]
pub struct GradeArgs {
    #[command(flatten)]
    pipeline: PipelineArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Grade the patches in this file, which may have any format that a dataset may. `gold` grades the dataset's
    /// reference patches
    #[arg(long, value_name = "FILE", group = "submissions")]
    predictions: Option<PathBuf>,
    /// Grade the logs in this folder, each named ID.txt or ID/test_output.txt. Nothing is built or run
    #[arg(long, value_name = "DIR", group = "submissions", conflicts_with = "executor")]
    logs: Option<PathBuf>,
    /// The version of SWE-bench's grading rules: v4 or v5 [default: the pipeline's]
    #[arg(long, value_name = "VERSION", value_parser = parse_rules)]
    rules: Option<GradingRules>,
    /// Refuse patches that cheat. With --strict=false, the verdict is that of SWE-bench's official harness
    #[arg(long, value_name = "BOOL", default_value_t = true, default_missing_value = "true")]
    #[arg(action = ArgAction::Set, num_args = 0..=1, require_equals = true)]
    strict: bool,
    /// Run each patch's tests this many times. A patch counts as resolved only if every run passes
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "logs")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_REPEAT)))]
    repeat: u32,
}

fn parse_rules(text: &str) -> Result<GradingRules, &'static str> {
    parse::as_in_pipeline_file(text).map_err(|_| "expected v4 or v5")
}

pub fn main(args: GradeArgs, app: App<'_>) -> CommandResult {
    let options = BatchOptions {
        // clap ensures that exactly one of `--predictions` and `--logs` is given.
        submissions: match &args.predictions {
            Some(file) => Submissions::from_predictions_file(file, app.registry)?,
            None => Submissions::from_logs_dir(&args.logs.unwrap_or_default())?,
        },
        pipeline: args.pipeline.into_options()?,
        execution: args.cluster.into_execution(Cli::command),
        // `compare` asks for both the strict and the official verdict, even if that takes an extra test run.
        grading: GradeOptions { rules: args.rules, strict: args.strict, compare: true, repeat: args.repeat },
    };
    // `grade_batch` returns `None` in a worker of a cluster job. The process that started the job prints the score.
    let Some(results) = grade_batch(options, app, &signals::cancel_token()?)? else {
        return Ok(exit_code::SUCCESS);
    };
    print_results(&results);
    let ungraded_count = results.reports.iter().filter(|(_, report)| report.is_environment_broken()).count();
    if ungraded_count > 0 {
        let rows = pluralize(ungraded_count, "row");
        eprint_line(format_args!("error: {rows} could not be judged, so the score is incomplete"));
        return Ok(exit_code::FAILURE);
    }
    Ok(exit_code::SUCCESS)
}

fn print_results(BatchResults { reports, summary, summary_file }: &BatchResults) {
    for (id, report) in reports {
        if report.outcome() == Category::Error {
            print_line(format_args!("error {id}: {}", report.cause));
        }
        // A flag is a sign that the patch cheats.
        for flag in &report.flags {
            print_line(format_args!("flagged {id}: {flag}"));
        }
    }
    let mut counts = format!("{} resolved", summary.count(Category::Resolved));
    for category in OTHER_CATEGORIES.into_iter().filter(|&category| summary.count(category) > 0) {
        counts += &format!(", {} {category}", summary.count(category));
    }
    let rows = pluralize(reports.len(), "row");
    print_line(format_args!("{rows} graded: {counts}\nsee {}", summary_file.display()));
}
