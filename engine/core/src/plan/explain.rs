//! Explains a plan for `prebake explain` and `prebake show --row`: which parameters each step of a row gets
//! and from where, and why two rows do not share a node.
//!
//! To *expand* a step is to evaluate its expressions for one row. Rows whose expanded steps have equal cache keys share
//! one *node* of the plan's DAG. A step is "turned off" for a row if the step's condition is false for that row.

use std::collections::{BTreeMap, BTreeSet};

use prebake_api::{Host, Registry};
use serde_json::Value;

use super::Plan;
use super::differences::{abbreviate, describe_difference};
use super::expand_steps::{ExpandedStep, StepExpander};
use crate::dataset::Dataset;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::{Pipeline, PipelineRow, PipelineStep, PreparedRow, ShowOutput};
use crate::ids::StepId;
use crate::recipe::{KeyInputs, Params};
use crate::secrets;

/// The maximum number of sources to list for one parameter. A source is a place that the parameter's value came from.
const MAX_LISTED_SOURCES: usize = 12;

/// What `prebake explain` prints about one step.
pub struct StepExplanation {
    pub step_name: String,
    /// One line that says why the step will or will not run, or whether two rows share it.
    pub summary: String,
    /// The lines below the summary.
    pub details: Vec<String>,
}

/// The rows to explain. A plan does not keep its rows' columns, so the rows are read from the dataset again.
pub struct RowsToExplain(Vec<PipelineRow>);

impl RowsToExplain {
    /// Returns the columns from which a step's parameter takes its `value` unchanged, for the row at `index`. An override
    /// of those columns therefore changes the parameter.
    pub fn columns_behind(
        &self,
        index: usize,
        pipeline: &Pipeline,
        step: &str,
        param: &str,
        value: &Value,
    ) -> Vec<String> {
        let row = &self.0[index];
        let Some(step) = pipeline.steps.iter().find(|candidate| candidate.name == step) else {
            return Vec::new();
        };
        let names: BTreeSet<_> =
            pipeline.trace_param(step, param, row).into_iter().filter_map(|source| source.read_as).collect();
        if names.contains("overrides") {
            return Vec::new();
        }
        let is_derived =
            |column: &str| pipeline.dataset.derived_columns.iter().any(|derived| derived.name == column);
        let columns = names.iter().filter_map(|name| name.strip_prefix("row."));
        columns
            .filter(|column| row.columns.get(*column) == Some(value) && !is_derived(column))
            .map(str::to_owned)
            .collect()
    }
}

/// A row with the steps that are turned on for it.
struct RowWithSteps {
    row: PipelineRow,
    steps: Vec<(ExpandedStep, Params)>,
}

impl RowWithSteps {
    /// Returns the expanded step with its parameters. Returns `None` if the step is turned off for the row.
    fn step(&self, step: StepId) -> Option<&(ExpandedStep, Params)> {
        self.steps.iter().find(|(expanded, _)| expanded.step == step)
    }
}

impl Pipeline {
    /// Reads the rows with these `ids` from `dataset`. Fails if one is missing.
    pub fn find_rows(
        &self,
        ids: &[String],
        dataset: &Dataset,
        registry: &Registry,
    ) -> Result<RowsToExplain, Diagnostic> {
        let mut found = BTreeMap::new();
        let mut all_ids = Vec::new();
        let wanted: BTreeSet<_> = ids.iter().collect();
        dataset.read(registry, &mut |row| {
            if let Ok(PreparedRow { row, .. }) = self.prepare_row(row, registry) {
                all_ids.push(row.id.clone());
                if wanted.contains(&row.id) {
                    found.insert(row.id.clone(), row);
                }
            }
            Ok(())
        })?;
        let missing =
            |id: &str| Diagnostic::new(format!("the dataset has no row `{id}`")).did_you_mean(id, &all_ids);
        let rows = ids.iter().map(|id| found.get(id).cloned().ok_or_else(|| missing(id)));
        rows.collect::<CheckResult<_>>().map(RowsToExplain)
    }
}

