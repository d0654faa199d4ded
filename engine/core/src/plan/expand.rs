//! One row through the pipeline: the work that each step would do, and its key.

use std::path::PathBuf;
use std::time::Duration;

use minijinja::Value as Jinja;
use prebake_api::{BadParam, Failure, Host, Registry};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Key;
use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::{FLOAT_HELP, Pipeline, StepDef, duration};

/// All that is needed to run a step, apart from its input trees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub key: Key,
    pub kind: String,
    pub params: Map<String, Value>,
    /// A parameter, and the node and output that give its value.
    pub references: Vec<(String, Key, String)>,
}

pub(crate) struct Work {
    pub step: usize,
    pub recipe: Recipe,
    /// The nodes that hand it their trees.
    pub needs: Vec<Key>,
    pub timeout: Duration,
    pub defer: bool,
    pub export: Option<PathBuf>,
    /// Known while planning: the node fails with this.
    pub doomed: Option<Failure>,
}

pub(crate) struct Expander<'a> {
    pub pipeline: &'a Pipeline,
    pub registry: &'a Registry,
    pub host: &'a Host,
}

impl Expander<'_> {
    /// The work of the steps in `order`, which must hold all that they need.
    pub fn row(&self, id: &str, columns: &Map<String, Value>, order: &[usize]) -> Checked<Vec<Work>> {
        let steps = &self.pipeline.steps;
        let scope = self.pipeline.scope(columns)?;
        let mut works = Vec::<Work>::new();
        let mut hands_on = vec![Vec::new(); steps.len()];
        for &at in order {
            let step = &steps[at];
            let mut needs: Vec<Key> = step.needs.iter().flat_map(|&need| hands_on[need].clone()).collect();
            needs.sort();
            needs.dedup();
            if !step.condition.as_ref().map_or(Ok(true), |condition| condition.test(&scope))? {
                hands_on[at] = needs;
                continue;
            }
            // The output of a step that is turned off is absent.
            let references =
                step.params.references.iter().zip(&step.referred).filter_map(|(reference, &referred)| {
                    let source = works.iter().find(|work| work.step == referred)?;
                    Some((reference.param.clone(), source.recipe.key, reference.output.clone()))
                });
            let work = self.work(at, id, needs, references.collect(), &scope)?;
            hands_on[at] = vec![work.recipe.key];
            works.push(work);
        }
        Ok(works)
    }

    fn work(
        &self,
        at: usize,
        id: &str,
        needs: Vec<Key>,
        references: Vec<(String, Key, String)>,
        scope: &Jinja,
    ) -> Checked<Work> {
        let step = &self.pipeline.steps[at];
        let kind = step.description.name;
        let mut params = Map::new();
        for param in &step.params.values {
            params.insert(param.name.clone(), param.render(scope)?);
        }
        params.retain(|_, value| !value.is_null());
        let export =
            step.params.export().and_then(|param| params.get(&param.name)?.as_str()).map(PathBuf::from);
        let mut doomed = None;
        if let Some(plugin) = self.registry.step(kind).filter(|_| !step.params.incomplete) {
            let prepared = plugin.prepare(params, self.host).map_err(|bad| bad_param(step, &bad))?;
            (params, doomed) = (prepared.params, prepared.pinned.err());
        }
        let defer = step.defer.as_ref().map_or(Ok(false), |defer| defer.test(scope))?;

        // A deferred step runs from its stored recipe, so all of that recipe must be current.
        let aside: Vec<_> = step
            .params
            .unkeyed
            .iter()
            .filter(|_| !defer)
            .filter_map(|name| params.remove_entry(name))
            .collect();
        let mut ingredients = json!({
            "step": kind,
            "version": step.description.version,
            "needs": needs,
            "references": references,
            "backend": step.description.sandboxed.then_some(&self.pipeline.backend.name),
            "platform": [std::env::consts::OS, std::env::consts::ARCH],
            "defer": defer,
            "row": step.always.then_some([id, &step.name]),
        });
        ingredients["params"] = Value::Object(params);
        let key = Key::of(&ingredients);
        let mut params = ingredients["params"].as_object_mut().map(std::mem::take).unwrap_or_default();
        params.extend(aside);

        let timeout = match &step.timeout {
            Some((template, span)) => duration(&template.render(scope)?, span)?,
            None => step.description.timeout,
        };
        let recipe = Recipe { key, kind: kind.to_owned(), params, references };
        Ok(Work { step: at, recipe, needs, timeout, defer, export, doomed })
    }
}

fn bad_param(step: &StepDef, BadParam { path, problem }: &BadParam) -> Diagnostic {
    let name = path.split(['.', '[']).next().unwrap_or_default();
    let problem: String = problem.chars().take(300).collect();
    let diagnostic = match step.params.values.iter().find(|param| param.name == name) {
        Some(param) => Diagnostic::at(&param.span, format!("bad value for `{path}`: {problem}")),
        None => Diagnostic::at(&step.span, format!("bad parameters for `{}`: {problem}", step.name)),
    };
    if problem.contains("floating point") { diagnostic.help(FLOAT_HELP) } else { diagnostic }
}
