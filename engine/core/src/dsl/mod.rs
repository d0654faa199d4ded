//! The pipeline language: a description of one row, checked as far as it can be without rows.

mod backend;
mod columns;
mod condition;
mod define;
mod expr;
mod files;
mod keys;
mod list;
mod locks;
mod misspellings;
mod numbers;
mod overrides;
mod params;
mod provides;
mod rewrite;
mod row;
pub mod schema;
mod scope;
mod show;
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
use self::files::FileChain;
use self::misspellings::{KnownColumns, check_table_keys, names_read_from};
pub(crate) use self::overrides::changed;
pub(crate) use self::params::coerce;
pub(crate) use self::row::{DataRow, id_of};
pub(crate) use self::scope::Scope;
pub use self::show::{Shown, SourcedValue};
use self::step::Compiler;
pub(crate) use self::step::{StepDef, duration};
use self::table::Table;
pub(crate) use self::template::Template;
pub(crate) use self::template::{FLOAT_HELP, texts_in, weight};
use self::vars::Vars;
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{Fields, Node, Pair};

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
    known_columns: KnownColumns,
    /// The pipeline's file, merged with all that it extends and includes.
    merged: Node,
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
        let mistakes = Mistakes::default();
        let pipeline = Self::compile(origin, settings, backend, shipped, registry, &mistakes);
        let mistakes = mistakes.in_order();
        pipeline.filter(|_| mistakes.is_empty()).ok_or(mistakes)
    }

    fn compile(
        origin: SourceFile,
        settings: &[String],
        backend: &BackendOptions,
        shipped: &ShippedFiles,
        registry: &Registry,
        mistakes: &Mistakes,
    ) -> Option<Self> {
        let files = mistakes.ok(FileChain::load(origin.clone(), shipped))?;
        let without_includes = mistakes.ok(files.merge_without_includes())?;
        mistakes.ok(check_schema(&without_includes))?;
        let declared = without_includes.get("vars").and_then(|vars| mistakes.ok(vars.pairs()));
        let vars = Vars::new(declared.unwrap_or_default(), settings, mistakes);
        let mut merged = mistakes.ok(files.merge_with_includes(&vars, mistakes))?;
        mistakes.ok(locks::add_lock_params(&mut merged, registry))?;

        let fields = Fields::new(&merged, keys::PIPELINE, mistakes);
        let mut names = Names::of(&vars);
        fields.items("checks").iter().for_each(|node| check(node, &names, &vars, mistakes));
        let dataset =
            fields.require("dataset").map(|node| DatasetDef::read(node, &names, registry, mistakes));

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

        // After another mistake, an expression that reads a key may not have been compiled.
        let paths_read = names.paths_read.take();
        for table in tables.iter().filter(|_| mistakes.is_empty()).collect::<Vec<_>>() {
            let Some(keys_read) = names_read_from(&table.name, &paths_read) else { continue };
            let overridden =
                fields.pairs("overrides").iter().filter_map(|row| row.value.get(&table.name)?.pairs().ok());
            check_table_keys(&table.name, table.values().chain(overridden.flatten()), &keys_read, mistakes);
        }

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
        let matched = tables.iter().flat_map(Table::conditions).map(|condition| condition.column());
        let text_columns: BTreeSet<String> = declared.chain(matched).map(str::to_owned).collect();
        let known_columns = names_read_from("row", &paths_read).map(|read| {
            let all = read.iter().chain(&text_columns).chain(&dataset.named_columns);
            all.cloned().collect::<BTreeSet<_>>().into_iter().collect()
        });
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
            known_columns: KnownColumns::new(known_columns),
            merged,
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

    /// Returns each column and its values, as they are written under the `match` of any table's entry.
    pub(crate) fn table_conditions(&self) -> impl Iterator<Item = &Pair> {
        self.tables.iter().flat_map(Table::conditions).map(|condition| &condition.written)
    }

    pub fn names_a_dataset(&self) -> bool {
        self.dataset.source.is_some()
    }
}

/// A condition on the variables, with the reason to give when it fails.
fn check(node: &Node, names: &Names, vars: &Vars, mistakes: &Mistakes) {
    let fields = Fields::new(node, keys::CHECK, mistakes);
    let reason = fields.require("else").and(fields.text("else")).unwrap_or_default();
    fields.require("that");
    fields.read("that", |node| {
        let condition = expr::condition(node, names)?;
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
