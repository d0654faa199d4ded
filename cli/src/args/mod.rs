//! The command line.

mod cache;
mod host;
mod results;
mod sandbox;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use prebake_core::{BackendOptions, Diagnostic, merged, read_block};
use regex::Regex;

pub use self::cache::{BundleArgs, Cache, Chosen, DuArgs, GcArgs, UnbundleArgs, VerifyArgs};
use self::host::jobs;
pub use self::host::{downloads, host, pool, store};
pub use self::results::{GradeArgs, LockArgs, ReportArgs, TriageArgs};
pub use self::sandbox::{ExecArgs, RestoreArgs, RowArgs, SandboxArgs, ServeArgs};

/// Builds, packs and validates Python task environments from a YAML pipeline.
#[derive(Parser)]
#[command(name = "prebake", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a pipeline. Work that an earlier run finished is not repeated
    Run(RunArgs),
    /// Show what `run` would do, and why
    Plan(PlanArgs),
    /// Report every mistake in a pipeline, and in its rows if it has a dataset
    Check(Input),
    /// Show where a row's values came from, or why two rows do not share a node
    Explain(ExplainArgs),
    /// Write a commented pipeline, guessing from a dataset's columns
    Init(InitArgs),
    /// List every kind of step, with its parameters
    Steps(StepsArgs),
    /// Grade models' patches, or the logs of finished tests
    Grade(GradeArgs),
    /// Group the rows that did not pass by their cause, and try repairs
    Triage(TriageArgs),
    /// Write a run's results as one HTML page
    Report(ReportArgs),
    /// Freeze the interpreter and the packages of the passed rows
    Lock(LockArgs),
    /// Write the passed rows as a dataset
    Export(ExportArgs),
    /// Run a command in a fresh sandbox
    Exec(ExecArgs),
    /// Open a shell in a fresh sandbox
    Shell(RowArgs),
    /// Keep sandboxes alive for another program, which sends lines of JSON
    Serve(ServeArgs),
    /// Write a row's venv and checkout as plain folders that work where they are
    Restore(RestoreArgs),
    /// Look after the store, and move rows between machines
    #[command(subcommand)]
    Cache(Cache),
    /// Count the rows of an output folder by status
    Status(Places),
    /// Show what this host can do
    Doctor(SandboxArgs),
    /// Print a JSON Schema, for editors
    Schema {
        #[arg(value_enum, default_value = "pipeline")]
        of: SchemaOf,
    },
    /// Print a script that completes commands and options in your shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args, Clone)]
pub struct Places {
    /// Where each row's status and logs are
    #[arg(long, value_name = "DIR", default_value = "output")]
    pub output_dir: PathBuf,
    /// Where results are kept [default: in your cache folder]
    #[arg(long, value_name = "DIR", env = "PREBAKE_STORE")]
    pub store: Option<PathBuf>,
}

#[derive(Args, Clone)]
pub struct Input {
    /// A YAML file, or a shipped pipeline: demo, custom, swe-bench, swe-smith, swe-gym, swe-rebench
    #[arg(value_hint = ValueHint::FilePath)]
    pub pipeline: String,
    #[command(flatten)]
    pub rows: Rows,
    /// Only the rows whose id holds a match
    #[arg(long, value_name = "REGEX")]
    pub filter: Option<Regex>,
    /// Only these rows, counted from 0 after --filter, as in Python
    #[arg(long, value_name = "A:B", value_parser = slice, allow_hyphen_values = true)]
    pub slice: Option<(Option<i64>, Option<i64>)>,
    /// Only the Ith of N even shares of those rows, from 1. Rows with the same dependencies stay together
    #[arg(long, value_name = "I/N", value_parser = shard)]
    pub shard: Option<(usize, usize)>,
    /// Set one of the pipeline's variables
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
    /// Run this step again, with all that builds on it
    #[arg(long, value_name = "STEP")]
    pub rebuild: Vec<String>,
    /// Judge the rows that have this status again
    #[arg(long, value_name = "STATUS")]
    pub rerun: Vec<String>,
    /// How many steps run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = job_count)]
    pub jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    pub backend: BackendArgs,
    /// Download nothing
    #[arg(long)]
    pub offline: bool,
    /// A folder or s3://BUCKET/PREFIX through which machines share what they build
    #[arg(long, value_name = "PLACE", env = "PREBAKE_SHARED_CACHE")]
    pub shared_cache: Option<String>,
    #[command(flatten)]
    pub places: Places,
}

impl Input {
    pub fn jobs(&self) -> usize {
        jobs(self.jobs)
    }
}

