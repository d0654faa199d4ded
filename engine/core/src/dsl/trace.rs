//! Where a parameter's value came from.

use super::Pipeline;
use super::row::DataRow;
use super::step::StepDef;
use super::template::{Template, texts_in};
use crate::yaml::{Node, Pair};

/// One thing that a value was made from.
pub(crate) struct Clue {
    /// Such as `row.name`; empty for what is written in the parameter itself.
    pub name: String,
    /// Such as `a.yaml:3`.
    pub place: String,
    /// The texts that stand there.
    pub texts: Vec<String>,
}

struct Tracer<'a> {
    pipeline: &'a Pipeline,
    step: &'a StepDef,
    row: &'a DataRow,
    seen: Vec<&'a str>,
    clues: Vec<Clue>,
}

impl Pipeline {
    /// Returns all that the parameter `name` of `step` was made from. It is empty if only the step's default applies.
    pub(crate) fn trace(&self, step: &StepDef, name: &str, row: &DataRow) -> Vec<Clue> {
        let mut tracer = Tracer { pipeline: self, step, row, seen: Vec::new(), clues: Vec::new() };
        if let Some(param) = step.params.values.iter().find(|param| param.name == name) {
            tracer.add_node("", &param.node);
            tracer.follow(&param.template);
        }
        let own = self.own_params(&row.id, &step.name).iter();
        own.filter(|pair| pair.key.trim_end_matches('+') == name)
            .for_each(|pair| tracer.add_node("overrides", &pair.value));
        tracer.clues
    }
}

fn find<'a>(pairs: &'a [Pair], key: &str) -> Option<&'a Pair> {
    pairs.iter().find(|pair| pair.key == key)
}

impl<'a> Tracer<'a> {
    fn add(&mut self, name: &str, place: String, texts: Vec<String>) {
        match self.clues.last_mut().filter(|last| last.name == name && last.place == place) {
            Some(last) => last.texts.extend(texts),
            None => self.clues.push(Clue { name: name.to_owned(), place, texts }),
        }
    }

    fn add_node(&mut self, name: &str, node: &Node) {
        node.leaves().into_iter().for_each(|leaf| self.add(name, leaf.span.place(), texts_in(&leaf.value())));
    }

    fn follow(&mut self, template: &'a Template) {
        for path in template.expressions().into_iter().flat_map(|expr| &expr.reads) {
            if !self.seen.contains(&path.as_str()) {
                self.seen.push(path);
                self.read(path);
            }
        }
    }

    fn read(&mut self, path: &str) -> Option<()> {
        let Self { pipeline, step, row, .. } = *self;
        let mut parts = path.split('.');
        match (parts.next()?, parts.next()?) {
            ("row", column) => self.read_column(path, column)?,
            ("vars", name) => match pipeline.vars.set.iter().rfind(|(set, _)| set == name) {
                Some((_, value)) => self.add(path, "--set".into(), texts_in(value)),
                None => self.add_node(path, &find(&pipeline.vars.declared, name)?.value),
            },
            (root @ ("let" | "params"), name) => {
                let named = if root == "let" { &pipeline.lets } else { &step.arguments };
                let (pair, template) = named.iter().find(|(pair, _)| pair.key == name)?;
                self.add_node(path, &pair.value);
                self.follow(template);
            }
            (root, name) => {
                let table = pipeline.tables.iter().find(|table| table.name == root)?;
                let values = table.node(&row.columns, pipeline.overridden(&row.id, root)).ok()?;
                self.add_node(path, &find(values.pairs().ok()?, name)?.value);
            }
        }
        Some(())
    }

    fn read_column(&mut self, path: &str, column: &str) -> Option<()> {
        let Self { pipeline, row, .. } = *self;
        let own = pipeline.overridden(&row.id, "row").and_then(|node| node.pairs().ok()).unwrap_or_default();
        let value = row.columns.get(column)?;
        let default = find(&pipeline.dataset.defaults, column).filter(|pair| pair.value.value() == *value);
        if let Some(added) = find(own, &format!("{column}+")) {
            self.add_node(path, &added.value);
        }
        match find(own, column).or(default) {
            Some(pair) => self.add_node(path, &pair.value),
            None => self.add(path, row.place.clone(), texts_in(value)),
        }
        Some(())
    }
}
