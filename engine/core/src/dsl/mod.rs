//! The pipeline language: a description of one row, checked as far as it can be without rows.

mod expr;
mod params;
mod step;
mod table;
mod template;
mod vars;

use std::collections::BTreeMap;

use minijinja::Value as Jinja;
use minijinja::value::Serde;
use prebake_api::Registry;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use self::expr::{Expr, Names};
pub(crate) use self::step::{StepDef, duration};
use self::table::Table;
pub(crate) use self::template::FLOAT_HELP;
use self::template::Template;
use crate::diagnostic::{Checked, Diagnostic};
use crate::origin::{Origin, Shipped};
use crate::yaml::{self, Fields, Node, Span};

const KEYS: &[&str] =
    &["schema", "extends", "vars", "checks", "dataset", "environment", "tables", "let", "steps"];
const CLASS: &str = "environment_class";

pub struct Pipeline {
    pub origin: Origin,
    pub backend: BackendChoice,
    pub warnings: Vec<String>,
    pub(crate) dataset: DatasetDef,
    pub(crate) steps: Vec<StepDef>,
    /// Indices into `steps`, each after those it needs.
    pub(crate) order: Vec<usize>,
    vars: Jinja,
    tables: Vec<Table>,
    lets: Vec<(String, Template)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BackendChoice {
    pub name: String,
    pub options: Map<String, Value>,
}

pub(crate) struct DatasetDef {
    pub source: Option<Origin>,
    pub id: String,
    /// The column by which reports sum rows up.
    pub group: Option<String>,
    /// Columns that hold a list, perhaps as JSON inside a string.
    pub lists: Vec<String>,
    pub span: Span,
    condition: Option<Expr>,
}

impl Pipeline {
    /// `name` is a file or a shipped pipeline. `settings` are `NAME=VALUE`, and `backend` overrides the
    /// pipeline's choice.
    pub fn load(
        name: &str,
        settings: &[String],
        backend: Option<&str>,
        shipped: &Shipped,
        registry: &Registry,
    ) -> Result<Self, Diagnostic> {
        let Some(origin) =
            Some(Origin::file(name)).filter(Origin::is_file).or_else(|| shipped.pipeline(name))
        else {
            let message = format!("`{name}` is neither a file nor a shipped pipeline");
            return Err(Diagnostic::new(message).choices(name, shipped.pipelines()));
        };
        let root = inherit(yaml::load(origin.clone(), None)?, shipped, 0)?;
        let fields = Fields::new(&root, KEYS)?;
        if let Some(schema) = fields.get("schema").filter(|schema| schema.value() != 1) {
            return Err(schema.error("this release reads `schema: 1` only"));
        }

        let vars = vars::resolve(fields.pairs("vars")?, settings)?;
        let mut names = Names { vars: vars.keys().cloned().collect(), ..Names::default() };
        let vars = Jinja::from(Serde(vars));
        check(fields.items("checks")?, &names, &vars)?;
        let dataset = dataset(fields.require("dataset")?, &names)?;
        let tables: Vec<_> = fields.pairs("tables")?.iter().map(Table::load).collect::<Checked<_>>()?;
        names.tables = tables.iter().map(|table| table.name.clone()).collect();
        let mut lets = Vec::new();
        for pair in fields.pairs("let")? {
            let template = Template::compile(&pair.value, &names)?;
            names.lets.push((pair.key.clone(), template.expressions().iter().any(|expr| expr.reads_row)));
            lets.push((pair.key.clone(), template));
        }
        let steps = fields.require("steps")?;
        if steps.pairs()?.is_empty() {
            return Err(steps.error("a pipeline needs at least one step"));
        }
        let (steps, order) = step::compile(steps.pairs()?, registry, &names)?;
        let (backend, warnings) = choose_backend(fields.get("environment"), backend, registry)?;
        Ok(Self { origin, backend, warnings, dataset, steps, order, vars, tables, lets })
    }

    /// The names of the steps, in running order.
    pub fn step_names(&self) -> impl Iterator<Item = &str> {
        self.order.iter().map(|&at| self.steps[at].name.as_str())
    }

    /// Whether the dataset's `where` lets the row in.
    pub(crate) fn admits(&self, row: &Map<String, Value>) -> Checked<bool> {
        let Some(condition) = &self.dataset.condition else { return Ok(true) };
        condition.test(&Jinja::from_pairs([("row", Jinja::from(Serde(row))), ("vars", self.vars.clone())]))
    }

