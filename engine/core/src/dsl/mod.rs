//! The pipeline language: a description of one row, checked as far as it can be without rows.

mod backend;
mod columns;
mod define;
mod expr;
mod keys;
mod list;
mod numbers;
mod overrides;
mod params;
mod provides;
mod rewrite;
mod row;
pub mod schema;
mod scope;
mod step;
mod table;
mod template;
mod trace;
mod vars;

use std::collections::{BTreeSet, HashMap};

use prebake_api::Registry;

pub use self::backend::{BackendChoice, BackendOptions, CommonOptions, merged, read_block};
use self::columns::DatasetDef;
pub use self::define::Definition;
use self::expr::Names;
pub(crate) use self::overrides::changed;
pub(crate) use self::params::coerce;
pub(crate) use self::row::{DataRow, id_of};
pub(crate) use self::scope::Scope;
use self::step::Compiler;
pub(crate) use self::step::{StepDef, duration};
use self::table::Table;
pub(crate) use self::template::Template;
pub(crate) use self::template::{FLOAT_HELP, weight};
pub(crate) use self::trace::texts_in;
use self::vars::Vars;
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{self, Fields, Node, Pair};

const MAX_PARENTS: usize = 16;
const MAX_LETS: usize = 200;
const RESERVED: [&str; 5] = ["row", "vars", "let", "steps", "params"];

pub struct Pipeline {
    pub origin: SourceFile,
    pub backend: BackendChoice,
    pub warnings: Vec<String>,
    pub definitions: Vec<Definition>,
    /// As they were given, each `NAME=VALUE`.
    pub(crate) settings: Vec<String>,
    pub(crate) dataset: DatasetDef,
    pub(crate) steps: Vec<StepDef>,
    /// Indices into `steps`, each after those it needs.
    pub(crate) order: Vec<usize>,
    /// Indices into `steps`. The first that is turned on for a row decides its environment.
    pub(crate) deciding: Vec<usize>,
    /// The size of each.
    pub(crate) pools: Vec<usize>,
    /// By id.
    pub(crate) overrides: HashMap<String, Pair>,
    vars: Vars,
    tables: Vec<Table>,
    lets: Vec<(Pair, Template)>,
    /// Those that are declared so, and those that tables go by.
    text_columns: BTreeSet<String>,
}

impl Pipeline {
    /// `name` is a file or a shipped pipeline. `settings` are `NAME=VALUE`, and `backend` is laid over the
    /// pipeline's `environment`. The error holds every mistake that can be found without rows.
    pub fn load(
        name: &str,
        settings: &[String],
        backend: &BackendOptions,
        shipped: &ShippedFiles,
        registry: &Registry,
    ) -> Result<Self, Vec<Diagnostic>> {
        let Some(origin) =
            Some(SourceFile::file(name)).filter(SourceFile::is_file).or_else(|| shipped.pipeline(name))
        else {
            let message = format!("`{name}` is neither a file nor a shipped pipeline");
            return Err(vec![Diagnostic::new(message).choices(name, shipped.pipelines())]);
        };
        let root = yaml::load(origin.clone(), None)
            .and_then(|root| inherit(root, shipped, 0))
            .map_err(|mistake| vec![mistake])?;
        let mistakes = Mistakes::default();
        let pipeline = Self::compile(origin, &root, settings, backend, registry, &mistakes);
        let mistakes = mistakes.in_order();
        pipeline.filter(|_| mistakes.is_empty()).ok_or(mistakes)
    }

