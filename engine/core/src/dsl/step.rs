//! The steps of a pipeline, in an order in which each comes after those it needs.

use std::time::Duration;

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::{ANY_OUTPUT, Builds, Description, Registry, Retry};
use serde_json::{Map, Value};

use super::backend::BackendChoice;
use super::define::{Definition, Expanded};
use super::expr::{Expr, Names, condition};
use super::keys;
use super::params::{Params, Reference};
use super::scope::Scope;
use super::template::Template;
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::yaml::{Fields, Node, Pair, Span};

const MAX_STEPS: usize = 200;

pub(crate) struct StepDef {
    /// `kind` or `kind/label`.
    pub name: String,
    pub span: Span,
    pub description: Description,
    pub needs: Vec<usize>,
    insert_after: Option<usize>,
    /// The step has `needs` or `insert_after`, even if its list is empty.
    states_needs: bool,
    /// Of a defined step.
    pub arguments: Vec<(Pair, Template)>,
    pub params: Params,
    /// The step that each of the references reads.
    pub referred: Vec<usize>,
    pub condition: Option<Expr>,
    pub defer: Option<Expr>,
    pub always: bool,
    keep: Option<bool>,
    /// Its changes to the trees are handed on.
    pub builds: bool,
    pub timeout: Option<(Template, Span)>,
    pub cost: Option<(Template, Span)>,
    pub retry: Retry,
    /// An index into the pipeline's pools.
    pub pool: Option<usize>,
    /// The column that rows are given when their exports would collide.
    pub tell_apart_by: Option<String>,
    pub(super) environment: Option<Node>,
    /// What `environment` comes to, over the pipeline's.
    pub(super) backend: Option<BackendChoice>,
}

pub(super) struct Compiler<'a> {
    pub registry: &'a Registry,
    pub definitions: &'a [Definition],
    pub pools: &'a [Pair],
    /// The items of `provides`. Such a step's changes are needed, even if no step needs it.
    pub provides: &'a [Node],
    pub names: &'a Names,
    pub steps: &'a [Pair],
    pub mistakes: &'a Mistakes,
}

impl StepDef {
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        self.needs.iter().chain(&self.referred).copied()
    }

    /// What this step's expressions see, if that is more than the row's `scope`.
    pub fn own_scope(&self, scope: &Scope) -> Checked<Option<Scope>> {
        let arguments =
            self.arguments.iter().map(|(pair, template)| Ok((pair.key.clone(), template.render(scope)?)));
        let arguments: Map<_, _> = arguments.collect::<Checked<_>>()?;
        Ok((!arguments.is_empty()).then(|| scope.clone().with("params", Jinja::from(Serde(arguments)))))
    }
}

