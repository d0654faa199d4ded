//! The arguments of the commands that take a pipeline: which pipeline, on which rows (tasks), and how it is run.

use std::num::NonZeroUsize;

use clap::{Args, ValueHint};
use prebake_api::Status;
use prebake_core::{Diagnostic, Shard, Slice};
use regex::Regex;

use super::backend::BackendArgs;
use super::parse;
use crate::app::host::Locations;
use crate::app::pipeline::PipelineOptions;

#[derive(Args)]
pub struct PipelineArgs {
    /// A YAML file, or a shipped pipeline: demo, custom, prebuilt, swe-bench, swe-smith, swe-gym, swe-rebench
    #[arg(value_hint = ValueHint::FilePath)]
    pipeline: String,
    #[command(flatten)]
    data: DatasetArgs,
    /// Select only the rows whose id matches this regular expression
    #[arg(long, value_name = "REGEX")]
    filter: Option<Regex>,
    /// Select only this range of rows, like a Python slice. It applies after --filter
    #[arg(long, value_name = "A:B", value_parser = parse::slice, allow_hyphen_values = true)]
    slice: Option<Slice>,
    /// Split the selected rows into N shards, and take shard I, counted from 1. Where possible, rows that share a
    /// build step go to the same shard
    #[arg(long, value_name = "I/N", value_parser = parse::shard)]
    shard: Option<Shard>,
    /// Set one of the pipeline's variables
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
    /// Run this step again even if it is cached, and all steps that depend on it
    #[arg(long, value_name = "STEP")]
    rebuild: Vec<String>,
    /// Rerun the tests of the rows whose last run ended with this status
    #[arg(long, value_name = "STATUS")]
    rerun: Vec<Status>,
    /// How many steps run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = parse::job_count)]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    backend: BackendArgs,
    /// Download nothing
    #[arg(long)]
    offline: bool,
    /// A folder or s3://BUCKET/PREFIX through which machines share what they build
    #[arg(long, value_name = "PLACE", env = "PREBAKE_SHARED_CACHE")]
    shared_cache: Option<String>,
    #[command(flatten)]
    locations: Locations,
}

#[derive(Args)]
pub struct DatasetArgs {
    /// The dataset: a file, a folder, or hf:OWNER/NAME[@REVISION] for one on Hugging Face
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub dataset: Option<String>,
    /// The split to read, if the dataset has several
    #[arg(long, value_name = "NAME")]
    pub split: Option<String>,
}

impl PipelineArgs {
    pub fn into_options(self) -> Result<PipelineOptions, Diagnostic> {
        Ok(PipelineOptions {
            name: self.pipeline,
            variables: self.set,
            backend: self.backend.to_options()?,
            dataset: self.data.dataset,
            split: self.data.split,
            filter: self.filter,
            slice: self.slice.unwrap_or_default(),
            shard: self.shard,
            rebuild: self.rebuild,
            rerun: self.rerun,
            jobs: self.jobs,
            offline: self.offline,
            shared_cache: self.shared_cache,
            locations: self.locations,
        })
    }
}
