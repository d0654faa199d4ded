//! Finds out where the value of a step's parameter came from. The parameter's expressions may read the dataset's
//! columns, and the pipeline's variables, lookup tables and `let` entries. `prebake explain` and `prebake show` print
//! these sources, and so does the message that says why a step is rebuilt.

use super::Pipeline;
use super::json::scalars_as_text;
use super::locks::{LOCK, lock_expression};
use super::row::PipelineRow;
use super::step::PipelineStep;
use super::template::{NamedTemplate, Template};
use crate::yaml::{YamlNode, find_pair};

/// One line of a file, or one `--set`, that contributed to a value.
pub(crate) struct ValueSource {
    /// The name by which an expression reads this source, such as `row.name`. It is `overrides` if the source is a
    /// row's override of the parameter. It is `None` for text that is written in the parameter itself.
    pub read_as: Option<String>,
    /// Where the source is written, such as `a.yaml:3` or `--set`.
    pub location: String,
    /// The text of each scalar value that is written at `location`.
    pub texts: Vec<String>,
}

/// Collects the sources of one parameter for one row.
struct Tracer<'a> {
    pipeline: &'a Pipeline,
    step: &'a PipelineStep,
    row: &'a PipelineRow,
    /// The dotted paths, such as `row.name`, whose sources have been added already.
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
            // A step's `lock` parameter lists the package versions to install. By default prebake generates the
            // expression for that parameter, so there is no line of a file to report.
            if !param.yaml.text().is_ok_and(|text| text == lock_expression(&step.name)) {
                tracer.add_yaml(None, &param.yaml);
            }
            tracer.follow_template(&param.template);
        }
        let overrides = self.overridden_params(&row.id, &step.name);
        for param_override in overrides.iter().filter(|entry| entry.name() == name) {
            tracer.add_yaml(Some("overrides"), &param_override.value);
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
            self.add(read_as, leaf.span.location(), scalars_as_text(&leaf.to_json()));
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

    /// Adds the sources of a dotted path that an expression reads, such as `row.name` or `TABLE.KEY`. A path that has
    /// no value for this row has no sources.
    fn follow_path(&mut self, path: &str) {
        let Self { pipeline, step, .. } = *self;
        // Paths do not include subscripts, so `lock['STEP']` arrives here as `lock`. Assume that `STEP` is the name of
        // the step being traced.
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
                    self.add(Some(path), "--set".into(), scalars_as_text(value));
                } else if let Some(default) = find_pair(&pipeline.vars.declared, name) {
                    self.add_yaml(Some(path), &default.value);
                }
            }
            table_name => self.follow_table(path, table_name, name),
        }
    }

    /// Adds the source of the value that the table `table_name` gives this row under the key `name`.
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

    /// Adds the line that defines `name` among `entries`, and then the sources of the expressions in that definition.
    fn follow_named_template(&mut self, path: &str, name: &str, entries: &'a [NamedTemplate]) {
        if let Some(entry) = entries.iter().find(|entry| entry.name == name) {
            self.add_yaml(Some(path), &entry.yaml);
            self.follow_template(&entry.template);
        }
    }

    /// Adds the sources of one of the row's columns. A column's value comes from the row's override, from
    /// `dataset.defaults` or from the dataset's file.
    fn follow_column(&mut self, path: &str, column: &str) {
        let Self { pipeline, row, .. } = *self;
        let Some(value) = row.columns.get(column) else { return };
        let overridden = pipeline.overridden_columns(&row.id);
        // An override named `COLUMN+` appends to the column's value.
        if let Some(appended) = find_pair(overridden, &format!("{column}+")) {
            self.add_yaml(Some(path), &appended.value);
        }
        let default =
            find_pair(&pipeline.dataset.defaults, column).filter(|default| default.value.to_json() == *value);
        if let Some(pair) = find_pair(overridden, column).or(default) {
            return self.add_yaml(Some(path), &pair.value);
        }
        // The value may come from prebake instead. A step's `tell_apart_by` names a column. If the step would write
        // different files to one path for two rows, prebake changes that column so that the paths differ.
        let is_changed = row.changes.contains_key(pipeline.dataset.name_in_dataset(column));
        let location = match pipeline.steps.iter().find(|step| step.tell_apart_by.as_deref() == Some(column))
        {
            Some(step) if is_changed => {
                format!("`tell_apart_by` of {}, so that two different files do not share a path", step.name)
            }
            _ => row.location.clone(),
        };
        self.add(Some(path), location, scalars_as_text(value));
    }
}
