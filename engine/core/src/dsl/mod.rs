//! The pipeline language. A pipeline is a YAML file that describes the steps for one row (one task) of a dataset. This
//! module compiles that file to a [`Pipeline`], and reports every mistake that can be found without reading a row.

mod backend;
mod column_condition;
mod compile;
mod compile_steps;
mod dataset_block;
mod definition;
mod expr;
mod fields;
mod file_chain;
mod jinja;
mod json;
mod locks;
mod misspellings;
mod names;
mod numbers;
mod overrides;
mod params;
mod provides;
mod rewrite;
mod row;
mod run_marks;
pub mod schema;
mod scope;
mod show;
mod step;
mod step_graph;
mod table;
mod template;
mod text_list;
mod trace;
mod vars;

use self::step::Steps;
use std::collections::{BTreeSet, HashMap};

pub use self::backend::{
    BackendChoice, BackendOptions, CommonOptions, merge_options, parse_environment_argument,
};
use self::dataset_block::DatasetBlock;
pub use self::definition::Definition;
pub(crate) use self::json::{FLOAT_COLUMN_HINT, approximate_bytes, scalars_as_text};
use self::misspellings::KnownColumns;
pub(crate) use self::overrides::overridden_value;
pub(crate) use self::params::coerce_to_schema;
pub(crate) use self::row::{PipelineRow, PreparedRow, id_of};
pub(crate) use self::scope::Scope;
pub use self::show::{ShowOutput, SourcedValue};
pub(crate) use self::step::{PipelineStep, step_kind};
use self::table::Table;
use self::template::NamedTemplate;
pub(crate) use self::trace::ValueSource;
use self::vars::Vars;
use crate::ids::StepId;
use crate::source_file::SourceFile;
use crate::yaml::{Pair, YamlNode};

/// A compiled pipeline. [`Pipeline::load`] makes one.
pub struct Pipeline {
    /// The file that the pipeline was loaded from.
    pub file: SourceFile,
    /// The default sandbox backend, such as Docker. A step can choose another backend.
    pub backend: BackendChoice,
    pub warnings: Vec<String>,
    /// The kinds of step that the pipeline adds under `define`.
    pub definitions: Vec<Definition>,
    /// The arguments of `--set`, each `NAME=VALUE`.
    set_arguments: Vec<String>,
    pub(crate) dataset: DatasetBlock,
    /// The steps, in the order in which they are written.
    pub(crate) steps: Steps,
    /// All steps, sorted so that each comes after the steps that it needs.
    pub(crate) run_order: Vec<StepId>,
    /// The steps that can supply a row's finished environment, which commands such as `prebake shell` open. For each
    /// row, the first of these steps that is not turned off by its `if` is used.
    pub(crate) final_environment_steps: Vec<StepId>,
    /// For each pool under the key `pools`, how many steps of that pool may run at once.
    pub(crate) pool_sizes: Vec<usize>,
    /// The entries of `overrides`, by row id. Each entry changes values for that one row.
    pub(crate) overrides: HashMap<String, Pair>,
    vars: Vars,
    /// The lookup tables, which give values that depend on a row's columns.
    tables: Vec<Table>,
    /// The named expressions under `let`, in order.
    lets: Vec<NamedTemplate>,
    /// The columns in which a number is read as text. These are the columns that are declared as text, and the columns
    /// that a lookup table tests under `match`.
    text_columns: BTreeSet<String>,
    /// The columns that the pipeline reads or declares, by their names before `rename`.
    dataset_columns: BTreeSet<String>,
    /// The columns that the pipeline uses, for detecting misspelt column names in the dataset.
    known_columns: KnownColumns,
    /// The pipeline's file, merged with all the files that it extends and includes.
    merged_yaml: YamlNode,
}

impl Pipeline {
    /// Returns the arguments of `--set` in a form that may be saved. A value that holds a secret becomes
    /// `****`.
    pub fn masked_set_arguments(&self) -> Vec<String> {
        self.set_arguments.iter().map(|argument| self.vars.mask_argument(argument)).collect()
    }