#[derive(Args)]
pub struct ClusterArgs {
    /// Run on this cluster. Then -j is the cores for each part [default: a whole machine]
    #[arg(long, value_enum, conflicts_with = "rebuild")]
    pub executor: Option<Executor>,
    /// Into how many parts the rows are cut [default: four for each machine]
    #[arg(long, value_name = "N", requires = "executor")]
    pub parts: Option<NonZeroUsize>,
    #[arg(long, hide = true, conflicts_with = "executor")]
    pub part: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Executor {
    Ray,
    Slurm,
}

#[derive(Args, Clone, Default)]
pub struct BackendArgs {
    /// The backend: native, local, bubblewrap, docker, singularity, swerex_docker, swerex_modal or contree
    #[arg(long, value_name = "NAME")]
    pub environment_class: Option<String>,
    /// A key of the backend's, or a YAML file with an `environment`, such as mini-swe-agent's
    #[arg(long, value_name = "KEY=VALUE|FILE")]
    pub environment: Vec<String>,
    /// What the two are laid over.
    #[arg(skip)]
    pub beneath: BackendOptions,
}

impl BackendArgs {
    /// The changes to the pipeline's or the row's `environment`.
    pub fn block(&self) -> Result<BackendOptions, Diagnostic> {
        let mut block = self.beneath.clone();
        for text in &self.environment {
            block = merged(block, &read_block(text, &crate::commands::shipped())?);
        }
        block.extend(self.environment_class.clone().map(|name| ("environment_class".into(), name.into())));
        Ok(block)
    }
}

#[derive(Args, Clone)]
pub struct Rows {
    /// A file, a folder, or hf:OWNER/NAME[@REVISION]
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub dataset: Option<String>,
    /// The split of a dataset that has several
    #[arg(long, value_name = "NAME")]
    pub split: Option<String>,
}

#[derive(Args)]
pub struct ExplainArgs {
    #[command(flatten)]
    pub input: Input,
    /// Only this step
    pub step: Option<String>,
    /// A row. Give two to compare them
    #[arg(long, value_name = "ID", required = true)]
    pub row: Vec<String>,
}

#[derive(Args)]
pub struct InitArgs {
    /// The file to write
    #[arg(default_value = "pipeline.yaml")]
    pub file: PathBuf,
    #[command(flatten)]
    pub rows: Rows,
    /// Download nothing
    #[arg(long)]
    pub offline: bool,
}

#[derive(Args)]
pub struct StepsArgs {
    /// Also list the kinds that this pipeline defines
    pub pipeline: Option<String>,
}

#[derive(Args)]
pub struct ExportArgs {
    /// A .jsonl, .json or .parquet file, or else a folder as from save_to_disk
    #[arg(long, value_name = "FILE")]
    pub to: PathBuf,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    pub force: bool,
    /// The status of the rows to write
    #[arg(long, default_value = "passed")]
    pub status: String,
    #[command(flatten)]
    pub rows: Rows,
    /// Download nothing
    #[arg(long)]
    pub offline: bool,
    #[command(flatten)]
    pub places: Places,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum SchemaOf {
    Pipeline,
    Table,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum PlanFormat {
    #[default]
    Text,
    Json,
    Dot,
    Mermaid,
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub cluster: ClusterArgs,
    /// The same as `plan`
    #[arg(long)]
    pub dry_run: bool,
    /// The form of the plan
    #[arg(long, value_enum, default_value_t, requires = "dry_run")]
    pub format: PlanFormat,
}

#[derive(Args)]
pub struct PlanArgs {
    #[command(flatten)]
    pub input: Input,
    /// The form of the plan
    #[arg(long, value_enum, default_value_t)]
    pub format: PlanFormat,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Each job is a thread, and a host that cannot start them all would end the run halfway.
fn job_count(text: &str) -> Result<NonZeroUsize, String> {
    const MAX_JOBS: usize = 1024;
    match text.parse::<NonZeroUsize>() {
        Ok(count) if count.get() <= MAX_JOBS => Ok(count),
        _ => Err(format!("expected a number from 1 to {MAX_JOBS}")),
    }
}

fn slice(text: &str) -> Result<(Option<i64>, Option<i64>), String> {
    let bound = |text: &str| if text.is_empty() { Some(None) } else { text.parse().ok().map(Some) };
    text.split_once(':')
        .and_then(|(start, end)| bound(start).zip(bound(end)))
        .ok_or("expected A:B, such as 0:10 or -5:".into())
}

/// Its index from 0, and the count.
fn shard(text: &str) -> Result<(usize, usize), String> {
    let numbers =
        text.split_once('/').and_then(|(number, count)| number.parse::<usize>().ok().zip(count.parse().ok()));
    let shard = numbers
        .and_then(|(number, count)| Some((number.checked_sub(1).filter(|index| *index < count)?, count)));
    shard.ok_or("expected I/N with I from 1 to N, such as 2/8".into())
}

/// As a pipeline would have it.
fn parsed<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(text.into())
}
