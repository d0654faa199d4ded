//! Expands a pipeline's steps for every row of a dataset, which means evaluating their expressions and computing their
//! cache keys. Steps with equal cache keys are merged into one *distinct step*, which their rows share.
//!
//! The dataset is streamed in batches, and a row's columns are dropped after its batch. The rows of a batch
//! are expanded in parallel, but merged in the dataset's order, so the result does not depend on the threads'
//! timing.

use std::collections::{BTreeMap, HashMap};

use prebake_api::{Host, Result};
use rayon::prelude::*;

use super::expand_steps::{ExpandedStep, RowExpansion, StepExpander};
use super::expanded_row::{DistinctStep, DistinctStepId, ExpandedRow, LastRun};
use super::misspelt_matches::MatchSpellChecker;
use super::param_store::{ParamStore, StoredParams};
use super::read_batches::for_each_batch;
use super::request::Request;
use super::row_mistakes;
use super::row_pins::RowPin;
use super::selection::RowSelector;
use crate::dataset::Dataset;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::{PipelineRow, PreparedRow};
use crate::ids::StepId;
use crate::key::Key;
use crate::recipe::{KeyInputs, Params};
use crate::store::Store;

/// Expands rows, and holds the results for the rows that have been read so far.
pub(super) struct RowExpander<'a> {
    step_expander: StepExpander<'a>,
    request: &'a Request<'a>,
    store: &'a Store,
    /// The steps that are expanded even for a row that is not selected. They give the paths of the files that the row
    /// would write outside the store, which [`super::export_paths`] checks for collisions.
    steps_for_unselected_rows: Vec<StepId>,
    pub selector: RowSelector<'a>,
    /// The rows that meet the pipeline's `dataset.where` condition, whether or not the command line selects them.
    pub rows: Vec<ExpandedRow>,
    /// Every row of the dataset, including those that `where` leaves out.
    rows_by_id: HashMap<String, SeenRow>,
    pub distinct_steps: Vec<DistinctStep>,
    distinct_steps_by_key: HashMap<Key, DistinctStepId>,
    pub param_store: ParamStore,
    /// The first warning about a selected row's columns.
    pub row_warning: Option<String>,
    /// Collects the rows' column values, to warn if a `match` condition in the pipeline has a misspelt column or value.
    pub match_spell_checker: MatchSpellChecker<'a>,
}

/// A row that has been read. This is kept to detect duplicate ids, and for [`RowExpander::expand_again`].
struct SeenRow {
    /// The row's file and its position in that file.
    location: String,
    /// The row's index in [`RowExpander::rows`], or `None` if `where` leaves the row out.
    index: Option<usize>,
}

/// A row of the current batch.
struct BatchRow {
    /// The row's index in [`RowExpander::rows`].
    index: usize,
    prepared: PreparedRow,
}

/// A distinct step that is needed for the first time in the current batch.
struct NewlyNeededStep<'a> {
    id: DistinctStepId,
    params: Params,
    /// The first selected row that needs the step.
    first_row: &'a BatchRow,
}

/// For the id of each row, the columns to set and their values.
pub(super) type ColumnUpdates = HashMap<String, Vec<(String, String)>>;

impl<'a> RowExpander<'a> {
    pub fn new(
        step_expander: StepExpander<'a>,
        request: &'a Request<'a>,
        store: &'a Store,
        steps_for_unselected_rows: Vec<StepId>,
    ) -> Self {
        Self {
            step_expander,
            request,
            store,
            steps_for_unselected_rows,
            selector: RowSelector::new(request),
            rows: Vec::new(),
            rows_by_id: HashMap::new(),
            distinct_steps: Vec::new(),
            distinct_steps_by_key: HashMap::new(),
            param_store: ParamStore::new(store.path().to_owned()),
            row_warning: None,
            match_spell_checker: MatchSpellChecker::new(step_expander.pipeline),
        }
    }

    /// Reads the dataset, selects rows and expands them.
    pub fn expand_dataset(&mut self, dataset: &Dataset) -> Result<(), Vec<Diagnostic>> {
        self.read_and_expand(dataset, Self::register_row)?;
        self.selector.finish(&mut self.rows, &dataset.name.source)?;
        self.report_mistakes()?;
        self.selector.keep_shard(&mut self.rows, &self.distinct_steps);
        Ok(())
    }

