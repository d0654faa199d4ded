//! The pipeline as `prebake show` prints it: every value, with the file and line that it came from.

use prebake_util::without_secrets;
use serde_json::{Value, json};

use super::Pipeline;
use super::row::DataRow;
use super::step::StepDef;
use crate::diagnostic::Checked;
use crate::recipe::Params;
use crate::secrets;
use crate::yaml::{Kind, Node, Pair};

/// A part of a pipeline. Secrets in it are masked.
pub enum Shown {
    Map(Vec<(String, Shown)>),
    /// A list whose items do not all come from one line.
    List(Vec<SourcedValue>),
    Value(SourcedValue),
}

pub struct SourcedValue {
    pub value: Value,
    /// Where the value came from, such as `a.yaml:3` or `--set`.
    pub source: String,
}

impl SourcedValue {
    fn new(value: Value, source: String) -> Self {
        Self { value: secrets::mask_value(value), source }
    }

    fn of_node(node: &Node) -> Self {
        Self::new(node.value(), node.span.place())
    }
}

impl Shown {
    fn of_node(node: &Node) -> Self {
        match &node.kind {
            Kind::Map(pairs) if !pairs.is_empty() => Self::Map(pairs.iter().map(Self::of_pair).collect()),
            Kind::List(items) if items.iter().any(|item| item.span.place() != node.span.place()) => {
                Self::List(items.iter().map(SourcedValue::of_node).collect())
            }
            _ => Self::Value(SourcedValue::of_node(node)),
        }
    }

    fn of_pair(pair: &Pair) -> (String, Self) {
        let mut shown = Self::of_node(&pair.value);
        if let Self::Value(SourcedValue { value, .. }) = &mut shown {
            // This masks a value by the name of its key, such as `api_token`.
            *value = without_secrets(json!({&pair.key: value}))[&pair.key].take();
        }
        (pair.key.clone(), shown)
    }
}

impl Pipeline {
    /// Returns the pipeline's file, merged with all that it extends and includes, and with the values of `--set`.
    pub fn show(&self) -> Shown {
        let mut top_level = Vec::new();
        for pair in self.merged.pairs().unwrap_or_default() {
            match pair.key.as_str() {
                "extends" | "include" => {}
                "vars" => top_level.push((pair.key.clone(), self.show_vars())),
                "steps" => {
                    let steps =
                        self.order.iter().map(|&step| Shown::of_pair(self.written_step(&self.steps[step])));
                    top_level.push((pair.key.clone(), Shown::Map(steps.collect())));
                }
                _ => top_level.push(Shown::of_pair(pair)),
            }
        }
        Shown::Map(top_level)
    }

    fn show_vars(&self) -> Shown {
        let vars = self.vars.declared.iter().map(|pair| {
            match self.vars.set.iter().rfind(|(name, _)| *name == pair.key) {
                Some((name, value)) => {
                    let value = without_secrets(json!({name: value}))[name].take();
                    (name.clone(), Shown::Value(SourcedValue::new(value, "--set".into())))
                }
                None => Shown::of_pair(pair),
            }
        });
        Shown::Map(vars.collect())
    }

    fn written_step(&self, step: &StepDef) -> &Pair {
        let steps = self.merged.get("steps").and_then(|steps| steps.pairs().ok()).unwrap_or_default();
        steps.iter().find(|pair| pair.key == step.name).expect("each step was compiled from one of these")
    }

    /// Returns one row's values in each table, and its steps with their expressions filled in. `params_of` gives the
    /// parameters of a step by its index, or `None` if the step is turned off for this row.
    pub(crate) fn show_row<'a>(
        &self,
        row: &DataRow,
        params_of: impl Fn(usize) -> Option<&'a Params>,
    ) -> Checked<Shown> {
        let mut tables = Vec::new();
        for table in &self.tables {
            let values = table.node(&row.columns, self.overridden(&row.id, &table.name))?;
            tables.push((table.name.clone(), Shown::of_node(&values)));
        }
        let mut steps = Vec::new();
        for &index in &self.order {
            let step = &self.steps[index];
            let written = &self.written_step(step).value;
            let mut keys = Vec::new();
            if let Some(params) = params_of(index) {
                let edges =
                    written.pairs()?.iter().filter(|pair| pair.key == "needs" || pair.key == "insert_after");
                keys.extend(edges.map(Shown::of_pair));
                keys.push(("with".into(), self.show_params(step, params, row)));
            } else {
                let place = step.condition.as_ref().map_or(&step.span, |condition| &condition.span).place();
                keys.push(("if".into(), Shown::Value(SourcedValue::new(false.into(), place))));
            }
            steps.push((step.name.clone(), Shown::Map(keys)));
        }
        Ok(Shown::Map(vec![("tables".into(), Shown::Map(tables)), ("steps".into(), Shown::Map(steps))]))
    }

    /// Returns the parameters that the pipeline or an override gives a step. The step's own defaults are left out.
    fn show_params(&self, step: &StepDef, params: &Params, row: &DataRow) -> Shown {
        let mut shown = Vec::new();
        for (name, value) in params {
            let mut sources = self.trace(step, name, row);
            // The first source is the parameter itself, which says little if an expression fills it in.
            if sources.len() > 1 && sources[0].name.is_empty() {
                sources.remove(0);
            }
            let mut places: Vec<_> = sources.into_iter().map(|source| source.place).collect();
            places.dedup();
            if !places.is_empty() {
                shown.push((name.clone(), Shown::Value(SourcedValue::new(value.clone(), places.join(", ")))));
            }
        }
        for reference in &step.params.references {
            let expression = format!("${{{{ steps.{}.{} }}}}", reference.step, reference.output);
            let value = SourcedValue::new(expression.into(), reference.span.place());
            shown.push((reference.place.join("."), Shown::Value(value)));
        }
        Shown::Map(shown)
    }
}
