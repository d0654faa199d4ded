//! `.prebake.json`, the file in each row's output folder that says how the row ended and where its results are stored.
//!
//! A *row* is one task of the dataset. The *store* is the on-disk cache of step results. A *node* is a step with a
//! row's parameters filled in, and is identified by its cache key.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Failure, Outputs, Registry, Result, RowFacts, RowResult, fail};
use prebake_util::files;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::dataset::DatasetName;
use crate::dsl::{BackendChoice, Pipeline};
use crate::key::Key;
use crate::recipe::HASH_KEY;
use crate::row_id;
use crate::store::{Store, TimeSpan};

/// The content of one row's `.prebake.json`. Files of earlier releases may lack the fields that have a default.
#[derive(Debug, Serialize, Deserialize)]
pub struct RowFile {
    pub(crate) format: u32,
    pub result: RowResult,
    /// The path of the store that holds the row's results.
    pub store: PathBuf,
    pub backend: BackendChoice,
    /// The cache key of the node that holds the row's environment. Only prebake's first release wrote this field, in
    /// place of [`Self::environment`].
    #[serde(rename = "environment", default, skip_serializing_if = "Option::is_none")]
    pub(crate) legacy_environment: Option<Key>,
    #[serde(rename = "provided", default, skip_serializing_if = "Option::is_none")]
    pub(crate) environment: Option<RowEnvironment>,
    /// The cache key of each of the row's steps, by the step's name.
    #[serde(rename = "nodes")]
    pub(crate) keys_by_step: BTreeMap<String, Key>,
    pub dataset: DatasetName,
    /// The name of the id column, as the dataset spells it.
    pub(crate) id_column: String,
    /// The row's columns that the run added or replaced, with their new values.
    pub(crate) changes: Map<String, Value>,
    /// The columns that a step computed, by their names in the dataset. Their values may be large, so they stay in the
    /// step's own file.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) computed_columns: BTreeMap<String, ColumnInFile>,
    /// The hash of the columns that are not in `changes`, as they were in the dataset.
    #[serde(default)]
    pub(crate) row_digest: Option<Key>,
    /// The output folder that this file was read from.
    #[serde(skip)]
    pub(crate) output_dir: PathBuf,
    /// The label under which reports group the row, such as its repository.
    #[serde(default)]
    pub group: Option<String>,
    #[serde(default)]
    pub invocation: Option<Invocation>,
    /// The name of each step that has run, and when that step last ran. For a cached step, this is the time of the
    /// execution that filled the cache.
    #[serde(default)]
    pub(crate) spans: Vec<(String, TimeSpan)>,
    /// Whether every step of the row has a result, whatever the row's status.
    #[serde(default)]
    pub(crate) is_complete: bool,
    /// The names of the steps that wrote a file outside the store.
    #[serde(rename = "exporting", default)]
    pub(crate) exporting_steps: Vec<String>,
    #[serde(rename = "sharing", default, skip_serializing_if = "Option::is_none")]
    pub(crate) shared_cache: Option<SharedCacheAddresses>,
    /// For each step that asked a server about names, such as git branches: the value of each name.
    #[serde(rename = "pins", default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) pins_by_step: BTreeMap<String, BTreeMap<String, String>>,
    /// How the row's latest run ended, if a network fault stopped that run. All other fields are then from the last run
    /// in which the row succeeded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) network_fault: Option<RowResult>,
}

/// Where the value of a computed column is.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ColumnInFile {
    /// The name of a file in the row's folder. The file holds a JSON object.
    pub file: String,
    /// The value's key in that object.
    pub key: String,
}

impl ColumnInFile {
    pub fn read(&self, row_dir: &Path) -> Result<Value> {
        if !files::stays_inside(&self.file) {
            fail!("{:?} is not a file in {}", self.file, row_dir.display());
        }
        let path = row_dir.join(&self.file);
        let mut object: Map<String, Value> =
            serde_json::from_slice(&fs_err::read(&path)?).explain(path.display())?;
        object
            .remove(&self.key)
            .ok_or_else(|| Failure::new(format!("{} has no `{}`", path.display(), self.key)))
    }
}

/// The environment that a row provides to sandboxes, and how that environment was validated.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RowEnvironment {
    /// The cache keys of the nodes whose files make up the environment. The list is empty if any of those nodes was not
    /// built.
    pub(crate) nodes: Vec<Key>,
    /// The name of the step that validated the environment by running the row's tests in it, even if that step failed.
    pub validated_by: Option<String>,
    /// The backend that the row's sandboxes start on, with its secrets masked.
    pub backend: BackendChoice,
    /// The operating system of the host whose programs built the environment. It is `None` if an image's programs did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) host: Option<String>,
}

impl RowEnvironment {
    /// Returns a warning if the environment was built with the programs of an operating system unlike this host's, and
    /// `backend` would run it on this host's programs.
    pub fn unlike_host_warning(&self, backend: &BackendChoice) -> Option<String> {
        let built_on = self.host.as_deref()?;
        let this_host = backend.host_system(false).filter(|this_host| *this_host != built_on)?;
        Some(format!(
            "the row was built on {built_on}, and this host is {this_host}, so its tests may differ"
        ))
    }
}

