//! Writes each row's result to the output folder as soon as all of the row's steps have ended. It also refreshes the
//! summary files that cover all rows, so that they are useful while the run is in progress.
//!
//! A *row* is one task of the dataset. A *node* is one build step in the plan's DAG, and may serve several rows.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use prebake_api::{Result, RowResult, Status};
use serde_json::{Map, Value};
use typed_index_collections::{TiVec, ti_vec};

use super::state::{Outcome, RunState};
use crate::ids::{NodeId, RowId};
use crate::output::{
    ColumnInFile, IfLocked, Invocation, RowEnvironment, RowFile, SharedCacheAddresses, write_summary_files,
};
use crate::plan::State;
use crate::secrets;
use crate::status_outputs::StatusOutputs;

const MIN_SUMMARY_INTERVAL: Duration = Duration::from_secs(5);

/// If writing the summaries took time T, the next write waits for at least T times this factor. Writing summaries
/// therefore takes a small share of the run, however many rows there are.
const SUMMARY_PAUSE_FACTOR: u32 = 50;

/// The size limit for a row's `cause`, the text that says why the row failed. A cause may quote a long line of a
/// command's output, and reports hold the causes of all rows in memory.
const MAX_CAUSE_BYTES: usize = 4096;

pub(super) struct RowTracker<'a> {
    run: &'a RunState<'a>,
    /// For each row, how many of its nodes in the plan's DAG have not ended.
    pending_nodes: TiVec<RowId, usize>,
    /// The result of each row that has ended.
    results: TiVec<RowId, Option<RowResult>>,
    next_summary: Instant,
}

impl<'a> RowTracker<'a> {
    pub fn new(run: &'a RunState<'a>) -> Self {
        let row_count = run.plan.rows.len();
        let mut pending_nodes = ti_vec![0; row_count];
        for &row in run.plan.nodes().flat_map(|planned| &planned.rows) {
            pending_nodes[row] += 1;
        }
        Self {
            run,
            pending_nodes,
            results: ti_vec![None; row_count],
            next_summary: Instant::now() + MIN_SUMMARY_INTERVAL,
        }
    }

    /// Ends each row whose last pending node was `node`, and passes the row's result to `report`.
    pub fn node_ended(&mut self, node: NodeId, report: &mut dyn FnMut(&RowResult)) -> Result<()> {
        for &row in &self.run.plan.node(node).rows {
            self.pending_nodes[row] -= 1;
            if self.pending_nodes[row] == 0 {
                report(self.end_row(row)?);
                if Instant::now() >= self.next_summary {
                    let start = Instant::now();
                    self.write_summaries(IfLocked::Skip)?;
                    self.next_summary =
                        Instant::now() + MIN_SUMMARY_INTERVAL.max(start.elapsed() * SUMMARY_PAUSE_FACTOR);
                }
            }
        }
        Ok(())
    }

    /// Writes the final summaries, and returns the result of every row.
    pub fn finish(mut self, warn: &mut dyn FnMut(&str)) -> Result<Vec<RowResult>> {
        for row in self.results.keys() {
            // `node_ended` never ends a row that has no nodes. A row has none if every step's condition is false for
            // that row.
            if self.results[row].is_none() {
                self.end_row(row)?;
            }
        }
        for warning in self.write_summaries(IfLocked::Wait)? {
            warn(&warning);
        }
        Ok(self.results.into_iter().flatten().collect())
    }

    /// Writes the row's file to the output folder.
    fn end_row(&mut self, row: RowId) -> Result<&RowResult> {
        let RunState { plan, options, .. } = self.run;
        let file = if self.run.keeps_last_status(row)
            && let Ok(Some(last_file)) = RowFile::read(options.output_dir, &plan.rows[row].id)
        {
            let mut result = self.row_result(row);
            result.cause = format!(
                "{} (the output folder keeps the status `{}`)",
                result.cause, last_file.result.status
            );
            RowFile { network_fault: Some(result), ..last_file }
        } else {
            self.new_row_file(row)?
        };
        file.write(options.output_dir)?;
        Ok(self.results[row].insert(file.into_latest_result()))
    }

    fn new_row_file(&self, row: RowId) -> Result<RowFile> {
        let RunState { engine, plan, options, .. } = self.run;
        let pipeline = plan.pipeline;
        let planned_row = &plan.rows[row];
        let mut file = RowFile {
            format: RowFile::FORMAT,
            result: self.row_result(row),
            store: engine.store.path().to_owned(),
            backend: engine.backend.with_secrets_masked(),
            legacy_environment: None,
            environment: Some(self.row_environment(row)),
            dataset: plan.dataset.clone(),
            id_column: pipeline.dataset.name_in_dataset(&pipeline.dataset.id_column).to_owned(),
            changes: self.changed_columns(row),
            computed_columns: self.computed_columns(row),
            row_digest: Some(planned_row.unchanged_columns_digest),
            output_dir: options.output_dir.to_owned(),
            group: planned_row.group.clone(),
            invocation: Some(Invocation::of(pipeline)?),
            network_fault: None,
            // The loops below fill in the remaining fields.
            pins_by_step: Default::default(),
            keys_by_step: Default::default(),
            spans: Vec::new(),
            is_complete: true,
            exporting_steps: Vec::new(),
            // Several machines use the shared cache. An address is the hash under which it keeps a node's result.
            shared_cache: options.shared_cache.map(|cache| SharedCacheAddresses {
                location: cache.location().into(),
                addresses: Vec::new(),
            }),
        };
        for &(step, node) in &planned_row.nodes {
            let name = &pipeline.steps[step].name;
            let planned = plan.node(node);
            file.keys_by_step.insert(name.clone(), planned.key());
            file.spans.extend(self.run.time_span(node).map(|span| (name.clone(), span)));
            if planned.expanded.export.is_some() {
                file.exporting_steps.push(name.clone());
            }
            if self.run.result(node).is_none() {
                file.is_complete = false;
            } else if let Some(cache) = &mut file.shared_cache
                && planned.state != State::RunsEveryTime
            {
                cache.addresses.push((planned.key(), self.run.shared_cache_address(planned)));
            }
        }
        for pin in &planned_row.pins {
            let pins = file.pins_by_step.entry(pipeline.steps[pin.step].name.clone()).or_default();
            pins.insert(secrets::mask_text(&pin.name), pin.value.clone());
        }
        Ok(file)
    }

