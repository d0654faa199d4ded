//! The options for making a plan.

use std::collections::HashSet;
use std::path::Path;

use regex::Regex;

/// Says which rows to plan, and which cached work to do again. The first four fields select rows, in that
/// order.
pub struct Request<'a> {
    /// A row is selected if this matches some part of its id.
    pub filter: Option<Regex>,
    /// The start and the exclusive end of the rows to keep. A negative bound counts from the last row.
    pub slice: (Option<i64>, Option<i64>),
    /// The ids of the rows to keep. An id that the dataset lacks is ignored.
    pub only: Option<&'a HashSet<String>>,
    /// The index of the shard to keep, from 0, and the number of shards.
    pub shard: Option<(usize, usize)>,
    /// The names of the steps to run even if they are cached.
    pub rebuild: Vec<String>,
    /// If a row's last run ended with one of these statuses, the steps that gave the status run again.
    pub rerun: Vec<String>,
    /// The output folder, whose files say what each row ran last time.
    pub output_dir: &'a Path,
    /// Whether the plan keeps its nodes' parameters. Without them it takes less memory, but cannot be run.
    pub to_run: bool,
}