impl Compiler<'_> {
    /// Returns the steps as written, and their indices in running order.
    pub fn compile(&self) -> Option<(Vec<StepDef>, Vec<usize>)> {
        if let Some(pair) = self.steps.get(MAX_STEPS) {
            self.mistakes.add(Diagnostic::at(
                &pair.key_span,
                format!("a pipeline may have at most {MAX_STEPS} steps"),
            ));
            return None;
        }
        self.check_definitions();
        let mut steps: Vec<_> = self.steps.iter().map(|pair| self.step(pair)).collect();
        for at in 0..steps.len() {
            let references = steps[at].iter().flat_map(|step| &step.params.references);
            let referred = references
                .filter_map(|reference| self.mistakes.ok(self.referred(reference, &steps)))
                .collect();
            if let Some(step) = &mut steps[at] {
                step.referred = referred;
            }
        }
        let mut steps: Vec<StepDef> = steps.into_iter().collect::<Option<_>>()?;
        self.check_needs(&steps);
        insert(&mut steps);
        wait_for_gates(&mut steps);
        for at in 0..steps.len() {
            let is_provided =
                self.provides.iter().any(|node| node.text().is_ok_and(|name| name == steps[at].name));
            let needed = is_provided || steps.iter().any(|step| step.needs.contains(&at));
            let step = &mut steps[at];
            step.builds = step.description.builds == Builds::Always
                || (step.description.builds == Builds::IfNeeded && step.keep.unwrap_or(needed));
        }
        let order = self.mistakes.ok(order(&steps))?;
        Some((steps, order))
    }

    /// A step that runs commands and has no `needs` would get an empty sandbox. In a pipeline that makes trees, that is
    /// almost always an oversight, so the step must say `needs: []` to mean it.
    fn check_needs(&self, steps: &[StepDef]) {
        let Some(last_builder) =
            steps.iter().rfind(|step| step.description.builds == Builds::Always && step.condition.is_none())
        else {
            return;
        };
        for step in
            steps.iter().filter(|step| step.description.sandboxed && !step.states_needs && !step.always)
        {
            let message = format!(
                "`{}` has no `needs`, so its sandbox would hold no checkout and no packages",
                step.name
            );
            let help = format!(
                "name the steps whose files it works on, as in `needs: {}`, or write `needs: []`",
                last_builder.name
            );
            self.mistakes.add(Diagnostic::at(&step.span, message).help(help));
        }
    }

    fn kinds(&self) -> impl Iterator<Item = &str> {
        self.registry.steps.iter().map(|step| step.description().name)
    }

    fn check_definitions(&self) {
        for Definition { name, uses, uses_node, .. } in self.definitions {
            if self.registry.step(uses).is_none() {
                self.mistakes
                    .add(uses_node.error(format!("unknown step `{uses}`")).choices(uses, self.kinds()));
            } else if self.registry.step(name).is_some() || name.contains('/') {
                self.mistakes
                    .add(uses_node.error(format!(
                        "`{name}` cannot name a new kind of step: it is taken, or has a `/`"
                    )));
            }
        }
    }

    fn index(&self, node: &Node) -> Checked<usize> {
        let (name, names) = (node.text()?, || self.steps.iter().map(|pair| &pair.key));
        names()
            .position(|other| other == name)
            .ok_or_else(|| node.error(format!("the pipeline has no step `{name}`")).choices(name, names()))
    }

    fn step(&self, pair: &Pair) -> Option<StepDef> {
        let Self { mistakes, .. } = *self;
        let kind = pair.key.split('/').next().unwrap_or_default();
        let definition = self
            .definitions
            .iter()
            .find(|definition| definition.name == kind && self.registry.step(kind).is_none());
        let Some(plugin) = self.registry.step(definition.map_or(kind, |definition| &definition.uses)) else {
            if definition.is_none() {
                let known =
                    self.kinds().chain(self.definitions.iter().map(|definition| definition.name.as_str()));
                mistakes.add(
                    Diagnostic::at(&pair.key_span, format!("unknown step `{kind}`")).choices(kind, known),
                );
            }
            return None;
        };
        let Expanded { node, arguments } = match definition {
            Some(definition) => definition.expand(pair, mistakes),
            None => Expanded { node: pair.value.clone(), arguments: Vec::new() },
        };
        let arguments: Vec<_> = arguments
            .into_iter()
            .map(|pair| (Template::compile(&pair.value, self.names, mistakes), pair))
            .map(|(template, pair)| (pair, template))
            .collect();
        let params =
            arguments.iter().map(|(pair, template)| (pair.key.clone(), template.untrusted().is_some()));
        let names = &Names { params: definition.map(|_| params.collect()), ..self.names.clone() };

        let (description, fields) = (plugin.description(), Fields::new(&node, keys::STEP, mistakes));
        let always = fields.read("always", |node| match node.flag()? {
            false if description.per_row => {
                Err(node.error(format!("`{kind}` reports on a whole row, so it must always run")))
            }
            always => Ok(always),
        });
        let keep = fields.read("keep", |node| match description.builds {
            Builds::IfNeeded => node.flag(),
            _ => Err(node.error(format!("`keep` is for custom steps, and `{kind}` is none"))),
        });
        let pool = fields.read("pool", |node| {
            let (name, names) = (node.text()?, || self.pools.iter().map(|pair| &pair.key));
            names()
                .position(|other| other == name)
                .ok_or_else(|| node.error(format!("`pools` has no `{name}`")).choices(name, names()))
        });
        let environment = fields.read("environment", |node| match description.sandboxed {
            true => Ok(node.clone()),
            false => Err(node.error(format!("`{kind}` starts no sandbox, so it takes no `environment`"))),
        });
        let [timeout, cost] = ["timeout", "cost"].map(|key| {
            let time =
                fields.get(key).map(|node| (Template::compile(node, names, mistakes), node.span.clone()));
            if let Some((Template::Fixed(value), span)) = &time {
                mistakes.ok(duration(value, span));
            }
            time
        });
        let retry = fields.get("retry").map(|node| Fields::new(node, keys::RETRY, mistakes));
        let backoff = retry
            .as_ref()
            .and_then(|retry| retry.read("backoff", |node| duration(&node.value(), &node.span)));
        Some(StepDef {
            name: pair.key.clone(),
            span: pair.key_span.clone(),
            needs: fields.items("needs").iter().filter_map(|need| mistakes.ok(self.index(need))).collect(),
            states_needs: fields.get("needs").or(fields.get("insert_after")).is_some(),
            insert_after: fields.read("insert_after", |node| self.index(node)),
            params: Params::compile(pair, fields.pairs("with"), &plugin.schema(), names, mistakes),
            referred: Vec::new(),
            condition: fields.read("if", |node| condition(node, names)),
            defer: fields.read("defer", |node| condition(node, names)),
            always: always.unwrap_or(description.per_row),
            builds: false,
            retry: Retry {
                attempts: retry
                    .and_then(|retry| retry.read("attempts", Node::count))
                    .unwrap_or(description.retry.attempts),
                backoff: backoff.unwrap_or(description.retry.backoff),
            },
            tell_apart_by: fields.text("tell_apart_by"),
            environment,
            backend: None,
            arguments,
            keep,
            timeout,
            cost,
            pool,
            description,
        })
    }

    fn referred(&self, reference: &Reference, steps: &[Option<StepDef>]) -> Checked<usize> {
        let Reference { step, output, span, .. } = reference;
        let spellings: Vec<_> = self.steps.iter().map(|pair| pair.key.replace(['-', '/'], "_")).collect();
        let Some(at) = spellings.iter().position(|spelling| spelling == step) else {
            return Err(
                Diagnostic::at(&span.narrow(step), format!("no step `{step}`")).choices(step, spellings)
            );
        };
        match steps[at].as_ref().map(|step| step.description.outputs) {
            Some(outputs) if outputs != ANY_OUTPUT && !outputs.contains(&output.as_str()) => {
                Err(Diagnostic::at(span, format!("`{}` has no output `{output}`", self.steps[at].key))
                    .choices(output, outputs))
            }
            _ => Ok(at),
        }
    }
}

