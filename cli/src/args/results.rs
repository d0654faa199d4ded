//! The options of the commands that judge results.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgAction, ArgGroup, Args, value_parser};
use prebake_grading::{MAX_REPEAT, Rules};
use regex::Regex;

use super::{BackendArgs, ClusterArgs, Format, Input, Places, job_count};

#[derive(Args)]
#[command(group = ArgGroup::new("what").required(true))]
pub struct GradeArgs {
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub cluster: ClusterArgs,
    /// A .jsonl or .json file of patches, or `gold` for the rows' own fixes
    #[arg(long, value_name = "FILE", group = "what")]
    pub predictions: Option<PathBuf>,
    /// A folder of ID.txt or ID/test_output.txt. Nothing is built or run
    #[arg(long, value_name = "DIR", group = "what", conflicts_with = "executor")]
    pub logs: Option<PathBuf>,
    /// SWE-bench's grading rules: v4 or v5 [default: the pipeline's]
    #[arg(long, value_name = "VERSION", value_parser = rules)]
    pub rules: Option<Rules>,
    /// Refuse patches that cheat. With --strict=false the verdict is the official harness's
    #[arg(long, value_name = "BOOL", default_value_t = true, default_missing_value = "true")]
    #[arg(action = ArgAction::Set, num_args = 0..=1, require_equals = true)]
    pub strict: bool,
    /// Run each patch's tests this often. It is resolved only if every run is
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "logs")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_REPEAT)))]
    pub repeat: u32,
}

#[derive(Args)]
pub struct TriageArgs {
    /// Only the rows whose id holds a match
    #[arg(long, value_name = "REGEX")]
    pub filter: Option<Regex>,
    /// The form of the answer
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Try repairs, and write those that work to a pipeline of overrides
    #[arg(long)]
    pub fix: bool,
    /// Also ask this shell command for repairs. It implies --fix
    #[arg(long, value_name = "COMMAND")]
    pub advisor: Option<String>,
    /// How many repairs to try for a row, and as many again of the advisor's
    #[arg(long, value_name = "N", default_value = "6")]
    pub attempts: NonZeroUsize,
    /// The pipeline to write [default: overrides.yaml in the output folder]
    #[arg(long, value_name = "FILE")]
    pub to: Option<PathBuf>,
    /// Set a variable, after those that the run set
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
    /// How many steps run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = job_count)]
    pub jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    pub backend: BackendArgs,
    /// Download nothing
    #[arg(long)]
    pub offline: bool,
    #[command(flatten)]
    pub places: Places,
}

#[derive(Args)]
pub struct ReportArgs {
    /// The page to write [default: report.html in the output folder]
    #[arg(long, value_name = "FILE")]
    pub to: Option<PathBuf>,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub places: Places,
}

#[derive(Args)]
pub struct LockArgs {
    /// The file to write, which --set lock=FILE then takes [default: lock.yaml in the output folder]
    #[arg(long, value_name = "FILE")]
    pub to: Option<PathBuf>,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    pub force: bool,
    /// The status of the rows to lock. Give it again for more
    #[arg(long, default_value = "passed")]
    pub status: Vec<String>,
    #[command(flatten)]
    pub places: Places,
}

fn rules(text: &str) -> Result<Rules, String> {
    serde_json::from_value(text.into()).map_err(|_| "expected v4 or v5".into())
}
