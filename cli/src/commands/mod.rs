//! The list of commands. Each command has a module with its arguments and a function `main`, which calls `crate::app`
//! or the engine, and prints the result. The modules `rows` and `attach` hold code that several commands share.
//!
//! clap turns the doc comments below into the text of `--help`. There, a row is one task of a dataset, and the store is
//! the cache of the results of pipeline steps.

mod attach;
mod cache;
mod check;
mod completions;
mod doctor;
mod exec;
mod explain;
mod export;
mod grade;
mod init;
mod lists;
mod lock;
mod mine;
mod plan;
mod report;
mod restore;
mod rows;
mod run;
mod schema;
mod serve;
mod shell;
mod show;
mod status;
mod steps;
mod triage;

use clap::{Parser, Subcommand};

use crate::app::host::Locations;
use crate::app::{App, AppError};
use crate::args::{PipelineArgs, SandboxArgs};

/// A command's exit code, or the error that ended it early.
type CommandResult = Result<u8, AppError>;

/// Builds, packs and validates Python task environments from a YAML pipeline.
#[derive(Parser)]
#[command(name = "prebake", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a pipeline. Work that an earlier run finished is not repeated
    Run(run::RunArgs),
    /// Show what `run` would do, and why
    Plan(plan::PlanArgs),
    /// Report every mistake in a pipeline, and in its rows if it has a dataset
    Check(PipelineArgs),
    /// Show where a row's values came from, or why two rows do not share a step's result
    Explain(explain::ExplainArgs),
    /// Print a pipeline merged with all that it extends, with the file that each value came from
    Show(show::ShowArgs),
    /// Write a commented pipeline to start from, guessing from a dataset's columns
    Init(init::InitArgs),
    /// Turn the commits of a repository into rows for the pipeline `custom`
    Mine(mine::MineArgs),
    /// List every kind of step, with its parameters
    Steps(steps::StepsArgs),
    /// Grade a model's patches, or the logs of finished test runs
    Grade(grade::GradeArgs),
    /// Group the rows that did not pass by their cause, and try repairs
    Triage(triage::TriageArgs),
    /// Print the lists of tests that a run computed, and how they differ from the rows' own
    Lists(lists::ListsArgs),
    /// Write a run's results as one HTML page
    Report(report::ReportArgs),
    /// Write a lock file that pins the interpreter and the packages of the passed rows
    Lock(lock::LockArgs),
    /// Write the passed rows as a dataset
    Export(export::ExportArgs),
    /// Run a command in a fresh sandbox
    Exec(exec::ExecArgs),
    /// Open a shell in a fresh sandbox
    Shell(attach::OpenArgs),
    /// Keep sandboxes open for another program, which sends requests as lines of JSON
    Serve(serve::ServeArgs),
    /// Write a row's venv and checkout to plain folders that work without a sandbox
    Restore(restore::RestoreArgs),
    /// Measure, verify or clean the store, or move rows between machines
    #[command(subcommand)]
    Cache(cache::CacheCommand),
    /// Count the rows of an output folder by status
    Status(Locations),
    /// Check which backends, limits and tools work on this machine
    Doctor(SandboxArgs),
    /// Print a JSON Schema, for editors
    Schema(schema::SchemaArgs),
    /// Print a script that completes commands and options in your shell
    Completions {
        /// The shell to print the script for
        shell: clap_complete::Shell,
    },
}

/// Runs the command that the process's arguments name. If the arguments are invalid, clap ends the process.
pub fn parse_and_run(app: App<'_>) -> CommandResult {
    match Cli::parse().command {
        Command::Run(args) => run::main(args, app),
        Command::Plan(args) => plan::main(args, app),
        Command::Check(args) => check::main(args, app),
        Command::Explain(args) => explain::main(args, app),
        Command::Show(args) => show::main(args, app),
        Command::Init(args) => init::main(args, app),
        Command::Mine(args) => mine::main(args, app),
        Command::Lists(args) => lists::main(args),
        Command::Steps(args) => steps::main(args, app),
        Command::Grade(args) => grade::main(args, app),
        Command::Triage(args) => triage::main(args, app),
        Command::Report(args) => report::main(&args, app),
        Command::Lock(args) => lock::main(args),
        Command::Export(args) => export::main(args, app),
        Command::Exec(args) => exec::main(args, app),
        Command::Shell(args) => shell::main(args, app),
        Command::Serve(args) => serve::main(args, app),
        Command::Restore(args) => restore::main(args, app),
        Command::Cache(command) => cache::main(command, app),
        Command::Status(locations) => status::main(locations),
        Command::Doctor(args) => doctor::main(args, app),
        Command::Schema(args) => schema::main(args, app),
        Command::Completions { shell } => completions::main(shell),
    }
}