/// Says where another machine can download a row's results.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SharedCacheAddresses {
    /// The folder or the `s3://` URL of the shared cache.
    pub location: String,
    /// Pairs of a node's cache key and the key under which the shared cache holds that node's result.
    pub addresses: Vec<(Key, Key)>,
}

/// The command-line arguments of the run, as far as they are needed to work out the row's steps again.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Invocation {
    /// The name of a built-in pipeline, or the absolute path of a pipeline file.
    pub pipeline: String,
    /// The `--set` options, each as `NAME=VALUE`. A value that holds a secret is masked.
    #[serde(rename = "settings")]
    pub variables: Vec<String>,
    /// The run's working directory, against which relative paths in `variables` are resolved.
    #[serde(rename = "folder")]
    pub working_dir: PathBuf,
    /// The name of the id column.
    #[serde(rename = "id")]
    pub id_column: String,
}

impl Invocation {
    pub(crate) fn of(pipeline: &Pipeline) -> Result<Self> {
        Ok(Self {
            pipeline: pipeline.file.pipeline_name()?,
            variables: pipeline.masked_set_arguments(),
            working_dir: std::env::current_dir()?.to_string_lossy().into_owned().into(),
            id_column: pipeline.dataset.id_column.clone(),
        })
    }
}

/// One of a row's steps that has run, successfully or not.
pub struct StepRun<'a> {
    pub name: &'a str,
    pub key: Key,
    pub span: TimeSpan,
    /// The path of the step's log. Extra files that the step saved have the same path with other extensions.
    pub log: PathBuf,
    /// Whether the step wrote a file outside the store.
    pub(crate) is_export: bool,
}

impl StepRun<'_> {
    /// Returns the step's outputs, or `None` if the step failed or its result has since been replaced or removed.
    pub fn outputs(&self, store: &Store) -> Option<Outputs> {
        let record = store.load_record(self.key).ok()?;
        // A record with another start time comes from another execution of the step.
        record.has_same_start_as(self.span).then_some(record.outputs)
    }

    /// Asks the step's plugin for facts about the row, such as the installed packages. The plugin gets the step's
    /// stored outputs and parameters. Large parameters are left out, because the store keeps only their hashes. Returns
    /// `None` if the step failed, or if its result has since been replaced or removed.
    pub fn facts(&self, store: &Store, registry: &Registry) -> Option<RowFacts> {
        let mut record =
            store.load_record(self.key).ok().filter(|record| record.has_same_start_as(self.span))?;
        let plugin = registry.step(record.key_inputs.context_text("kind")?)?;
        record.key_inputs.params.retain(|_, value| value.get(HASH_KEY).is_none());
        Some(plugin.facts(record.key_inputs.params, Some(&record.outputs)))
    }
}

impl RowFile {
    pub(crate) const NAME: &str = ".prebake.json";

    /// The format version that this release writes, and the newest that it reads.
    pub(crate) const FORMAT: u32 = 1;

    /// Returns how the row's latest run ended. This differs from [`Self::result`] if a network fault stopped that run.
    pub fn into_latest_result(self) -> RowResult {
        self.network_fault.unwrap_or(self.result)
    }

    /// Returns the cache key of each of the row's steps.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.keys_by_step.values().copied()
    }

    /// Returns the steps that have run, each after the steps that it depends on.
    pub fn steps(&self, store: &Store) -> Vec<StepRun<'_>> {
        let mut runs = Vec::new();
        for (name, span) in &self.spans {
            let Some(&key) = self.keys_by_step.get(name) else { continue };
            let is_export = self.exporting_steps.contains(name);
            runs.push(StepRun { name, key, span: *span, log: store.log_path(key), is_export });
        }
        runs
    }

    pub(crate) fn write(&self, output_dir: &Path) -> Result<()> {
        files::write(&output_dir.join(&self.result.id).join(Self::NAME), serde_json::to_vec_pretty(self)?)
    }

    /// Reads the file of the row `id`. Returns `None` if the output folder has no such row. Fails if `id` is not a
    /// valid row id, for example if it contains `/`.
    pub fn read(output_dir: &Path, id: &str) -> Result<Option<Self>> {
        if !row_id::is_valid(id) {
            fail!("{:?} is not the id of a row: {}", format!("{id:.210}"), row_id::VALID_ID_HELP);
        }
        let path = output_dir.join(id).join(Self::NAME);
        if !path.is_file() {
            return Ok(None);
        }
        let json: Value = serde_json::from_slice(&fs_err::read(&path)?).explain(path.display())?;
        if json["format"].as_u64() > Some(Self::FORMAT.into()) {
            let message = crate::newer_format_message(path.display(), &json["format"], Self::FORMAT);
            return Err(Failure::unsupported(message));
        }
        let file: Self = serde_json::from_value(json).explain(path.display())?;
        if !row_id::is_valid(&file.result.id) {
            fail!("{}: {}", path.display(), row_id::VALID_ID_HELP);
        }
        Ok(Some(Self { output_dir: output_dir.to_owned(), ..file }))
    }
}
