//! One row through the pipeline: the work that each step would do, and its key.

use std::path::PathBuf;
use std::time::Duration;

use prebake_api::{BadParam, Failure, Host, Registry};
use serde_json::{Value, json};

use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::{DataRow, FLOAT_HELP, Pipeline, Scope, StepDef, Template, changed, duration, texts_in};
use crate::key::Key;
use crate::recipe::{Params, Reference};
use crate::yaml::Span;

/// A step for one row, less its parameters, which may be large.
pub(crate) struct Work {
    pub step: usize,
    pub key: Key,
    /// The nodes that hand it their trees.
    pub needs: Vec<Key>,
    pub references: Vec<Reference>,
    pub timeout: Duration,
    /// The seconds that it is expected to take.
    pub cost: u32,
    pub defer: bool,
    pub export: Option<PathBuf>,
    /// Known while planning: the node fails with this.
    pub doomed: Option<Failure>,
    /// What it needs of the host.
    pub programs: Box<[String]>,
}

impl Work {
    /// The nodes whose trees or outputs it consumes.
    pub fn inputs(&self) -> impl Iterator<Item = Key> {
        self.needs.iter().copied().chain(self.references.iter().map(|(_, key, _)| *key))
    }

    /// All that its key is made of, apart from the parameters.
    pub fn setting(&self, pipeline: &Pipeline) -> Value {
        let step = &pipeline.steps[self.step];
        let mut setting = json!({
            "kind": step.description.name,
            "version": step.description.version,
            "needs": self.needs,
            "references": self.references,
            "backend": step.description.sandboxed.then(|| pipeline.backend_at(self.step).identity()),
            "platform": [std::env::consts::OS, std::env::consts::ARCH],
            "defer": self.defer,
            "keep": step.builds,
        });
        if step.description.validates {
            setting["conditions"] = pipeline.backend_at(self.step).conditions();
        }
        setting
    }
}

pub(crate) struct Expander<'a> {
    pub pipeline: &'a Pipeline,
    pub registry: &'a Registry,
    pub host: &'a Host,
}

impl Expander<'_> {
    /// The work of the steps in `order`, which must hold all that they need.
    pub fn row(&self, row: &DataRow, order: &[usize]) -> Checked<Vec<(Work, Params)>> {
        let steps = &self.pipeline.steps;
        let scope = self.pipeline.scope(row)?;
        let mut works = Vec::<(Work, Params)>::new();
        let mut hands_on = vec![Vec::new(); steps.len()];
        for &at in order {
            let step = &steps[at];
            let own = step.own_scope(&scope)?;
            let scope = own.as_ref().unwrap_or(&scope);
            let mut needs: Vec<Key> = step.needs.iter().flat_map(|&need| hands_on[need].clone()).collect();
            needs.sort();
            needs.dedup();
            if !step.condition.as_ref().map_or(Ok(true), |condition| condition.test(scope))? {
                hands_on[at] = needs;
                continue;
            }
            // The output of a step that is turned off is absent.
            let references =
                step.params.references.iter().zip(&step.referred).filter_map(|(reference, &referred)| {
                    let (source, _) = works.iter().find(|(work, _)| work.step == referred)?;
                    Some((reference.place.clone(), source.key, reference.output.clone()))
                });
            let work = self.work(at, &row.id, needs, references.collect(), scope)?;
            hands_on[at] = vec![work.0.key];
            works.push(work);
        }
        Ok(works)
    }

    fn work(
        &self,
        at: usize,
        id: &str,
        needs: Vec<Key>,
        mut references: Vec<Reference>,
        scope: &Scope,
    ) -> Checked<(Work, Params)> {
        let step = &self.pipeline.steps[at];
        let mut params: Params = step
            .params
            .values
            .iter()
            .map(|param| Ok((param.name.clone(), param.render(scope)?)))
            .collect::<Checked<_>>()?;
        for pair in self.pipeline.own_params(id, &step.name) {
            let (name, value) = changed(pair, &params)?;
            references.retain(|(place, ..)| place.first().is_none_or(|first| first != name));
            params.insert(name.to_owned(), value);
        }
        params.retain(|_, value| !value.is_null());
        let in_image = self.pipeline.backend_at(at).image().is_some();
        let host = in_image.then(|| Host { in_image, ..self.host.clone() });
        let programs = step.params.values.iter().filter(|param| param.names_programs() && !in_image);
        let programs = programs.filter_map(|param| params.get(&param.name)).flat_map(texts_in).collect();
        let export =
            step.params.export().and_then(|param| params.get(&param.name)?.as_str()).map(PathBuf::from);
        let mut doomed = None;
        if let Some(plugin) = self.registry.step(step.description.name).filter(|_| !step.params.incomplete) {
            let prepared = plugin
                .prepare(params, host.as_ref().unwrap_or(self.host))
                .map_err(|bad| bad_param(step, &bad))?;
            (params, doomed) = (prepared.params, prepared.pinned.err());
        }
        let defer = step.defer.as_ref().map_or(Ok(false), |defer| defer.test(scope))?;
        let time = |given: &Option<(Template, Span)>| {
            given.as_ref().map(|(template, span)| duration(&template.render(scope)?, span)).transpose()
        };
        let timeout = time(&step.timeout)?.unwrap_or(step.description.timeout);
        let usual = if step.description.sandboxed { 10 } else { u32::from(!step.always) };
        let cost = time(&step.cost)?.map_or(usual, |time| time.as_secs().try_into().unwrap_or(u32::MAX));
        let mut work = Work {
            step: at,
            key: Key::default(),
            needs,
            references,
            timeout,
            cost,
            defer,
            export,
            doomed,
            programs,
        };

        // A deferred step runs from its stored recipe, so all of that recipe must be current.
        let aside: Vec<_> = step
            .params
            .unkeyed
            .iter()
            .filter(|_| !defer)
            .filter_map(|name| params.remove_entry(name))
            .collect();
        let mut ingredients = Value::Array(vec![
            params.into(),
            work.setting(self.pipeline),
            json!(step.always.then_some([id, &step.name])),
        ]);
        work.key = Key::of(&ingredients);
        let mut params = ingredients[0].as_object_mut().map(std::mem::take).unwrap_or_default();
        params.extend(aside);
        Ok((work, params))
    }
}

fn bad_param(step: &StepDef, BadParam { path, problem }: &BadParam) -> Diagnostic {
    let name = path.split(['.', '[']).next().unwrap_or_default();
    let diagnostic = match step.params.values.iter().find(|param| param.name == name) {
        Some(param) => param.node.error(format!("bad value for `{path}`: {problem:.300}")),
        None => Diagnostic::at(&step.span, format!("bad parameters for `{}`: {problem:.300}", step.name)),
    };
    if problem.contains("floating point") { diagnostic.help(FLOAT_HELP) } else { diagnostic }
}
