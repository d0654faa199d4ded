//! The options for making a plan, which is the DAG of build steps for a dataset's rows.

use std::collections::HashSet;
use std::path::Path;

use prebake_api::Status;
use regex::Regex;

use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::{Pipeline, step_kind};
use crate::ids::StepId;

/// Says which rows to plan, and which cached work to do again. Rows are narrowed down by `filter`, then `slice`, then
/// `only_ids`, and then `shard`.
pub struct Request<'a> {
    /// A row is selected if this matches some part of its id.
    pub filter: Option<Regex>,
    pub slice: Slice,
    /// The ids of the rows to keep. An id that the dataset lacks is ignored.
    pub only_ids: Option<&'a HashSet<String>>,
    pub shard: Option<Shard>,
    /// The names of the steps to run even if they are cached.
    pub rebuild: Vec<String>,
    /// If a row's last run ended with one of these statuses, the row is tested again. That is, each of its steps that
    /// has an output called `status` runs again.
    pub rerun: Vec<Status>,
    /// The output folder, whose files say what each row ran last time.
    pub output_dir: &'a Path,
    /// Whether the plan keeps the parameters of its steps. Without them the plan takes less memory, but cannot be run.
    pub keep_params: bool,
}

impl Request<'_> {
    /// Returns the steps that `--rebuild` names. A kind of step, such as `shell`, stands for all steps of that kind,
    /// unless a step has exactly that name.
    pub(super) fn steps_to_rebuild(&self, pipeline: &Pipeline) -> CheckResult<Vec<StepId>> {
        let steps = &pipeline.steps;
        let mut named_steps = Vec::new();
        for name in &self.rebuild {
            let matching: Vec<StepId> = match steps.position(|step| step.name == *name) {
                Some(step) => vec![step],
                None => steps.keys().filter(|&step| step_kind(&steps[step].name) == name).collect(),
            };
            if matching.is_empty() {
                let mistake = Diagnostic::new(format!("--rebuild: the pipeline has no step `{name}`"));
                return Err(mistake.suggest_from(name, pipeline.step_names()));
            }
            named_steps.extend(matching);
        }
        Ok(named_steps)
    }
}

/// A range of rows, as in Python: the end is exclusive, and a negative bound counts from the last row.
#[derive(Clone, Copy, Default)]
pub struct Slice {
    pub start: Option<i64>,
    pub end: Option<i64>,
}

/// One of several parts into which the rows are split, so that each machine can run one part.
#[derive(Clone, Copy)]
pub struct Shard {
    /// The first shard has the index 0.
    pub index: usize,
    pub count: usize,
}
