//! The outcome of one row (one task of a dataset): how each of its steps ended, and the result that a run saves.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Failure, Problem, Status};

/// The named values that a step returns, and that later steps can use in their parameters.
///
/// Four names have a special meaning:
///
/// - `status` sets the row's status, and `cause` is one line that says why the row did not succeed;
/// - `fields` is a map whose entries are added to the row's result file;
/// - `lock` is text that records what the step chose, such as exact package versions. A later run can pass that text as
///   the step's parameter `lock`, to get the same result again.
pub type Outputs = Map<String, Value>;

/// A report on how a row's steps ended. It is given to each step that the pipeline marks `always: true`. Such a step
/// runs last, even if another step failed.
pub struct RowReport<'a> {
    /// The row's id.
    pub id: &'a str,
    /// The row's own folder, inside the output folder.
    pub dir: PathBuf,
    /// The run's output folder.
    pub output_dir: &'a Path,
    /// The pipeline's `environment` block: the name and options of the backend that runs sandboxes.
    pub environment: &'a Map<String, Value>,
    /// The steps in the order of the pipeline, without those that an `if` turned off.
    pub steps: Vec<StepReport<'a>>,
}

/// One step in a [`RowReport`].
pub struct StepReport<'a> {
    /// The step's name in the pipeline.
    pub name: &'a str,
    /// The step's parameters for this row.
    pub params: Map<String, Value>,
    /// How the step ended.
    pub state: StepState<'a>,
    /// The log file of the step's latest attempt.
    pub log: PathBuf,
}

impl StepReport<'_> {
    /// Returns the path of what the step saved with [`Context::attach`](crate::Context::attach) under `name`. The file
    /// does not exist if the step saved nothing.
    pub fn attachment(&self, name: &str) -> PathBuf {
        self.log.with_extension(name)
    }
}

/// How a step ended.
#[derive(Clone, Copy)]
pub enum StepState<'a> {
    /// The step succeeded, or its result was in the cache.
    Done(&'a Outputs),
    /// The step failed.
    Failed(&'a Failure),
    /// The step did not run, because a step that it needs failed.
    Blocked,
}

/// How a row ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RowResult {
    /// The row's id.
    pub id: String,
    /// The row's final status.
    pub status: Status,
    /// Whether the status counts as success.
    pub ok: bool,
    /// Why the row did not succeed, in one line. It is empty on success.
    pub cause: String,
    /// The log file that has the details, relative to the output folder.
    pub log: Option<PathBuf>,
    /// A machine-readable form of `cause`. It is set only if the step that failed provides it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
}

impl RowResult {
    /// Returns a result with no log and no problem. [`Status::is_ok`] decides whether it is a success.
    pub fn new(id: impl Into<String>, status: Status, cause: impl Into<String>) -> Self {
        Self { id: id.into(), ok: status.is_ok(), status, cause: cause.into(), log: None, problem: None }
    }
}