/// Steps that are inserted after the same one follow each other, in the order in which they are written.
fn insert(steps: &mut [StepDef]) {
    let mut last: Vec<usize> = (0..steps.len()).collect();
    for at in 0..steps.len() {
        let Some(anchor) = steps[at].insert_after else { continue };
        let before = std::mem::replace(&mut last[anchor], at);
        let others = steps.iter_mut().enumerate().filter(|(other, _)| *other != at);
        others
            .flat_map(|(_, step)| &mut step.needs)
            .filter(|need| **need == before)
            .for_each(|need| *need = at);
        steps[at].needs.push(before);
    }
}

/// Makes each step that needs no other wait for the gates, which are the steps that can refuse a row outright.
fn wait_for_gates(steps: &mut [StepDef]) {
    let is_gate = |step: &StepDef| step.description.gates_row && step.inputs().next().is_none();
    let gates: Vec<usize> = (0..steps.len()).filter(|&step| is_gate(&steps[step])).collect();
    for step in steps.iter_mut().filter(|step| step.needs.is_empty() && !step.always && !is_gate(step)) {
        step.needs.clone_from(&gates);
    }
}

fn order(steps: &[StepDef]) -> Checked<Vec<usize>> {
    let mut graph = DiGraph::<(), ()>::new();
    steps.iter().for_each(|_| _ = graph.add_node(()));
    for (at, step) in steps.iter().enumerate() {
        for input in step.inputs() {
            if steps[input].always {
                return Err(Diagnostic::at(
                    &step.span,
                    format!("`{}` always runs last, so no step can need it", steps[input].name),
                ));
            }
            graph.add_edge(NodeIndex::new(input), NodeIndex::new(at), ());
        }
    }
    if let Err(cycle) = toposort(&graph, None) {
        let step = &steps[cycle.node_id().index()];
        return Err(Diagnostic::at(
            &step.span,
            format!("`{}` needs itself, directly or through other steps", step.name),
        ));
    }
    let mut order = Vec::new();
    for always in [false, true] {
        (0..steps.len()).filter(|&at| steps[at].always == always).for_each(|at| visit(at, steps, &mut order));
    }
    Ok(order)
}

/// Keeps the written order wherever the edges allow it.
fn visit(at: usize, steps: &[StepDef], order: &mut Vec<usize>) {
    if !order.contains(&at) {
        steps[at].inputs().for_each(|input| visit(input, steps, order));
        order.push(at);
    }
}

/// Seconds, or text such as `30m`.
pub(crate) fn duration(value: &Value, span: &Span) -> Checked<Duration> {
    const MAX_SECONDS: u64 = 1_000_000_000;
    let parsed =
        value.as_u64().map(Duration::from_secs).or_else(|| humantime::parse_duration(value.as_str()?).ok());
    if parsed.is_some_and(|time| time.as_secs() > MAX_SECONDS) {
        return Err(Diagnostic::at(
            span,
            format!("{value} is too long: a duration is at most {MAX_SECONDS} seconds"),
        ));
    }
    parsed.ok_or_else(|| {
        Diagnostic::at(span, format!("{value} is not a duration"))
            .help("write seconds, or `90s`, `30m`, `2h`")
    })
}
