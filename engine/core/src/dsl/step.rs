//! The steps of a pipeline, in an order in which each comes after those it needs.

use std::time::Duration;

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::{Description, Registry, Retry};
use serde_json::Value;

use super::expr::{Expr, Names};
use super::params::{Params, Reference};
use super::template::Template;
use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::{Fields, Node, Pair, Span};

const KEYS: &[&str] = &["needs", "with", "if", "always", "defer", "timeout", "retry", "tell_apart_by"];

pub(crate) struct StepDef {
    /// `kind` or `kind/label`.
    pub name: String,
    pub span: Span,
    pub description: Description,
    pub needs: Vec<usize>,
    pub params: Params,
    /// The step that each of the references reads.
    pub referred: Vec<usize>,
    pub condition: Option<Expr>,
    pub defer: Option<Expr>,
    pub always: bool,
    pub timeout: Option<(Template, Span)>,
    pub retry: Retry,
    /// The column that rows are given when their exports would collide.
    pub tell_apart_by: Option<String>,
}

/// Returns the steps as written, and their indices in running order.
pub(crate) fn compile(
    pairs: &[Pair],
    registry: &Registry,
    names: &Names,
) -> Checked<(Vec<StepDef>, Vec<usize>)> {
    let mut steps: Vec<_> =
        pairs.iter().map(|pair| step(pair, pairs, registry, names)).collect::<Checked<_>>()?;
    let mut graph = DiGraph::<(), ()>::new();
    for _ in &steps {
        graph.add_node(());
    }
    for at in 0..steps.len() {
        let references = steps[at].params.references.iter();
        steps[at].referred =
            references.map(|reference| referred(reference, &steps)).collect::<Checked<_>>()?;
        for input in steps[at].inputs() {
            if steps[input].always {
                let message = format!("`{}` always runs last, so no step can need it", steps[input].name);
                return Err(Diagnostic::at(&steps[at].span, message));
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
        (0..steps.len())
            .filter(|&at| steps[at].always == always)
            .for_each(|at| visit(at, &steps, &mut order));
    }
    Ok((steps, order))
}

/// Keeps the written order wherever the edges allow it.
fn visit(at: usize, steps: &[StepDef], order: &mut Vec<usize>) {
    if !order.contains(&at) {
        steps[at].inputs().for_each(|input| visit(input, steps, order));
        order.push(at);
    }
}

impl StepDef {
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        self.needs.iter().chain(&self.referred).copied()
    }
}

fn step(pair: &Pair, all: &[Pair], registry: &Registry, names: &Names) -> Checked<StepDef> {
    let kind = pair.key.split('/').next().unwrap_or_default();
    let Some(plugin) = registry.step(kind) else {
        let known = registry.steps.iter().map(|step| step.description().name);
        return Err(Diagnostic::at(&pair.key_span, format!("unknown step `{kind}`")).choices(kind, known));
    };
    let description = plugin.description();
    let fields = Fields::new(&pair.value, KEYS)?;
    let needs = fields.items("needs")?.iter().map(|need| {
        let name = need.text()?;
        let missing = || {
            need.error(format!("the pipeline has no step `{name}`"))
                .choices(name, all.iter().map(|pair| &pair.key))
        };
        all.iter().position(|other| other.key == name).ok_or_else(missing)
    });
    let always = fields.get("always").map_or(Ok(description.per_row), Node::flag)?;
    if description.per_row && !always {
        return Err(fields
            .require("always")?
            .error(format!("`{kind}` reports on a whole row, so it must always run")));
    }
    let test = |key| fields.get(key).map(|node| condition(node, names)).transpose();
    let timeout =
        fields.get("timeout").map(|node| Checked::Ok((Template::compile(node, names)?, node.span.clone())));
    Ok(StepDef {
        name: pair.key.clone(),
        span: pair.key_span.clone(),
        needs: needs.collect::<Checked<_>>()?,
        params: Params::compile(pair, fields.pairs("with")?, &plugin.schema(), names)?,
        referred: Vec::new(),
        condition: test("if")?,
        defer: test("defer")?,
        always,
        timeout: timeout.transpose()?,
        retry: fields.get("retry").map_or(Ok(description.retry), |node| retry(node, description.retry))?,
        tell_apart_by: fields.get("tell_apart_by").map(Node::text).transpose()?.map(str::to_owned),
        description,
    })
}

/// A bare expression. `${{ }}` around it is allowed.
pub(crate) fn condition(node: &Node, names: &Names) -> Checked<Expr> {
    let text = node.text()?.trim();
    Expr::compile(
        text.strip_prefix("${{").and_then(|rest| rest.strip_suffix("}}")).unwrap_or(text),
        &node.span,
        names,
    )
}

fn referred(reference: &Reference, steps: &[StepDef]) -> Checked<usize> {
    let Reference { step, output, span, .. } = reference;
    let spellings: Vec<_> = steps.iter().map(|step| step.name.replace(['-', '/'], "_")).collect();
    let Some(at) = spellings.iter().position(|spelling| spelling == step) else {
        return Err(Diagnostic::at(&span.narrow(step), format!("no step `{step}`")).choices(step, spellings));
    };
    let outputs = steps[at].description.outputs;
    if !outputs.contains(&output.as_str()) {
        return Err(Diagnostic::at(span, format!("`{}` has no output `{output}`", steps[at].name))
            .choices(output, outputs));
    }
    Ok(at)
}

fn retry(node: &Node, default: Retry) -> Checked<Retry> {
    let fields = Fields::new(node, &["attempts", "backoff"])?;
    Ok(Retry {
        attempts: fields.get("attempts").map_or(Ok(default.attempts), Node::count)?,
        backoff: fields
            .get("backoff")
            .map_or(Ok(default.backoff), |node| duration(&node.value(), &node.span))?,
    })
}

/// Seconds, or text such as `30m`.
pub(crate) fn duration(value: &Value, span: &Span) -> Checked<Duration> {
    let parsed =
        value.as_u64().map(Duration::from_secs).or_else(|| humantime::parse_duration(value.as_str()?).ok());
    parsed.ok_or_else(|| {
        Diagnostic::at(span, format!("{value} is not a duration"))
            .help("write seconds, or `90s`, `30m`, `2h`")
    })
}
