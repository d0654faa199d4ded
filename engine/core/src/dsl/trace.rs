//! Finds out where a parameter's value came from, by following its expressions to columns, variables, tables
//! and `let`. `prebake explain`, `prebake show` and the reasons for a rebuild print the result.

use super::Pipeline;
use super::json::texts_in;
use super::locks::{LOCK, lock_expression};
use super::row::PipelineRow;
use super::step::PipelineStep;
use super::template::{NamedTemplate, Template};
use crate::yaml::{YamlNode, find_pair};

/// One line of a file, or one `--set`, that contributed to a value.
pub(crate) struct ValueSource {
    /// How the parameter reads this source, such as `row.name`. It is `None` for text in the parameter itself.
    pub read_as: Option<String>,
    /// Such as `a.yaml:3` or `--set`.
    pub location: String,
    /// The scalars that are written at that location.
    pub texts: Vec<String>,
}

/// Collects the sources of one parameter for one row.
struct Tracer<'a> {
    pipeline: &'a Pipeline,
    step: &'a PipelineStep,
    row: &'a PipelineRow,
    followed_paths: Vec<&'a str>,
    sources: Vec<ValueSource>,
}

impl Pipeline {
    /// Returns the sources of the parameter `name` of `step`. There are none if only the plugin's default
    /// applies.
    pub(crate) fn trace_param(&self, step: &PipelineStep, name: &str, row: &PipelineRow) -> Vec<ValueSource> {
        let mut tracer =
            Tracer { pipeline: self, step, row, followed_paths: Vec::new(), sources: Vec::new() };
        if let Some(param) = step.params.get(name) {
            // The expression that passes a step its lock by default is written in no file.
            if !param.yaml.text().is_ok_and(|text| text == lock_expression(&step.name)) {
                tracer.add_yaml(None, &param.yaml);
            }
            tracer.follow_template(&param.template);
        }
        for change in
            self.overridden_params(&row.id, &step.name).iter().filter(|change| change.name() == name)
        {
            tracer.add_yaml(Some("overrides"), &change.value);
        }
        tracer.sources
    }
}

impl<'a> Tracer<'a> {
    /// Adds a source, or joins it to the previous source if both are on one line.
    fn add(&mut self, read_as: Option<&str>, location: String, texts: Vec<String>) {
        match self.sources.last_mut() {
            Some(last) if last.read_as.as_deref() == read_as && last.location == location => {
                last.texts.extend(texts)
            }
            _ => self.sources.push(ValueSource { read_as: read_as.map(str::to_owned), location, texts }),
        }
    }

    fn add_yaml(&mut self, read_as: Option<&str>, node: &YamlNode) {
        for leaf in node.leaves() {
            self.add(read_as, leaf.span.location(), texts_in(&leaf.to_json()));
        }
    }

    fn follow_template(&mut self, template: &'a Template) {
        for path in template.expressions().into_iter().flat_map(|expr| &expr.paths_read) {
            if !self.followed_paths.contains(&path.as_str()) {
                self.followed_paths.push(path);
                self.follow_path(path);
            }
        }
    }

    /// Adds the sources of a dotted path, such as `spec.name`. A path that has no value for this row has no
    /// sources.
    fn follow_path(&mut self, path: &str) {
        let Self { pipeline, step, .. } = *self;
        // A path leaves out subscripts. That of `lock['STEP']` is taken to be the step's own name.
        if path == LOCK {
            return self.follow_table(path, LOCK, &step.name);
        }
        let mut parts = path.split('.');
        let (Some(root), Some(name)) = (parts.next(), parts.next()) else { return };
        match root {
            "row" => self.follow_column(path, name),
            "let" => self.follow_named_template(path, name, &pipeline.lets),
            "params" => self.follow_named_template(path, name, &step.arguments),
            "vars" => {
                if let Some(value) = pipeline.vars.command_line_value(name) {
                    self.add(Some(path), "--set".into(), texts_in(value));
                } else if let Some(default) = find_pair(&pipeline.vars.declared, name) {
                    self.add_yaml(Some(path), &default.value);
                }
            }
            table_name => self.follow_table(path, table_name, name),
        }
    }

    fn follow_table(&mut self, path: &str, table_name: &str, name: &str) {
        let Self { pipeline, row, .. } = *self;
        if let Some(table) = pipeline.table(table_name)
            && let Ok(values) =
                table.merged_yaml(&row.columns, pipeline.override_section(&row.id, table_name))
            && let Some(pair) = find_pair(values.pairs().unwrap_or_default(), name)
        {
            self.add_yaml(Some(path), &pair.value);
        }
    }

    fn follow_named_template(&mut self, path: &str, name: &str, entries: &'a [NamedTemplate]) {
        if let Some(entry) = entries.iter().find(|entry| entry.name == name) {
            self.add_yaml(Some(path), &entry.yaml);
            self.follow_template(&entry.template);
        }
    }

    /// A column's value comes from the row's override, from `dataset.defaults` or from the dataset's file.
    fn follow_column(&mut self, path: &str, column: &str) {
        let Self { pipeline, row, .. } = *self;
        let Some(value) = row.columns.get(column) else { return };
        let overridden = pipeline.overridden_columns(&row.id);
        if let Some(appended) = find_pair(overridden, &format!("{column}+")) {
            self.add_yaml(Some(path), &appended.value);
        }
        let default =
            find_pair(&pipeline.dataset.defaults, column).filter(|default| default.value.to_json() == *value);
        if let Some(pair) = find_pair(overridden, column).or(default) {
            return self.add_yaml(Some(path), &pair.value);
        }
        // The planner sets a step's `tell_apart_by` column itself. The dataset is then not the value's source.
        let is_changed = row.changes.contains_key(pipeline.dataset.name_in_dataset(column));
        let location = match pipeline.steps.iter().find(|step| step.tell_apart_by.as_deref() == Some(column))
        {
            Some(step) if is_changed => {
                format!("`tell_apart_by` of {}, so that two different files do not share a path", step.name)
            }
            _ => row.location.clone(),
        };
        self.add(Some(path), location, texts_in(value));
    }
}