    /// Returns the secret values of `--set` as environment variables, for passing them to another process.
    pub fn secret_env_vars(&self) -> Vec<(String, String)> {
        let secret =
            self.set_arguments.iter().filter(|argument| self.vars.mask_argument(argument) != **argument);
        let pairs = secret.filter_map(|argument| argument.split_once('='));
        pairs.map(|(name, value)| (crate::secrets::environment_variable(name), value.to_owned())).collect()
    }

    /// Returns the backend that the step with this name runs on.
    pub fn backend_of_step_named(&self, step_name: &str) -> &BackendChoice {
        let step = self.steps.position(|step| step.name == step_name);
        step.map_or(&self.backend, |step| self.backend_of(step))
    }

    /// Returns the backend that `step` runs on.
    pub(crate) fn backend_of(&self, step: StepId) -> &BackendChoice {
        self.steps[step].backend.as_ref().unwrap_or(&self.backend)
    }

    /// Returns the pipeline's `environment` block. If some steps have an `environment` of their own, the result also
    /// has the key `steps`, which maps each such step's name to its block.
    pub(crate) fn environment_blocks(&self) -> BackendOptions {
        let block_of = |step: &PipelineStep| {
            Some((step.name.clone(), step.backend.as_ref()?.to_options_with_name().into()))
        };
        let step_blocks: BackendOptions = self.steps.iter().filter_map(block_of).collect();
        let mut block = self.backend.to_options_with_name();
        if !step_blocks.is_empty() {
            block.insert("steps".into(), step_blocks.into());
        }
        block
    }

    /// Returns the names of the steps, in running order.
    pub fn step_names(&self) -> impl Iterator<Item = &str> {
        self.run_order.iter().map(|&step| self.steps[step].name.as_str())
    }

    /// Returns each step's name, with the names of the steps whose files or outputs it takes.
    pub fn step_inputs(&self) -> impl Iterator<Item = (&str, Vec<&str>)> {
        self.run_order.iter().map(|&step| {
            let inputs: BTreeSet<StepId> = self.steps[step].inputs().collect();
            let input_names = inputs.into_iter().map(|input| self.steps[input].name.as_str());
            (self.steps[step].name.as_str(), input_names.collect())
        })
    }

    pub fn has_variable(&self, name: &str) -> bool {
        self.vars.declared.iter().any(|pair| pair.key == name)
    }

    /// Returns every program that the lookup tables may require on the host, for any row. The rows of a particular run
    /// may need only some of these programs.
    pub fn host_programs(&self) -> BTreeSet<String> {
        // A parameter that lists host programs may read them from a table, with an expression such as `TABLE.KEY`.
        let params = self
            .steps
            .iter()
            .flat_map(|step| &step.params.values)
            .filter(|param| param.lists_host_programs());
        let paths_read =
            params.flat_map(|param| param.template.expressions()).flat_map(|expr| &expr.paths_read);
        let programs = paths_read.filter_map(|path| {
            let (table_name, key) = path.split_once('.')?;
            Some(self.table(table_name)?.all_values_of_key(key))
        });
        programs.flatten().collect()
    }

    /// Returns the values that the lookup table `name` gives a row with no columns. They are null if there is no such
    /// table.
    pub fn table_defaults(&self, name: &str) -> Result<serde_json::Value, Vec<crate::Diagnostic>> {
        let values = self.table(name).map(|table| table.merged_yaml(&serde_json::Map::new(), None));
        Ok(values
            .transpose()
            .map_err(|mistake| vec![mistake])?
            .map(|values| values.to_json())
            .unwrap_or_default())
    }

    fn table(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == name)
    }

    /// Returns the conditions of all lookup tables, as they are written under `match`. Each is a column's name with the
    /// values that it may have.
    pub(crate) fn table_conditions(&self) -> impl Iterator<Item = &Pair> {
        self.tables.iter().flat_map(Table::conditions).map(|condition| &condition.yaml)
    }

    /// Whether the pipeline has a `dataset.source`, and so can run without `--dataset`.
    pub fn names_a_dataset(&self) -> bool {
        self.dataset.source.is_some()
    }
}
