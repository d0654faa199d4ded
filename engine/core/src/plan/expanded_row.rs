//! What the planner keeps in memory of each row and of each distinct step, between reading the dataset and
//! building the DAG.

use prebake_api::{FailureKind, Result, Status};
use serde_json::{Map, Value};
use typed_index_collections::TiVec;

use super::expand_steps::ExpandedStep;
use super::param_store::StoredParams;
use super::request::Request;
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
    /// Whether some selected row needs this step. Until one does, the two fields below are not filled in.
    pub is_needed: bool,
    pub params: StoredParams,
    /// How the step differs from what its first row ran last time. Changes in the step's inputs are not
    /// included.
    pub change_since_last_run: Option<String>,
}

/// A row without its columns, which would not all fit in memory.
pub(super) struct ExpandedRow {
    pub id: String,
    /// The row's file and its position in that file.
    pub location: String,
    /// The row's value in the column by which reports group the rows.
    pub group: Option<String>,
    /// The values that replace the dataset's for this row, by the columns' names in the dataset.
    pub changes: Map<String, Value>,
    /// A hash of the row's other columns.
    pub digest: Key,
    /// Whether the row is part of the plan.
    pub is_selected: bool,
    /// The steps whose `tell_apart_by` names a column in which this row has no value. See
    /// [`super::export_paths`].
    pub renamable_exports: Vec<StepId>,
    /// The steps that are turned on for the row, or the mistake that expanding them found.
    pub expansion: CheckResult<Vec<(StepId, DistinctStepId)>>,
    pub last_run: Option<LastRun>,
}

impl ExpandedRow {
    /// Starts the entry for a row whose steps have yet to be expanded.
    pub fn new(row: &PipelineRow, is_selected: bool, pipeline: &Pipeline) -> Self {
        let group = pipeline.dataset.group.as_ref().and_then(|column| row.columns.get(column)?.as_str());
        Self {
            id: row.id.clone(),
            location: row.location.clone(),
            group: group.map(str::to_owned),
            changes: Map::new(),
            digest: Key::default(),
            is_selected,
            renamable_exports: Vec::new(),
            expansion: Ok(Vec::new()),
            last_run: None,
        }
    }

    /// Returns the steps that are turned on for the row. A row with a mistake has none.
    pub fn steps(&self) -> &[(StepId, DistinctStepId)] {
        self.expansion.as_deref().unwrap_or_default()
    }

    /// Adds a note to `mistake` that names this row.
    pub fn annotate(&self, mistake: Diagnostic) -> Diagnostic {
        mistake.in_row(&self.id, &self.location)
    }
}

/// What the output folder records of a row's last run.
pub(super) struct LastRun {
    pub status: Status,
    /// Whether each step gave a result, and the row has not been edited since.
    pub is_complete: bool,
    /// For each of the pipeline's steps, the cache key that it had.
    pub keys: TiVec<StepId, Option<Key>>,
}

impl LastRun {
    /// A damaged file counts as absent, so the run writes it anew. A file from a newer release is an error,
    /// so that the run does not overwrite it.
    pub fn read(row: &PipelineRow, request: &Request<'_>, pipeline: &Pipeline) -> Result<Option<Self>> {
        let file = match RowFile::read(request.output_dir, &row.id) {
            Ok(Some(file)) => file,
            Err(failure) if failure.kind == FailureKind::Unsupported => return Err(failure),
            Ok(None) | Err(_) => return Ok(None),
        };
        Ok(Some(Self {
            keys: pipeline.steps.iter().map(|step| file.keys_by_step.get(&step.name).copied()).collect(),
            status: file.result.status,
            is_complete: file.is_complete && file.row_digest.is_none_or(|digest| digest == row.digest()),
        }))
    }
}