    /// Reads the dataset a second time, and expands the rows in `updates` again with their new columns.
    pub fn expand_again(
        &mut self,
        dataset: &Dataset,
        updates: &ColumnUpdates,
    ) -> Result<(), Vec<Diagnostic>> {
        let update_row = |expander: &mut Self, row: &mut PipelineRow| {
            let Some(columns) = updates.get(&row.id) else { return Ok(None) };
            for (column, value) in columns {
                row.set_column(column, value.as_str().into(), expander.step_expander.pipeline);
            }
            Ok(expander.rows_by_id.get(&row.id).and_then(|seen| seen.index))
        };
        self.read_and_expand(dataset, update_row)?;
        self.report_mistakes()
    }

    /// Reads the dataset in batches and expands its rows. `find_index` is called for each row in order. It returns the
    /// row's index in [`Self::rows`], or `None` to skip the row.
    fn read_and_expand(
        &mut self,
        dataset: &Dataset,
        mut find_index: impl FnMut(&mut Self, &mut PipelineRow) -> CheckResult<Option<usize>>,
    ) -> CheckResult<()> {
        let StepExpander { pipeline, registry, host } = self.step_expander;
        for_each_batch(dataset, registry, host, |rows| {
            let prepared_rows: Vec<_> =
                rows.into_par_iter().map(|row| pipeline.prepare_row(row, registry)).collect();
            let mut batch = Vec::new();
            for prepared in prepared_rows {
                let mut prepared = prepared?;
                if let Some(index) = find_index(self, &mut prepared.row)? {
                    batch.push(BatchRow { index, prepared });
                }
            }
            self.expand_batch(&batch)
        })
    }

    /// Adds a row to [`Self::rows`] and returns its index, unless `where` leaves the row out. Fails if the id
    /// is not unique.
    fn register_row(&mut self, row: &mut PipelineRow) -> CheckResult<Option<usize>> {
        let pipeline = self.step_expander.pipeline;
        let PipelineRow { id, location, .. } = &*row;
        let passes_where = pipeline.passes_where(row).map_err(|mistake| mistake.in_row(id, location))?;
        let index = passes_where.then_some(self.rows.len());
        if let Some(first) = self.rows_by_id.insert(id.clone(), SeenRow { location: location.clone(), index })
        {
            return Err(Diagnostic::new(format!("this id is taken already, by {}", first.location))
                .in_row(id, location));
        }
        self.match_spell_checker.add_row(&row.columns);
        if passes_where {
            let is_selected = self.selector.may_select_next(id);
            if is_selected && self.row_warning.is_none() {
                self.row_warning =
                    row.warning.as_ref().map(|warning| format!("row `{id}` ({location}): {warning}"));
            }
            self.rows.push(ExpandedRow::new(row, is_selected, pipeline));
        }
        Ok(index)
    }

    fn expand_batch(&mut self, batch: &[BatchRow]) -> CheckResult<()> {
        let pipeline = self.step_expander.pipeline;
        let read_and_expand = |row| {
            let mut last_run = self.read_last_run(row);
            let kept_pins = match &mut last_run {
                Ok(Some(last_run)) => std::mem::take(&mut last_run.kept_pins),
                _ => BTreeMap::new(),
            };
            (self.expand_row(row, kept_pins), last_run)
        };
        let results: Vec<_> = batch.par_iter().map(read_and_expand).collect();
        let mut newly_needed = Vec::new();
        for (batch_row, (expansion, last_run)) in batch.iter().zip(results) {
            let is_not_marked_as_run = expansion.as_ref().is_ok_and(|row| row.is_not_marked_as_run);
            let expansion = expansion.map(|row| self.merge_steps(row.steps, batch_row, &mut newly_needed));
            let row = &batch_row.prepared.row;
            let expanded_row = &mut self.rows[batch_row.index];
            expanded_row.expansion = expansion;
            expanded_row.is_not_marked_as_run = is_not_marked_as_run;
            expanded_row.last_run = last_run?;
            expanded_row.changed_columns = row.changes.clone();
            expanded_row.unchanged_columns_digest = row.digest();
            // A step's `tell_apart_by` names a column. If two rows would export to the same path, the planner can
            // change the path by filling in that column, but only if the column is empty.
            expanded_row.renamable_exports = pipeline.steps_with_empty_tell_apart_column(row);
        }
        self.finish_distinct_steps(newly_needed)
    }

