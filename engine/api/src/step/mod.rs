//! The trait [`Step`], which a plugin implements for each kind of work that a pipeline can name.

mod any_step;
mod context;

use std::path::Path;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pub use self::any_step::{AnyStep, BadParam, Prepared};
pub use self::context::Context;
use crate::{Host, Outputs, Repair, Result, RowFacts, RowResult, StoredFile};

/// The [`Description::outputs`] of a step whose output names are not known before it runs.
pub const ANY_OUTPUT: &[&str] = &["*"];

/// A kind of step. Only [`Step::describe`] and [`Step::run`] are required.
///
/// A step sees its parameters and the trees (named folders) of the steps that it needs. It never sees the row (the
/// dataset's record of the task) directly. Its cache key covers only the parameters and the trees, so a change in any
/// other input would go unnoticed.
///
/// A parameter's schema may carry these marks, as in `#[schemars(extend("x-script" = true))]`:
///
/// - `x-script`: the parameter is a shell script. Text from a row may go into the script only through an expression
///   that ends in `| trusted`;
/// - `x-names`: it is a map whose keys are names, such as those of environment variables. Its values may come from a
///   row, but its keys may not;
/// - `x-path`: it is a program on the host, relative to the pipeline's file;
/// - `x-export`: it is a file that the step writes outside the store (the cache of step results), and that no other
///   step may write;
/// - `x-host`: it lists the host's programs that the step needs, which `prebake plan` reports;
/// - `x-unkeyed`: it does not affect the result, so it stays out of the cache key.
pub trait Step: Send + Sync {
    /// The parameters, which a pipeline gives under `with`. Their doc comments appear in `prebake steps`.
    type Params: DeserializeOwned + Serialize + JsonSchema;

    /// Returns the step's name, version and other fixed properties.
    fn describe(&self) -> Description;

    /// Pins the parameters: replaces each name whose meaning can change, such as a git branch, with a fixed value, such
    /// as the branch's commit. This runs during planning, before the cache key is computed, and must write nothing. A
    /// failure here fails only the rows that have these parameters.
    fn pin(&self, _params: &mut Self::Params, _host: &Host) -> Result<()> {
        Ok(())
    }

    /// Does the step's work. This is not called if the result is already in the cache.
    fn run(&self, params: Self::Params, context: &mut dyn Context) -> Result<Outputs>;

    /// Writes files about the whole run, such as a report on all rows. This is called from time to time during a run,
    /// and at its end.
    fn summarize(&self, _output_dir: &Path, _rows: &[RowResult]) -> Result<()> {
        Ok(())
    }

    /// Returns the names of the files that the step writes in the output folder of the row `row_id`. With no `row_id`,
    /// returns the names of the files that [`Step::summarize`] writes.
    fn output_files(&self, _row_id: Option<&str>) -> Vec<String> {
        Vec::new()
    }

    /// Returns whether this kind of step wrote the existing `file`. If not, prebake refuses to start a run that would
    /// replace the file. `file` comes from an `x-export` parameter or from [`Step::output_files`].
    fn recognizes_file(&self, _file: &Path) -> bool {
        true
    }

    /// Tells `prebake triage` what this step knows about its row. `outputs` is `None` if the step has no result.
    fn facts(&self, _params: &Self::Params, _outputs: Option<&Outputs>) -> RowFacts {
        RowFacts::default()
    }

    /// Translates `repair`, a proposed fix for a broken environment, into changes to this step's parameters. The result
    /// has the form of a step's entry under a pipeline's `overrides`, and is empty if this step needs no change.
    ///
    /// `is_first` is true for the row's first step of this kind. If the repair adds a package, only that step adds it.
    fn repair_overrides(
        &self,
        _params: &Self::Params,
        _repair: &Repair,
        _is_first: bool,
    ) -> Map<String, Value> {
        Map::new()
    }

    /// Returns the heading under which `prebake cache du` counts `file`, if `file` is in a tree made by this step.
    fn file_category(&self, _file: &StoredFile<'_>) -> Option<&'static str> {
        None
    }

    /// Looks for the host's tools that this step uses. Returns each tool's name, with either a description of the
    /// installed tool or an error.
    fn check_host_tools(&self, _host: &Host) -> Vec<(&'static str, Result<String>)> {
        Vec::new()
    }
}

/// The fixed properties of a kind of step. Start from [`Description::new`], and override the fields that differ.
#[derive(Clone, Debug)]
pub struct Description {
    /// The name by which a pipeline refers to this kind of step.
    pub name: &'static str,
    /// A number that is part of the cache key. Raise it when the same parameters start to give another result.
    pub version: u32,
    /// The names of the outputs that the step may return, or [`ANY_OUTPUT`].
    pub outputs: &'static [&'static str],
    /// Whether the step's changes to the trees are kept.
    pub keeps_changes: KeepsChanges,
    /// Whether the step runs commands in a sandbox. The backend is then part of its cache key.
    pub sandboxed: bool,
    /// Whether the step reads [`Context::row_report`], the report on how the row's other steps ended. Such a step has
    /// `always: true` by default, so it runs even after a failed step. A pipeline may not turn that off.
    pub reads_row_report: bool,
    /// Whether the step tests the trees that it receives. Those trees then become the row's finished environment.
    /// Commands such as `prebake shell` open that environment with the backend that this step ran on.
    pub validates: bool,
    /// Whether the step decides if the row is built at all. If such a step has no dependencies, the row's other steps
    /// all wait for it.
    pub gates_row: bool,
    /// Whether the step adds a root file system to the trees. The steps that build on it then use none of the host's
    /// programs, so the host's operating system stays out of their cache keys.
    pub adds_root: bool,
    /// Whether the step counts on its new files getting one fixed modification time, for example because it has written
    /// that time into bytecode. The files of other steps get times in the order in which they were written.
    pub has_fixed_times: bool,
    /// The step's time limit, unless the pipeline sets another.
    pub timeout: Duration,
    /// How the step is retried, unless the pipeline says otherwise.
    pub retry: Retry,
}

impl Description {
    /// Describes a step that has no outputs, changes no tree, starts no sandbox, and gets one attempt of one hour.
    pub fn new(name: &'static str, version: u32) -> Self {
        Self {
            name,
            version,
            outputs: &[],
            keeps_changes: KeepsChanges::Never,
            sandboxed: false,
            reads_row_report: false,
            validates: false,
            gates_row: false,
            adds_root: false,
            has_fixed_times: false,
            timeout: Duration::from_secs(3600),
            retry: Retry { attempts: 1, backoff: Duration::from_secs(2) },
        }
    }
}

/// Says when the trees that a step adds or changes are stored and handed on to later steps. A step whose changes are
/// kept is called a *building* step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeepsChanges {
    /// The step only reads the trees. Changes in its sandboxes are discarded.
    Never,
    /// The step's changes are kept if another step needs it, or if the pipeline says `keep: true`.
    IfNeeded,
    /// The step's changes are always kept.
    Always,
}

/// How a step is tried again after a [transient](crate::FailureKind::Transient) failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Retry {
    /// The maximum number of attempts, including the first.
    pub attempts: u32,
    /// The wait before the second attempt. The wait doubles after each further attempt.
    pub backoff: Duration,
}

impl Retry {
    /// The usual setting for a step that downloads something.
    pub const FOR_DOWNLOADS: Self = Self { attempts: 3, backoff: Duration::from_secs(2) };
}