    /// Returns the columns that `export` sets in the row: those that were set while planning, and those in the output
    /// `new_columns`.
    fn changed_columns(&self, row: RowId) -> Map<String, Value> {
        let dataset = &self.run.plan.pipeline.dataset;
        let mut columns = self.run.plan.rows[row].changed_columns.clone();
        for (name, value) in self.entries_of_output(row, "new_columns") {
            columns.entry(dataset.name_in_dataset(name)).or_insert_with(|| value.clone());
        }
        columns
    }

    /// Returns the columns in the output `column_files`, which maps a column to the file that holds its value.
    fn computed_columns(&self, row: RowId) -> BTreeMap<String, ColumnInFile> {
        let dataset = &self.run.plan.pipeline.dataset;
        let columns = self.entries_of_output(row, "column_files").filter_map(|(name, file)| {
            let location = ColumnInFile { file: file.as_str()?.to_owned(), key: name.clone() };
            Some((dataset.name_in_dataset(name).to_owned(), location))
        });
        columns.collect()
    }

    /// Returns the entries of the map that the row's steps give as their output `name`. Only the steps that get the
    /// row's report count.
    fn entries_of_output(&self, row: RowId, name: &str) -> impl Iterator<Item = (&String, &Value)> {
        let plan = self.run.plan;
        let nodes = plan.rows[row].nodes.iter();
        let nodes = nodes.filter(|(step, _)| plan.pipeline.steps[*step].description.reads_row_report);
        nodes.filter_map(move |&(_, node)| self.run.result(node)?.outputs.get(name)?.as_object()).flatten()
    }

    fn row_environment(&self, row: RowId) -> RowEnvironment {
        let plan = self.run.plan;
        let environment = plan.environment_of(row);
        let has_root = environment.iter().any(|&node| plan.node(node).expanded.has_root);
        let keys = environment.into_iter().map(|node| Some(self.run.result(node)?.key));
        // The list stays empty unless every node of the environment succeeded.
        let nodes = keys.collect::<Option<_>>().unwrap_or_default();
        // The validating node runs the row's tests with and without the dataset's own fix.
        let validating = plan.validating_node(row);
        let backend =
            validating.map_or(&plan.pipeline.backend, |node| plan.pipeline.backend_of(node.expanded.step));
        RowEnvironment {
            nodes,
            validated_by: validating.map(|node| node.step_name.to_owned()),
            backend: backend.with_secrets_masked(),
            host: backend.host_system(has_root).map(str::to_owned),
        }
    }

    /// Works out how the row ended. The status is `built` if no step failed, and otherwise `setup_error` with the first
    /// failure as the cause. A step with `always: true` (it runs even after failures) replaces that result if it
    /// outputs a `status` or itself fails.
    fn row_result(&self, row: RowId) -> RowResult {
        let RunState { engine, plan, outcomes, .. } = self.run;
        let row = &plan.rows[row];
        let mut result = RowResult::new(&row.id, Status::Built, "");
        for &(step, node) in &row.nodes {
            let step = &plan.pipeline.steps[step];
            match outcomes[node].get() {
                Some(Outcome::Failed(failure)) if result.ok || step.always => {
                    result.status = Status::SetupError;
                    result.problem = failure.problem.clone();
                    result.ok = false;
                    result.cause = format!("{}: {}", step.name, failure.summary());
                    // A step with `always: true` has no log file.
                    result.log =
                        if step.always { None } else { Some(engine.store.log_path(plan.node(node).key())) };
                }
                Some(Outcome::Ran(record)) if step.always => {
                    let Some(outputs) = StatusOutputs::read(&record.outputs) else { continue };
                    result.status = outputs.status;
                    result.ok = outputs.ok;
                    result.cause = outputs.cause.into();
                    result.log = outputs.log.map(Into::into);
                }
                _ => {}
            }
        }
        result.cause.truncate(result.cause.floor_char_boundary(MAX_CAUSE_BYTES));
        result
    }

    /// Writes the summary files, if this run is responsible for them. Returns a warning for each row that the summaries
    /// leave out.
    fn write_summaries(&self, if_locked: IfLocked) -> Result<Vec<String>> {
        let RunState { engine, plan, options, .. } = self.run;
        if !options.writes_summaries {
            return Ok(Vec::new());
        }
        write_summary_files(options.output_dir, &plan.plugins(engine.registry), if_locked)
    }
}