    fn compile(
        origin: SourceFile,
        root: &Node,
        settings: &[String],
        backend: &BackendOptions,
        registry: &Registry,
        mistakes: &Mistakes,
    ) -> Option<Self> {
        mistakes.ok(check_schema(root))?;
        let fields = Fields::new(root, keys::PIPELINE, mistakes);
        let vars = Vars::new(fields.pairs("vars"), settings, mistakes);
        let mut names =
            Names { vars: vars.declared.iter().map(|pair| pair.key.clone()).collect(), ..Names::default() };
        fields.items("checks").iter().for_each(|node| check(node, &names, &vars, mistakes));
        let dataset = fields.require("dataset").map(|node| DatasetDef::read(node, &names, mistakes));

        for pair in fields.pairs("tables").iter().filter(|pair| RESERVED.contains(&pair.key.as_str())) {
            mistakes.add(Diagnostic::at(
                &pair.key_span,
                format!("`{}` means something else, so it cannot name a table", pair.key),
            ));
        }
        let tables: Vec<_> =
            fields.pairs("tables").iter().map(|pair| Table::load(pair, &vars, mistakes)).collect();
        names.tables = tables.iter().map(|table| table.name.clone()).collect();
        let mut lets = Vec::new();
        for pair in fields.pairs("let") {
            if lets.len() == MAX_LETS {
                mistakes
                    .add(Diagnostic::at(&pair.key_span, format!("`let` may have at most {MAX_LETS} names")));
                return None;
            }
            let template = Template::compile(&pair.value, &names, mistakes);
            names.lets.push((pair.key.clone(), template.expressions().iter().any(|expr| expr.reads_row)));
            lets.push((pair.clone(), template));
        }

        let chosen = mistakes.ok(BackendChoice::read(fields.get("environment"), backend, registry));
        let definitions: Vec<_> =
            fields.pairs("define").iter().filter_map(|pair| Definition::read(pair, mistakes)).collect();
        let (pools, steps) = (fields.pairs("pools"), fields.pairs("steps"));
        let sizes = pools.iter().map(|pair| mistakes.ok(pair.value.count()).unwrap_or(1) as usize).collect();
        if let Some(node) = fields.require("steps").filter(|node| node.pairs().is_ok_and(<[_]>::is_empty)) {
            mistakes.add(node.error("a pipeline needs at least one step"));
        }
        let provides = fields.items("provides");
        let (mut steps, order) =
            Compiler { registry, definitions: &definitions, pools, provides, names: &names, steps, mistakes }
                .compile()?;

        for pair in fields.pairs("overrides") {
            overrides::check(&pair.value, &names, &steps, registry, mistakes);
        }

        // After another mistake a step may lack a `needs`, and the graph would only seem unclear.
        let deciding = match mistakes.is_empty() {
            true => mistakes.ok(provides::deciding_steps(provides, &steps))?,
            false => Vec::new(),
        };

        let ((backend, mut warnings), dataset) = (chosen?, dataset?);
        for step in &mut steps {
            let own =
                step.environment.as_ref().and_then(|node| mistakes.ok(backend.for_step(node, registry)));
            if let Some((own, more)) = own {
                warnings.extend(more.into_iter().map(|warning| format!("{}: {warning}", step.name)));
                step.backend = Some(own);
            }
        }
        let declared = dataset.texts.iter().map(|(column, _)| column.as_str());
        let text_columns =
            declared.chain(tables.iter().flat_map(Table::columns)).map(str::to_owned).collect();
        let overrides =
            fields.pairs("overrides").iter().map(|pair| (pair.key.clone(), pair.clone())).collect();
        Some(Self {
            origin,
            backend,
            warnings,
            definitions,
            settings: settings.to_vec(),
            dataset,
            steps,
            order,
            deciding,
            pools: sizes,
            overrides,
            vars,
            tables,
            lets,
            text_columns,
        })
    }

    /// The `--set` options as they may be saved: `NAME=****` stands for a value that holds a secret.
    pub fn masked_settings(&self) -> Vec<String> {
        self.settings.iter().map(|setting| self.vars.masked(setting)).collect()
    }

    /// The environment variables that give another process the values behind [`Pipeline::masked_settings`].
    pub fn secret_variables(&self) -> Vec<(String, String)> {
        let hidden = self.settings.iter().filter(|setting| self.vars.masked(setting) != **setting);
        let pairs = hidden.filter_map(|setting| setting.split_once('='));
        pairs.map(|(name, value)| (crate::secrets::environment_variable(name), value.to_owned())).collect()
    }

    /// The backend that the step of this name runs on.
    pub fn backend_for(&self, step: &str) -> &BackendChoice {
        let own = self.steps.iter().find(|other| other.name == step).and_then(|step| step.backend.as_ref());
        own.unwrap_or(&self.backend)
    }

