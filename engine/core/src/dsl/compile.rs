//! Loads a pipeline: merges its files, and compiles each top-level key.
//!
//! Errors in the pipeline are collected in [`Mistakes`]. Compiling continues after an error where possible, so that the
//! user sees all errors at once.

use std::collections::BTreeSet;

use prebake_api::Registry;

use super::backend::{BackendChoice, BackendOptions};
use super::compile_steps::StepCompiler;
use super::dataset_block::DatasetBlock;
use super::definition::Definition;
use super::expr::Expr;
use super::file_chain::{FileChain, check_language_version};
use super::misspellings::{KnownColumns, check_table_keys, names_read_from};
use super::names::{Binding, NamesInScope};
use super::step::Steps;
use super::table::Table;
use super::template::NamedTemplate;
use super::vars::Vars;
use super::{Pipeline, fields, locks, overrides, provides};
use crate::diagnostic::{Diagnostic, Mistakes};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{Fields, Pair, YamlNode};

const MAX_LET_NAMES: usize = 200;

/// The top-level names that have a fixed meaning in `${{ }}` expressions. Expressions read a lookup table by its name,
/// so no table may have one of these names.
const RESERVED_NAMES: [&str; 5] = ["row", "vars", "let", "steps", "params"];

impl Pipeline {
    /// Loads the pipeline `name`, which is a file's path or the name of a shipped pipeline (one built into the binary).
    /// Each of `set_arguments` is a `NAME=VALUE` from `--set`. `backend_changes` overrides keys of the pipeline's
    /// `environment` block, which configures the sandbox backend.
    ///
    /// The error holds every mistake that can be found without reading the dataset.
    pub fn load(
        name: &str,
        set_arguments: &[String],
        backend_changes: &BackendOptions,
        shipped: &ShippedFiles,
        registry: &Registry,
    ) -> Result<Self, Vec<Diagnostic>> {
        let on_disk = Some(SourceFile::on_disk(name)).filter(SourceFile::is_file);
        let Some(file) = on_disk.or_else(|| shipped.pipeline(name)) else {
            let message = format!("`{name}` is neither a file nor a shipped pipeline");
            return Err(vec![Diagnostic::new(message).suggest_from(name, shipped.pipelines())]);
        };
        let mistakes = Mistakes::default();
        match Self::compile(file, set_arguments, backend_changes, shipped, registry, &mistakes) {
            Some(pipeline) if mistakes.is_empty() => Ok(pipeline),
            _ => Err(mistakes.into_sorted()),
        }
    }

    /// Compiles the pipeline in `file`, and adds what is wrong with it to `mistakes`. Returns `None` after a mistake
    /// that makes further checks pointless.
    fn compile(
        file: SourceFile,
        set_arguments: &[String],
        backend_changes: &BackendOptions,
        shipped: &ShippedFiles,
        registry: &Registry,
        mistakes: &Mistakes,
    ) -> Option<Self> {
        // The variables are read first, because they decide which files are included.
        let files = mistakes.ok_or_add(FileChain::load(file.clone(), shipped))?;
        let without_includes = mistakes.ok_or_add(files.merge_without_includes())?;
        mistakes.ok_or_add(check_language_version(&without_includes))?;
        let declared_vars = without_includes.get("vars").and_then(|vars| mistakes.ok_or_add(vars.pairs()));
        let vars = Vars::new(declared_vars.unwrap_or_default(), set_arguments, mistakes);
        let merged_yaml = mistakes.ok_or_add(files.merge_with_includes(&vars, mistakes))?;
        let top_level = Fields::new(&merged_yaml, fields::PIPELINE, mistakes);

        // `names` holds the names that expressions may read. It grows as this function compiles the blocks, so an
        // expression can read only the blocks that were compiled before its own.
        let mut names = NamesInScope::new(&vars);
        for check in top_level.items("checks") {
            run_check(check, &names, &vars, mistakes);
        }
        let dataset =
            top_level.require("dataset").map(|node| DatasetBlock::read(node, &names, registry, mistakes));
        let tables = load_tables(top_level.pairs("tables"), &vars, mistakes);
        names.tables = tables.iter().map(|table| table.name.clone()).collect();
        let lets = compile_lets(top_level.pairs("let"), &mut names, mistakes)?;

        let backend = mistakes.ok_or_add(BackendChoice::for_pipeline(
            top_level.get("environment"),
            backend_changes,
            registry,
        ));
        let definitions: Vec<_> =
            top_level.pairs("define").iter().filter_map(|pair| Definition::read(pair, mistakes)).collect();
        let pools = top_level.pairs("pools");
        let pool_sizes = pools
            .iter()
            .map(|pool| mistakes.ok_or_add(pool.value.positive_integer()).unwrap_or(1) as usize)
            .collect();
        let steps_yaml = top_level.pairs("steps");
        if let Some(node) = top_level.require("steps")
            && node.pairs().is_ok_and(|steps| steps.is_empty())
        {
            mistakes.add(node.error("a pipeline needs at least one step"));
        }
        // `provides` lists the steps whose result can serve as a dataset row's finished environment.
        let provides = top_level.items("provides");
        let compiler = StepCompiler {
            registry,
            definitions: &definitions,
            package_locks_table: merged_yaml.get("tables").and_then(|tables| tables.get(locks::LOCK)),
            pools,
            provides,
            names: &names,
            steps_yaml,
            mistakes,
        };
        let (mut steps, run_order) = compiler.compile()?;

        let row_overrides = top_level.pairs("overrides");
        for entry in row_overrides {
            overrides::check(&entry.value, &names, &steps, registry, mistakes);
        }

        // The dotted names, such as `row.repo`, that the pipeline's expressions read.
        let paths_read = names.paths_read.take();

        // The two checks below run only if no mistake has been found so far. After a mistake, a step's dependencies
        // or an expression may be missing, so the checks would report mistakes that are not there.
        let mut final_environment_steps = Vec::new();
        if mistakes.is_empty() {
            final_environment_steps =
                mistakes.ok_or_add(provides::final_environment_steps(provides, &steps))?;
            for table in &tables {
                let overridden = row_overrides.iter().flat_map(|entry| entry.value.pairs_under(&table.name));
                check_table_keys(&table.name, table.values().chain(overridden), &paths_read, mistakes);
            }
        }

        let (backend, mut warnings) = backend?;
        let dataset = dataset?;
        warnings.extend(choose_step_backends(&mut steps, &backend, registry, mistakes));
        let matched_columns =
            tables.iter().flat_map(Table::conditions).map(|condition| condition.column().to_owned());
        // In these columns, a number is read as text.
        let text_columns: BTreeSet<String> =
            dataset.text_columns.keys().cloned().chain(matched_columns).collect();
        let columns_read = paths_read.iter().filter_map(|path| path.strip_prefix("row.")?.split('.').next());
        let columns_declared = text_columns.iter().chain(&dataset.named_columns).map(String::as_str);
        let dataset_columns = columns_read
            .chain(columns_declared)
            .map(|column| dataset.name_in_dataset(column).to_owned())
            .collect();
        let known_columns = names_read_from("row", &paths_read).map(|mut columns| {
            columns.extend(text_columns.iter().chain(&dataset.named_columns).cloned());
            Vec::from_iter(columns)
        });
        Some(Self {
            file,
            backend,
            warnings,
            definitions,
            set_arguments: set_arguments.to_vec(),
            dataset,
            steps,
            run_order,
            final_environment_steps,
            pool_sizes,
            overrides: row_overrides.iter().map(|entry| (entry.key.clone(), entry.clone())).collect(),
            vars,
            tables,
            lets,
            text_columns,
            dataset_columns,
            known_columns: KnownColumns::new(known_columns),
            merged_yaml,
        })
    }
}