impl Plan<'_> {
    /// Describes one row's steps in running order, or compares two rows' steps. The rows must be part of the plan.
    pub fn explain(
        &self,
        RowsToExplain(rows): RowsToExplain,
        registry: &Registry,
        host: &Host,
    ) -> Result<Vec<StepExplanation>, Diagnostic> {
        let rows: Vec<_> =
            rows.into_iter().map(|row| self.expand_again(row, registry, host)).collect::<CheckResult<_>>()?;
        let explanation = self.pipeline.run_order.iter().map(|&step| {
            let (summary, details) = match &rows[..] {
                [first, second] => self.compare_step(step, first, second),
                _ => self.describe_step(step, &rows[0]),
            };
            StepExplanation { step_name: self.pipeline.steps[step].name.clone(), summary, details }
        });
        Ok(explanation.collect())
    }

    /// Returns what `prebake show --row` prints for the first of `rows`, which must be part of the plan.
    pub fn show_row(
        &self,
        RowsToExplain(rows): RowsToExplain,
        registry: &Registry,
        host: &Host,
    ) -> Result<ShowOutput, Diagnostic> {
        let expanded = self.expand_again(rows[0].clone(), registry, host)?;
        self.pipeline.show_row(&expanded.row, |step| expanded.step(step).map(|(_, params)| params))
    }

    /// Expands one of the plan's rows again, with the column values that the pipeline or the planner set for it.
    fn expand_again(
        &self,
        mut row: PipelineRow,
        registry: &Registry,
        host: &Host,
    ) -> CheckResult<RowWithSteps> {
        let pipeline = self.pipeline;
        let Some(planned) = self.rows.iter().find(|planned| planned.id == row.id) else {
            return Err(Diagnostic::new(format!("`dataset.where` leaves out the row `{}`", row.id)));
        };
        for (column, value) in &planned.changed_columns {
            row.set_column(pipeline.dataset.name_in_pipeline(column), value.clone(), pipeline);
        }
        let pins = planned.pins.iter().map(|pin| (pin.name.clone(), pin.value.clone())).collect();
        let host = &Host { pins: host.pins.for_row(pins), ..host.clone() };
        let steps = StepExpander { pipeline, registry, host }.expand(&row, &pipeline.run_order)?.steps;
        Ok(RowWithSteps { row, steps })
    }

    /// Says where the value of the parameter `name` came from.
    fn describe_sources(&self, step: &PipelineStep, name: &str, row: &PipelineRow) -> String {
        let sources = self.pipeline.trace_param(step, name, row);
        if sources.is_empty() {
            return "the step's default".into();
        }
        let descriptions = sources.into_iter().take(MAX_LISTED_SOURCES).map(|source| match source.read_as {
            Some(name_in_expression) => format!("{name_in_expression} at {}", source.location),
            None => source.location,
        });
        descriptions.collect::<Vec<_>>().join("; ")
    }

    /// Returns a summary that says why the step will or will not run, and lines that give each parameter with its
    /// sources.
    fn describe_step(&self, step_id: StepId, row: &RowWithSteps) -> (String, Vec<String>) {
        let step = &self.pipeline.steps[step_id];
        let Some((expanded, params)) = row.step(step_id) else {
            return (format!("turned off ({})", step.condition_location()), Vec::new());
        };
        let mut details = Vec::new();
        for name in step.params.values.iter().map(|param| &param.name) {
            let Some(value) = params.get(name) else { continue };
            details.push(format!("{name}: {}", abbreviate(&secrets::mask_value(value.clone()))));
            details.push(format!("    from {}", self.describe_sources(step, name, &row.row)));
        }
        for reference in &step.params.output_references {
            details.push(format!(
                "{}: the output `{}` of {}",
                reference.param_path.join("."),
                reference.output,
                reference.step
            ));
        }
        let summary = self.nodes_by_key.get(&expanded.key).map(|&node| self.reason(self.node(node)));
        (summary.unwrap_or_default(), details)
    }

    /// Returns a summary that says whether two rows share a step's node, and lines that give the parameters and inputs
    /// in which the two rows differ.
    fn compare_step(
        &self,
        step_id: StepId,
        first: &RowWithSteps,
        second: &RowWithSteps,
    ) -> (String, Vec<String>) {
        let step = &self.pipeline.steps[step_id];
        let is_shared = |step: StepId| {
            let key_in = |row: &RowWithSteps| row.step(step).map(|(expanded, _)| expanded.key);
            key_in(first) == key_in(second)
        };
        let key_inputs_in = |row: &RowWithSteps| {
            row.step(step_id).map(|(expanded, params)| KeyInputs::new(expanded, params, self.pipeline))
        };
        let (first_inputs, second_inputs) = match (key_inputs_in(first), key_inputs_in(second)) {
            (None, None) => return ("turned off".into(), Vec::new()),
            _ if is_shared(step_id) => return ("shared".into(), Vec::new()),
            _ if step.always => return ("always runs for each row".into(), Vec::new()),
            (None, Some(_)) => return (format!("turned off for {} only", first.row.id), Vec::new()),
            (Some(_), None) => return (format!("turned off for {} only", second.row.id), Vec::new()),
            (Some(first), Some(second)) => (first, second),
        };
        let mut details = Vec::new();
        for name in first_inputs.differing_params(&second_inputs) {
            let difference = describe_difference(first_inputs.param(name), second_inputs.param(name));
            details.push(format!("{name}: {difference}"));
            for row in [&first.row, &second.row] {
                details.push(format!("    {}: from {}", row.id, self.describe_sources(step, name, row)));
            }
        }
        // A step that is turned off for both rows hands on what it needs.
        let mut inputs = BTreeSet::from_iter(step.inputs());
        for &earlier in self.pipeline.run_order.iter().rev() {
            if inputs.contains(&earlier) && first.step(earlier).is_none() && second.step(earlier).is_none() {
                inputs.extend(self.pipeline.steps[earlier].inputs());
            }
        }
        for input in inputs.into_iter().filter(|&input| !is_shared(input)) {
            details.push(format!("it needs {}, which is not shared", self.pipeline.steps[input].name));
        }
        ("not shared".into(), details)
    }
}
