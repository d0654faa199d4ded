//! The data that the planner keeps in memory for each row (task) and each distinct step, after it reads the dataset and
//! before it builds the DAG.
//!
//! To *expand* a row is to evaluate the pipeline's steps for that row. Expanded steps with equal cache keys count as
//! one *distinct step*.

use std::collections::BTreeMap;

use prebake_api::{FailureKind, Result, Status};
use serde_json::{Map, Value};
use typed_index_collections::TiVec;

use super::expand_steps::ExpandedStep;
use super::param_store::StoredParams;
use super::request::Request;
use super::row_pins::{self, RowPin};
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::{Pipeline, PipelineRow};
use crate::ids::StepId;
use crate::key::Key;
use crate::output::RowFile;

/// An index into the list of [`DistinctStep`]s.
pub(super) type DistinctStepId = usize;

/// The work for one cache key, which any number of rows may need.
pub(super) struct DistinctStep {
    pub expanded: ExpandedStep,
    /// Whether some selected row needs this step. While this is `false`, `params` and `change_since_last_run` are not
    /// filled in.
    pub is_needed: bool,
    pub params: StoredParams,
    /// A description of how this step has changed, compared with the last run of the first row that needs it. Changes
    /// to the step's dependencies are not included.
    pub change_since_last_run: Option<String>,
}

/// One row of the dataset. Its columns are not kept, because the columns of all rows would not fit in memory.
pub(super) struct ExpandedRow {
    pub id: String,
    /// The row's file and its position in that file.
    pub location: String,
    /// The row's value in the column by which reports group the rows.
    pub group: Option<String>,
    /// The column values that the pipeline or the planner set for this row. The keys are the columns' names as the
    /// dataset spells them.
    pub changed_columns: Map<String, Value>,
    /// A hash of the columns that are not in `changed_columns`.
    pub unchanged_columns_digest: Key,
    /// Whether the row is part of the plan.
    pub is_selected: bool,
    /// Whether a lookup table gives the row `has_run: false`.
    pub is_not_marked_as_run: bool,
    /// The steps whose exported file the planner may rename, so that two rows do not write to the same path.
    ///
    /// The path contains the value of the column that the step's `tell_apart_by` names. To rename the file, the planner
    /// sets that column. So a step is listed only if this row has no value in that column. See [`super::export_paths`].
    pub renamable_exports: Vec<StepId>,
    /// The steps whose condition holds for the row, or the error from expanding them.
    pub expansion: CheckResult<Vec<(StepId, DistinctStepId)>>,
    pub last_run: Option<LastRun>,
    /// The values that the row's steps got from servers, in this run or an earlier one.
    pub pins: Vec<RowPin>,
}

impl ExpandedRow {
    /// Starts the entry for a row whose steps have yet to be expanded.
    pub fn new(row: &PipelineRow, is_selected: bool, pipeline: &Pipeline) -> Self {
        let group = pipeline.dataset.group.as_ref().and_then(|column| row.columns.get(column)?.as_str());
        Self {
            id: row.id.clone(),
            location: row.location.clone(),
            group: group.map(str::to_owned),
            changed_columns: Map::new(),
            unchanged_columns_digest: Key::default(),
            is_selected,
            is_not_marked_as_run: false,
            renamable_exports: Vec::new(),
            expansion: Ok(Vec::new()),
            last_run: None,
            pins: Vec::new(),
        }
    }

    /// Returns the steps whose condition holds for the row. The list is empty if expanding the row failed.
    pub fn steps(&self) -> &[(StepId, DistinctStepId)] {
        self.expansion.as_deref().unwrap_or_default()
    }

    /// Adds a note to `diagnostic` that names this row.
    pub fn annotate(&self, diagnostic: Diagnostic) -> Diagnostic {
        diagnostic.in_row(&self.id, &self.location)
    }
}

/// What the output folder records of a row's last run.
pub(super) struct LastRun {
    pub status: Status,
    /// Whether each step gave a result, and the row has not been edited since.
    pub is_complete: bool,
    /// For each of the pipeline's steps, its cache key in the last run, or `None` if that run had no such step.
    pub keys: TiVec<StepId, Option<Key>>,
    /// The pins that the row keeps, by name. See [`row_pins`].
    pub kept_pins: BTreeMap<String, String>,
}

impl LastRun {
    /// Reads the row's file in the output folder, or returns `None` if there is no file. A damaged file counts as
    /// absent, so the run writes it anew. A file from a newer release is an error, so that the run does not overwrite
    /// that file.
    pub fn read(row: &PipelineRow, request: &Request<'_>, pipeline: &Pipeline) -> Result<Option<Self>> {
        let file = match RowFile::read(request.output_dir, &row.id) {
            Ok(Some(file)) => file,
            Err(failure) if failure.kind == FailureKind::Unsupported => return Err(failure),
            Ok(None) | Err(_) => return Ok(None),
        };
        let is_complete = file.is_complete && file.row_digest.is_none_or(|digest| digest == row.digest());
        Ok(Some(Self {
            keys: pipeline.steps.iter().map(|step| file.keys_by_step.get(&step.name).copied()).collect(),
            kept_pins: if is_complete { row_pins::kept(&file, request, pipeline) } else { BTreeMap::new() },
            status: file.result.status,
            is_complete,
        }))
    }
}