/// Runs one item of the pipeline's `checks`. The item's key `that` holds a condition on the pipeline's variables, and
/// its key `else` holds the error message to report if the condition is false.
fn run_check(node: &YamlNode, names: &NamesInScope, vars: &Vars, mistakes: &Mistakes) {
    let check = Fields::new(node, fields::CHECK, mistakes);
    check.require("else");
    let message = check.text("else").unwrap_or_default();
    check.require("that");
    let Some(condition) = check.read("that", |node| Expr::compile_condition(node, names)) else { return };
    if mistakes.ok_or_add(condition.is_true(&vars.scope())) == Some(false) {
        mistakes.add(Diagnostic::at(&condition.span, message.trim()));
    }
}

fn load_tables(tables: &[Pair], vars: &Vars, mistakes: &Mistakes) -> Vec<Table> {
    for table in tables.iter().filter(|table| RESERVED_NAMES.contains(&table.key.as_str())) {
        mistakes
            .add(table.key_error(format!("`{}` means something else, so it cannot name a table", table.key)));
    }
    tables.iter().map(|table| Table::load(table, vars, mistakes)).collect()
}

/// Compiles the entries of `let` (the pipeline's named expressions), and adds each to `names` so that later entries can
/// read it.
fn compile_lets(
    entries: &[Pair],
    names: &mut NamesInScope,
    mistakes: &Mistakes,
) -> Option<Vec<NamedTemplate>> {
    let mut lets = Vec::new();
    for entry in entries {
        if lets.len() == MAX_LET_NAMES {
            mistakes.add(entry.key_error(format!("`let` may have at most {MAX_LET_NAMES} names")));
            return None;
        }
        let compiled = NamedTemplate::compile(entry, names, mistakes);
        let reads_row = compiled.template.expressions().iter().any(|expr| expr.reads_row);
        names.lets.push(Binding { name: entry.key.clone(), reads_row });
        lets.push(compiled);
    }
    Some(lets)
}

/// Sets the backend of each step that has an `environment` of its own. Returns warnings about unused options.
fn choose_step_backends(
    steps: &mut Steps,
    pipeline_backend: &BackendChoice,
    registry: &Registry,
    mistakes: &Mistakes,
) -> Vec<String> {
    let mut all_warnings = Vec::new();
    for step in steps {
        if let Some(block) = &step.environment_block
            && let Some((backend, warnings)) = mistakes.ok_or_add(pipeline_backend.for_step(block, registry))
        {
            all_warnings.extend(warnings.iter().map(|warning| format!("{}: {warning}", step.name)));
            step.backend = Some(backend);
        }
    }
    all_warnings
}