    pub(crate) fn backend_at(&self, step: usize) -> &BackendChoice {
        self.steps[step].backend.as_ref().unwrap_or(&self.backend)
    }

    /// The `environment`, and under its `steps` those of the steps that have their own.
    pub(crate) fn environments(&self) -> BackendOptions {
        let own = self.steps.iter().filter_map(|step| Some((step.name.clone(), step.backend.as_ref()?)));
        let own: BackendOptions = own.map(|(name, backend)| (name, backend.as_written().into())).collect();
        let mut all = self.backend.as_written();
        all.extend((!own.is_empty()).then(|| ("steps".into(), own.into())));
        all
    }

    /// The names of the steps, in running order.
    pub fn step_names(&self) -> impl Iterator<Item = &str> {
        self.order.iter().map(|&at| self.steps[at].name.as_str())
    }

    /// Each step's name, with those of the steps whose trees or outputs it takes.
    pub fn step_inputs(&self) -> impl Iterator<Item = (&str, Vec<&str>)> {
        let inputs = |step: &StepDef| {
            step.inputs()
                .collect::<BTreeSet<_>>()
                .into_iter()
                .map(|at| self.steps[at].name.as_str())
                .collect()
        };
        self.order.iter().map(move |&at| (self.steps[at].name.as_str(), inputs(&self.steps[at])))
    }

    pub fn has_variable(&self, name: &str) -> bool {
        self.vars.declared.iter().any(|pair| pair.key == name)
    }

    /// The host's programs that the tables name for some row or other.
    pub fn host_needs(&self) -> BTreeSet<String> {
        let params =
            self.steps.iter().flat_map(|step| &step.params.values).filter(|param| param.names_programs());
        let reads = params.flat_map(|param| param.template.expressions()).flat_map(|expr| &expr.reads);
        let texts = reads.filter_map(|path| {
            let (table, key) = path.split_once('.')?;
            Some(self.tables.iter().find(|known| known.name == table)?.texts_of(key))
        });
        texts.flatten().collect()
    }

    pub fn names_a_dataset(&self) -> bool {
        self.dataset.source.is_some()
    }
}

/// Lays a file over the one that it `extends`.
fn inherit(root: Node, shipped: &ShippedFiles, depth: usize) -> Checked<Node> {
    let extends = root.pairs()?.iter().find(|pair| pair.key == "extends" && !pair.value.is_null());
    let Some(Pair { value: extends, .. }) = extends else { return Ok(root) };
    if depth == MAX_PARENTS {
        return Err(extends.error("`extends` goes round in a circle"));
    }
    let (name, here) = (extends.text()?, &extends.span.document.origin);
    let Some(parent) = Some(here.sibling(name))
        .filter(SourceFile::is_file)
        .or_else(|| shipped.pipeline(name).or(shipped.file(name)))
    else {
        let message = format!("`{name}` is neither a file beside this one nor a shipped pipeline");
        return Err(extends.error(message).choices(name, shipped.pipelines()));
    };
    let mut merged = inherit(yaml::load(parent, Some(&extends.span))?, shipped, depth + 1)?;
    yaml::merge(&mut merged, &root)?;
    Ok(merged)
}

/// A condition on the variables, with the reason to give when it fails.
fn check(node: &Node, names: &Names, vars: &Vars, mistakes: &Mistakes) {
    let fields = Fields::new(node, keys::CHECK, mistakes);
    let reason = fields.require("else").and(fields.text("else")).unwrap_or_default();
    fields.require("that");
    fields.read("that", |node| {
        let condition = step::condition(node, names)?;
        if condition.test(&Scope::new(Default::default(), &vars.jinja))? {
            Ok(())
        } else {
            Err(Diagnostic::at(&condition.span, reason.trim()))
        }
    });
}

/// It comes before any other check, since a later version may have other keys.
fn check_schema(root: &Node) -> Checked<()> {
    match root.pairs().unwrap_or_default().iter().find(|pair| pair.key == "schema" && pair.value.value() != 1)
    {
        Some(pair) => {
            Err(pair.value.error("this release reads `schema: 1` only").help("use a newer prebake"))
        }
        None => Ok(()),
    }
}
