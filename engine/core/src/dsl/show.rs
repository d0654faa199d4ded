//! Describes a pipeline for `prebake show`: every value, with the file and line that it came from.

use prebake_util::{is_secret_name, without_secrets};
use serde_json::{Value, json};

use super::Pipeline;
use super::row::PipelineRow;
use super::step::PipelineStep;
use crate::diagnostic::CheckResult;
use crate::ids::StepId;
use crate::recipe::Params;
use crate::secrets;
use crate::yaml::{Pair, YamlKind, find_pair};

/// A part of a pipeline, ready to be printed. Secrets in it are masked.
pub enum ShowOutput {
    Map(Vec<(String, ShowOutput)>),
    /// A list whose items are written on different lines, so each item has its own source.
    List(Vec<SourcedValue>),
    /// A scalar, an empty map, or a list that is written on one line.
    Value(SourcedValue),
}

pub struct SourcedValue {
    pub value: Value,
    /// Where the value came from, such as `a.yaml:3` or `--set`.
    pub source: String,
}

impl SourcedValue {
    /// Masks the secrets in `value`, which is written under `key`.
    fn new(key: &str, value: Value, source: String) -> Self {
        Self { value: secrets::mask_value(mask_under_key(key, value)), source }
    }
}

/// Masks all of `value` if `key` is named like a secret, such as `api_token`. Otherwise masks the secrets
/// inside `value`.
fn mask_under_key(key: &str, value: Value) -> Value {
    without_secrets(json!({key: value}))[key].take()
}

/// Returns an entry for a [`ShowOutput::Map`] that shows `value` as a whole, with one source.
fn single_line_entry(key: &str, value: Value, source: String) -> (String, ShowOutput) {
    (key.to_owned(), ShowOutput::Value(SourcedValue::new(key, value, source)))
}

/// Converts a key and value from a YAML file to an entry for a [`ShowOutput::Map`]. Each nested value keeps its own
/// file and line.
fn entry_of_yaml(pair: &Pair) -> (String, ShowOutput) {
    let Pair { key, value: node, .. } = pair;
    let location = node.span.location();
    let shown = match &node.kind {
        YamlKind::Map(pairs) if !is_secret_name(key) && !pairs.is_empty() => {
            ShowOutput::Map(pairs.iter().map(entry_of_yaml).collect())
        }
        YamlKind::List(items) if items.iter().any(|item| item.span.location() != location) => {
            ShowOutput::List(
                items
                    .iter()
                    .map(|item| SourcedValue::new(key, item.to_json(), item.span.location()))
                    .collect(),
            )
        }
        _ => return single_line_entry(key, node.to_json(), location),
    };
    (key.clone(), shown)
}

impl Pipeline {
    /// Returns the pipeline's file, merged with all the files that it extends and includes, and with the values of
    /// `--set`. The steps are in running order.
    pub fn show(&self) -> ShowOutput {
        let mut top_level = Vec::new();
        for pair in self.merged_yaml.pairs().unwrap_or_default() {
            match pair.name() {
                "extends" | "include" => {}
                "vars" => top_level.push((pair.key.clone(), self.show_vars())),
                "steps" => {
                    let steps = self.run_order.iter().map(|&step| entry_of_yaml(self.step_yaml(step)));
                    top_level.push((pair.key.clone(), ShowOutput::Map(steps.collect())));
                }
                _ => top_level.push(entry_of_yaml(pair)),
            }
        }
        ShowOutput::Map(top_level)
    }

    fn show_vars(&self) -> ShowOutput {
        let vars =
            self.vars.declared.iter().map(|variable| match self.vars.command_line_value(&variable.key) {
                Some(value) => single_line_entry(&variable.key, value.clone(), "--set".into()),
                None => entry_of_yaml(variable),
            });
        ShowOutput::Map(vars.collect())
    }

    /// Returns the entry of `steps` that `step` was compiled from.
    fn step_yaml(&self, step: StepId) -> &Pair {
        let steps = self.merged_yaml.pairs().unwrap_or_default().iter().find(|pair| pair.name() == "steps");
        &steps.and_then(|steps| steps.value.pairs().ok()).expect("a pipeline that compiled has steps")
            [usize::from(step)]
    }