    /// All that the expressions of one row can see.
    pub(crate) fn scope(&self, row: &Map<String, Value>) -> Checked<Jinja> {
        let mut scope = BTreeMap::from([("row", Jinja::from(Serde(row))), ("vars", self.vars.clone())]);
        for table in &self.tables {
            scope.insert(&table.name, table.look_up(row)?);
        }
        let mut lets = BTreeMap::new();
        for (name, template) in &self.lets {
            lets.insert(
                name.as_str(),
                Jinja::from(Serde(template.render(&Jinja::from_pairs(scope.clone()))?)),
            );
            scope.insert("let", Jinja::from_pairs(lets.clone()));
        }
        Ok(Jinja::from_pairs(scope))
    }
}

/// Lays a file over the one that it `extends`.
fn inherit(root: Node, shipped: &Shipped, depth: usize) -> Checked<Node> {
    let Some(extends) = Fields::new(&root, KEYS)?.get("extends") else { return Ok(root) };
    if depth > 16 {
        return Err(extends.error("`extends` goes round in a circle"));
    }
    let (name, here) = (extends.text()?, &extends.span.document.origin);
    let Some(parent) = Some(here.sibling(name)).filter(Origin::is_file).or_else(|| shipped.pipeline(name))
    else {
        let message = format!("`{name}` is neither a file beside this one nor a shipped pipeline");
        return Err(extends.error(message).choices(name, shipped.pipelines()));
    };
    let mut merged = inherit(yaml::load(parent, Some(&extends.span))?, shipped, depth + 1)?;
    yaml::merge(&mut merged, &root)?;
    Ok(merged)
}

/// Conditions on the variables, each with the reason to give when it fails.
fn check(checks: &[Node], names: &Names, vars: &Jinja) -> Checked<()> {
    for check in checks {
        let fields = Fields::new(check, &["that", "else"])?;
        let (condition, reason) =
            (step::condition(fields.require("that")?, names)?, fields.require("else")?.text()?);
        if !condition.test(&Jinja::from_pairs([("vars", vars.clone())]))? {
            return Err(Diagnostic::at(&condition.span, reason.trim()));
        }
    }
    Ok(())
}

fn dataset(node: &Node, names: &Names) -> Checked<DatasetDef> {
    let fields = Fields::new(node, &["source", "id", "group", "columns", "where"])?;
    let source =
        fields.get("source").map(|node| Checked::Ok(node.span.document.origin.sibling(node.text()?)));
    let mut lists = Vec::new();
    for column in fields.pairs("columns")? {
        match column.value.text()? {
            "list" => lists.push(column.key.clone()),
            other => {
                return Err(column
                    .value
                    .error(format!("unknown column type `{other}`"))
                    .choices(other, ["list"]));
            }
        }
    }
    Ok(DatasetDef {
        source: source.transpose()?,
        id: fields.require("id")?.text()?.to_owned(),
        group: fields.get("group").map(Node::text).transpose()?.map(str::to_owned),
        lists,
        span: node.span.clone(),
        condition: fields.get("where").map(|node| step::condition(node, names)).transpose()?,
    })
}

/// The first backend of the registry is the default.
fn choose_backend(
    node: Option<&Node>,
    flag: Option<&str>,
    registry: &Registry,
) -> Checked<(BackendChoice, Vec<String>)> {
    let pairs = node.map_or(Ok(&[][..]), Node::pairs)?;
    let class =
        pairs.iter().find(|pair| pair.key == CLASS).map(|pair| &pair.value).filter(|_| flag.is_none());
    let known: Vec<_> = registry.backends.iter().map(|backend| backend.name()).collect();
    let name = flag.or(class.map(Node::text).transpose()?).or(known.first().copied()).unwrap_or_default();
    let error = |node: Option<&Node>, message: String| {
        node.map_or_else(|| Diagnostic::new(&message), |node| node.error(&message))
    };
    let Some(backend) = registry.backend(name) else {
        return Err(error(class, format!("unknown {CLASS} `{name}`")).choices(name, known));
    };
    let options =
        pairs.iter().filter(|pair| pair.key != CLASS).map(|pair| (pair.key.clone(), pair.value.value()));
    let mut options: Map<String, Value> = options.collect();
    let unused = backend.check_options(&options).map_err(|failure| error(node, failure.message))?;
    options.retain(|key, _| !unused.contains(key));
    let warnings =
        unused.iter().map(|key| format!("the {name} backend has no use for `environment.{key}`")).collect();
    Ok((BackendChoice { name: name.to_owned(), options }, warnings))
}

impl BackendChoice {
    /// As it is written in a pipeline.
    pub(crate) fn as_written(&self) -> Map<String, Value> {
        let mut environment = self.options.clone();
        environment.insert(CLASS.into(), self.name.as_str().into());
        environment
    }
}
