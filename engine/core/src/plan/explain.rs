//! What each step of a row gets and from where, and why two rows do not share a node.

use std::collections::BTreeMap;

use prebake_api::{Host, Registry};

use super::Plan;
use super::change::{brief, difference};
use super::expand::{Expander, Work};
use crate::dataset::Dataset;
use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::{DataRow, Pipeline, Shown, StepDef};
use crate::recipe::{Ingredients, Params};

/// A step's name, what is to be said of it, and lines of detail.
pub type Explanation = Vec<(String, String, Vec<String>)>;

type Expanded = (DataRow, Vec<(Work, Params)>);

/// Rows of a dataset, held whole.
pub struct Rows(Vec<DataRow>);

impl Pipeline {
    pub fn find_rows(
        &self,
        ids: &[String],
        dataset: &Dataset,
        registry: &Registry,
    ) -> Result<Rows, Diagnostic> {
        let (mut found, mut known) = (BTreeMap::new(), Vec::new());
        dataset.read(registry, &mut |row| {
            if let Ok((row, _)) = self.receive(row, registry) {
                known.push(row.id.clone());
                found.extend(ids.contains(&row.id).then(|| (row.id.clone(), row)));
            }
            Ok(())
        })?;
        let rows = ids.iter().map(|id| {
            found
                .get(id)
                .cloned()
                .ok_or_else(|| Diagnostic::new(format!("the dataset has no row `{id}`")).near(id, &known))
        });
        rows.collect::<Checked<_>>().map(Rows)
    }
}

impl Plan<'_> {
    /// Of one of the plan's rows, or of two side by side.
    pub fn explain(
        &self,
        Rows(rows): Rows,
        registry: &Registry,
        host: &Host,
    ) -> Result<Explanation, Diagnostic> {
        let rows: Vec<_> =
            rows.into_iter().map(|row| self.expand(row, registry, host)).collect::<Checked<_>>()?;
        let explained = self.pipeline.order.iter().map(|&at| {
            let (verdict, details) = match &rows[..] {
                [one, other] => self.compare(at, one, other),
                _ => self.describe(at, &rows[0]),
            };
            (self.pipeline.steps[at].name.clone(), verdict, details)
        });
        Ok(explained.collect())
    }

    /// Returns the pipeline's values for the first of `rows`, which must be one of the plan's rows.
    pub fn show_row(&self, Rows(rows): Rows, registry: &Registry, host: &Host) -> Result<Shown, Diagnostic> {
        let (row, works) = self.expand(rows[0].clone(), registry, host)?;
        self.pipeline
            .show_row(&row, |step| works.iter().find(|(work, _)| work.step == step).map(|(_, params)| params))
    }

    /// Expands one of the plan's rows again, with the columns that planning gave it.
    fn expand(&self, mut row: DataRow, registry: &Registry, host: &Host) -> Checked<Expanded> {
        let Some(planned) = self.rows.iter().find(|planned| planned.id == row.id) else {
            return Err(Diagnostic::new(format!("`dataset.where` leaves out the row `{}`", row.id)));
        };
        for (column, value) in &planned.changes {
            row.change(column, value.clone(), self.pipeline);
        }
        let works = Expander { pipeline: self.pipeline, registry, host }.row(&row, &self.pipeline.order)?;
        Ok((row, works))
    }

    /// Where the parameter's value came from.
    fn places(&self, step: &StepDef, name: &str, row: &DataRow) -> String {
        let clues = self.pipeline.trace(step, name, row);
        if clues.is_empty() {
            return "the step's default".into();
        }
        let places = clues.iter().map(|clue| {
            if clue.name.is_empty() { clue.place.clone() } else { format!("{} at {}", clue.name, clue.place) }
        });
        places.take(12).collect::<Vec<_>>().join("; ")
    }

    fn describe(&self, at: usize, (row, works): &Expanded) -> (String, Vec<String>) {
        let step = &self.pipeline.steps[at];
        let Some((work, params)) = works.iter().find(|(work, _)| work.step == at) else {
            return (
                format!(
                    "turned off ({})",
                    step.condition.as_ref().map_or(&step.span, |condition| &condition.span).place()
                ),
                Vec::new(),
            );
        };
        let given =
            step.params.values.iter().filter_map(|param| Some((&param.name, params.get(&param.name)?)));
        let values = given.flat_map(|(name, value)| {
            [
                format!("{name}: {}", brief(&crate::secrets::mask_value(value.clone()))),
                format!("    from {}", self.places(step, name, row)),
            ]
        });
        let outputs = step.params.references.iter().map(|reference| {
            format!("{}: the output `{}` of {}", reference.place.join("."), reference.output, reference.step)
        });
        (
            self.index.get(&work.key).map_or_else(String::new, |&node| self.reason(self.node(node))),
            values.chain(outputs).collect(),
        )
    }

    fn compare(&self, at: usize, one: &Expanded, other: &Expanded) -> (String, Vec<String>) {
        let step = &self.pipeline.steps[at];
        let find = |(_, works): &Expanded, at: usize| works.iter().position(|(work, _)| work.step == at);
        let key = |row: &Expanded, at: usize| find(row, at).map(|found| row.1[found].0.key);
        let (ours, theirs) = match (find(one, at), find(other, at)) {
            (None, None) => return ("turned off".into(), Vec::new()),
            _ if key(one, at) == key(other, at) => return ("shared".into(), Vec::new()),
            _ if step.always => return ("always runs for each row".into(), Vec::new()),
            (Some(ours), Some(theirs)) => (&one.1[ours], &other.1[theirs]),
            (ours, _) => {
                return (
                    format!("turned off for {} only", if ours.is_none() { &one.0.id } else { &other.0.id }),
                    Vec::new(),
                );
            }
        };
        let [ours, theirs] =
            [ours, theirs].map(|(work, params)| Ingredients::new(work, params, self.pipeline));
        let values = ours.differing(&theirs).into_iter().flat_map(|(name, ours, theirs)| {
            let from = |row: &DataRow| format!("    {}: from {}", row.id, self.places(step, name, row));
            [format!("{name}: {}", difference(ours, theirs)), from(&one.0), from(&other.0)]
        });
        let mut inputs: Vec<_> =
            step.inputs().filter(|&input| key(one, input) != key(other, input)).collect();
        inputs.sort_unstable();
        inputs.dedup();
        (
            "not shared".into(),
            values
                .chain(inputs.into_iter().map(|input| {
                    format!("it needs {}, which is not shared", self.pipeline.steps[input].name)
                }))
                .collect(),
        )
    }
}