    /// Expands all steps for a selected row, and only `steps_for_unselected_rows` for any other row. `kept_pins` are
    /// the values that the row keeps from its last run.
    fn expand_row(
        &self,
        BatchRow { index, prepared }: &BatchRow,
        kept_pins: BTreeMap<String, String>,
    ) -> CheckResult<RowExpansion> {
        let host = self.step_expander.host;
        let host = &Host { pins: host.pins.for_row(kept_pins), ..host.clone() };
        let expander = StepExpander { host, ..self.step_expander };
        let is_selected = self.rows[*index].is_selected;
        match &prepared.mistake {
            Some(mistake) if is_selected => Err(mistake.clone()),
            None if is_selected => expander.expand(&prepared.row, &expander.pipeline.run_order),
            None if !self.steps_for_unselected_rows.is_empty() => {
                expander.expand(&prepared.row, &self.steps_for_unselected_rows)
            }
            _ => Ok(RowExpansion::default()),
        }
    }

    fn read_last_run(&self, row: &BatchRow) -> Result<Option<LastRun>> {
        if !self.rows[row.index].is_selected {
            return Ok(None);
        }
        LastRun::read(&row.prepared.row, self.request, self.step_expander.pipeline)
    }

    /// Finds or adds the distinct step for each of a row's steps. If rows give a shared step different timeouts, the
    /// longest applies. A distinct step is added to `newly_needed` if this is the first selected row to need it.
    fn merge_steps<'b>(
        &mut self,
        steps: Vec<(ExpandedStep, Params)>,
        row: &'b BatchRow,
        newly_needed: &mut Vec<NewlyNeededStep<'b>>,
    ) -> Vec<(StepId, DistinctStepId)> {
        let mut merged = Vec::with_capacity(steps.len());
        let mut pins = Vec::new();
        for (mut expanded, params) in steps {
            let ExpandedStep { step, key, timeout, .. } = expanded;
            // Rows may reach one key through different names, so the pins belong to the row.
            let step_pins = std::mem::take(&mut expanded.pins);
            pins.extend(step_pins.into_iter().map(|(name, value)| RowPin { step, name, value }));
            let id = *self.distinct_steps_by_key.entry(key).or_insert_with(|| {
                let params = StoredParams::NotKept;
                self.distinct_steps.push(DistinctStep {
                    expanded,
                    is_needed: false,
                    params,
                    change_since_last_run: None,
                });
                self.distinct_steps.len() - 1
            });
            let distinct_step = &mut self.distinct_steps[id];
            distinct_step.expanded.timeout = distinct_step.expanded.timeout.max(timeout);
            if self.rows[row.index].is_selected && !distinct_step.is_needed {
                distinct_step.is_needed = true;
                newly_needed.push(NewlyNeededStep { id, params, first_row: row });
            }
            merged.push((step, id));
        }
        self.rows[row.index].pins = pins;
        merged
    }

    /// Does the work that is needed only once for each distinct step: describes how the step has changed since the last
    /// run, and saves the step's parameters if the plan will be run.
    fn finish_distinct_steps(&mut self, steps: Vec<NewlyNeededStep<'_>>) -> CheckResult<()> {
        let describe_and_serialize = |step: NewlyNeededStep<'_>| {
            let params_json =
                if self.request.keep_params { serde_json::to_vec(&step.params).ok() } else { None };
            (step.id, self.change_since_last_run(&step), params_json)
        };
        let results: Vec<_> = steps.into_par_iter().map(describe_and_serialize).collect();
        for (id, change, params_json) in results {
            self.distinct_steps[id].change_since_last_run = change;
            if let Some(json) = params_json {
                self.distinct_steps[id].params = self.param_store.put(json)?;
            }
        }
        Ok(())
    }

    /// Describes how a step has changed since the last run of `first_row`, the first row that needs the step.
    fn change_since_last_run(
        &self,
        NewlyNeededStep { id, params, first_row }: &NewlyNeededStep<'_>,
    ) -> Option<String> {
        let pipeline = self.step_expander.pipeline;
        let expanded = &self.distinct_steps[*id].expanded;
        let step = &pipeline.steps[expanded.step];
        let Some(last_key) = self.rows[first_row.index].last_run.as_ref()?.keys[expanded.step] else {
            return Some(format!("the row's last run had no such step ({})", step.span.location()));
        };
        if last_key == expanded.key || step.always {
            return None;
        }
        let old = self.store.load_record(last_key).ok()?.key_inputs;
        KeyInputs::new(expanded, params, pipeline).describe_changes(
            &old,
            step,
            &first_row.prepared.row,
            pipeline,
        )
    }

    fn report_mistakes(&self) -> Result<(), Vec<Diagnostic>> {
        row_mistakes::report(self.step_expander.pipeline, &self.rows, &self.rows_by_id)
    }
}