    /// Describes one row (task) of the dataset in two parts: its values from each lookup table, and its steps with
    /// their expressions filled in. `params_of` gives the parameters of a step, or `None` if the step is turned off for
    /// this row.
    pub(crate) fn show_row<'a>(
        &self,
        row: &PipelineRow,
        params_of: impl Fn(StepId) -> Option<&'a Params>,
    ) -> CheckResult<ShowOutput> {
        let mut tables = Vec::new();
        for table in &self.tables {
            let row_override = self.override_section(&row.id, &table.name);
            // A table with no conditions is the same for all rows, and can be long.
            if table.conditions().next().is_none() && row_override.is_none() {
                continue;
            }
            let values = table.merged_yaml(&row.columns, row_override)?;
            tables.push(entry_of_yaml(&Pair {
                key: table.name.clone(),
                key_span: values.span.clone(),
                value: values,
            }));
        }
        let mut steps = Vec::new();
        for &step_id in &self.run_order {
            let step = &self.steps[step_id];
            let mut entries = Vec::new();
            if let Some(params) = params_of(step_id) {
                let step_fields = self.step_yaml(step_id).value.pairs()?;
                entries.extend(
                    ["needs", "insert_after"]
                        .iter()
                        .filter_map(|key| find_pair(step_fields, key))
                        .map(entry_of_yaml),
                );
                entries.push(("with".into(), self.show_params(step, params, row)));
            } else {
                entries.push(single_line_entry("if", false.into(), step.condition_location()));
            }
            steps.push((step.name.clone(), ShowOutput::Map(entries)));
        }
        Ok(ShowOutput::Map(vec![
            ("tables".into(), ShowOutput::Map(tables)),
            ("steps".into(), ShowOutput::Map(steps)),
        ]))
    }

    /// Returns the parameters that a step gets from its own `with`, or from the pipeline's `overrides` for this row.
    /// The plugin's defaults are left out.
    fn show_params(&self, step: &PipelineStep, params: &Params, row: &PipelineRow) -> ShowOutput {
        let mut entries = Vec::new();
        for (name, value) in params {
            let mut sources = self.trace_param(step, name, row);
            // For a parameter such as `python: ${{ vars.python }}`, show where `vars.python` is set, and leave out the
            // parameter's own line. `read_as` is `vars.python` for the variable, and `None` for the parameter's line.
            if matches!(&sources[..], [first, second, ..] if first.read_as.is_none() && second.read_as.is_some())
            {
                sources.remove(0);
            }
            let mut locations = Vec::new();
            for source in sources {
                if !locations.contains(&source.location) {
                    locations.push(source.location);
                }
            }
            if !locations.is_empty() {
                entries.push(single_line_entry(name, value.clone(), locations.join(", ")));
            }
        }
        for reference in &step.params.output_references {
            let expression = format!("${{{{ steps.{}.{} }}}}", reference.step, reference.output);
            entries.push(single_line_entry(
                &reference.param_path.join("."),
                expression.into(),
                reference.span.location(),
            ));
        }
        ShowOutput::Map(entries)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source_file::SourceFile;

    fn values_in(shown: &ShowOutput) -> String {
        match shown {
            ShowOutput::Map(entries) => entries.iter().map(|(_, entry)| values_in(entry)).collect(),
            ShowOutput::List(items) => items.iter().map(|item| item.value.to_string()).collect(),
            ShowOutput::Value(sourced) => sourced.value.to_string(),
        }
    }

    #[test]
    fn secrets_are_masked_however_the_yaml_is_laid_out() {
        for text in [
            "api_token: hunter2",
            "api_token: {user: hunter2}",
            "api_token:\n- hunter2\n- hunter2",
            "entries:\n- {set: {a: 1}}\n- {set: {api_token: hunter2}}",
        ] {
            let root = crate::yaml::parse(SourceFile::on_disk("t.yaml"), text.into()).unwrap();
            let (_, shown) = entry_of_yaml(&root.pairs().unwrap()[0]);
            let values = values_in(&shown);
            assert!(values.contains(prebake_util::MASK) && !values.contains("hunter2"), "{values}");
        }
    }
}
