//! What a step that runs last for each row gets to see, and what a run remembers of a row.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Failure, Outputs, Problem, Status};

pub struct RowReport<'a> {
    pub id: &'a str,
    /// The row's own folder in the output folder.
    pub dir: PathBuf,
    pub output_dir: &'a Path,
    /// The backend's name and options.
    pub environment: &'a Map<String, Value>,
    /// In the order of the pipeline, without those that `if` turned off.
    pub steps: Vec<StepReport<'a>>,
}

pub struct StepReport<'a> {
    pub name: &'a str,
    pub params: Map<String, Value>,
    pub state: StepState<'a>,
    /// The log of its latest attempt.
    pub log: PathBuf,
}

#[derive(Clone, Copy)]
pub enum StepState<'a> {
    Done(&'a Outputs),
    Failed(&'a Failure),
    /// A step that it needs failed.
    Blocked,
}

impl StepReport<'_> {
    /// Where the step's attachment of this name is, if it made one.
    pub fn attachment(&self, name: &str) -> PathBuf {
        self.log.with_extension(name)
    }
}

/// How a row ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RowResult {
    pub id: String,
    pub status: Status,
    /// Whether the status counts as success.
    pub ok: bool,
    /// One line; empty on success.
    pub cause: String,
    /// The file to open for more, relative to the output folder.
    pub log: Option<PathBuf>,
    /// The typed cause, if a step failed and named one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
}

impl RowResult {
    /// A result with no log, which is a success if its status is one.
    pub fn new(id: impl Into<String>, status: Status, cause: impl Into<String>) -> Self {
        Self { id: id.into(), ok: status.is_ok(), status, cause: cause.into(), log: None, problem: None }
    }
}
