//! The record: what the store (prebake's on-disk cache) saves about a step that succeeded.
//!
//! A record includes the step's trees. A tree is a folder that sandboxes mount, such as a checkout. It is usually
//! stored as a stack of layers, which are immutable folders named by the hash of their content.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Instant, SystemTime};

use prebake_api::{Content, Outputs, Result, Trees};
use serde::{Deserialize, Serialize};

use super::{hash_file, key_of};
use crate::key::Key;
use crate::recipe::{KeyInputs, Recipe};
use crate::secrets::SecretForm;

/// The result of one execution of a step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    /// The step's cache key.
    pub key: Key,
    /// A random id for this execution. A step can produce different files when it runs again with the same cache key.
    /// The new id then shows that results built on the old files are out of date.
    #[serde(rename = "id")]
    pub execution_id: Key,
    /// The results that this result was built on. It maps the cache key of each input step to that step's
    /// `execution_id`.
    pub inputs: BTreeMap<Key, Key>,
    pub outputs: Outputs,
    pub environment: StoredEnvironment,
    /// The file or folder that the step wrote outside the store, if there is one.
    pub export: Option<ExportedFile>,
    /// The groups of the dataset rows that this result was built for. Rows are grouped by repository, for example.
    pub groups: Vec<String>,
    /// The number of dataset rows that use this result as their final environment.
    #[serde(rename = "rows")]
    pub row_count: usize,
    /// The values that were hashed to make `key`. A later run compares them with its own, to explain why the step must
    /// run again.
    #[serde(rename = "ingredients")]
    pub key_inputs: KeyInputs,
    /// When the step ran.
    #[serde(default)]
    pub span: Option<TimeSpan>,
    /// The folder or URL of a shared cache (one that several machines use) that is known to have a copy of this result.
    #[serde(rename = "shared_with", default, skip_serializing_if = "Option::is_none")]
    pub shared_cache: Option<String>,
}

impl Record {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, String> {
        serde_json::from_slice(bytes).map_err(|_| "its record is damaged".into())
    }

    /// Returns the names of the layers of all of the record's trees.
    pub(super) fn layer_names(&self) -> impl Iterator<Item = Key> {
        self.environment.trees.values().flat_map(|tree| layer_names_in(&tree.content))
    }

    /// Whether both records have the same inputs, outputs and environment, so that a later step could use either one.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        self.inputs == other.inputs && self.outputs == other.outputs && self.environment == other.environment
    }

    /// Whether this result was built on exactly the execution that `input` describes, and not on an older or a newer
    /// execution of the same step.
    pub fn was_built_from(&self, input: &RecordSummary) -> bool {
        self.inputs.get(&input.key) == Some(&input.execution_id)
    }

    /// Whether this execution began at the same time as `span`. The `.prebake.json` in a row's output folder identifies
    /// each execution by its start time.
    pub fn has_same_start_as(&self, span: TimeSpan) -> bool {
        self.span.is_some_and(|recorded| recorded.start_ms == span.start_ms)
    }
}

/// Returns the names of the layers in `content`, whose paths may be relative or absolute. A [`Content::Host`] folder
/// can be a layer too: it becomes one when the record is packed for transfer to another store.
pub(super) fn layer_names_in(content: &Content) -> impl Iterator<Item = Key> {
    let host_dir = if let Content::Host(dir) = content { Some(dir) } else { None };
    let dirs = content.layers().iter().map(|layer| &layer.dir).chain(host_dir);
    // A layer's path ends in `NAME/files`.
    dirs.filter(|dir| dir.ends_with("files")).filter_map(|dir| key_of(dir.parent()?))
}

/// The fields of a [`Record`] that a run keeps in memory for each of its steps.
pub(crate) struct RecordSummary {
    pub key: Key,
    pub execution_id: Key,
    pub outputs: Outputs,
    pub span: Option<TimeSpan>,
}

impl From<Record> for RecordSummary {
    fn from(Record { key, execution_id, outputs, span, .. }: Record) -> Self {
        Self { key, execution_id, outputs, span }
    }
}

/// When a step ran.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TimeSpan {
    /// The start, in milliseconds since the Unix epoch.
    #[serde(rename = "began")]
    pub start_ms: u64,
    /// The duration.
    #[serde(rename = "milliseconds")]
    pub duration_ms: u64,
}

impl TimeSpan {
    /// Returns the span from `start` until now.
    pub(crate) fn since(start: Instant) -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let elapsed = start.elapsed();
        let start_ms = now.saturating_sub(elapsed).as_millis() as u64;
        Self { start_ms, duration_ms: elapsed.as_millis() as u64 }
    }
}

/// What a step passes on to the steps that need it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredEnvironment {
    /// The folders that sandboxes mount, by name.
    pub trees: Trees,
    /// The steps that run, in this order, each time that a sandbox starts from this environment. Their results are not
    /// stored. A [`Recipe`] holds what is needed to run one step.
    pub deferred: Vec<Recipe>,
}

impl StoredEnvironment {
    /// Masks or unmasks the secrets in the trees' scripts and variables, and in the deferred steps' parameters.
    pub fn with_secrets(mut self, form: SecretForm) -> Result<Self> {
        for tree in self.trees.values_mut() {
            tree.mount = form.convert(std::mem::take(&mut tree.mount))?;
        }
        for recipe in &mut self.deferred {
            recipe.params = form.convert(std::mem::take(&mut recipe.params))?;
        }
        Ok(self)
    }
}

/// Describes a file or folder that a step wrote outside the store, such as an archive, so that changes can be detected.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ExportedFile {
    pub path: PathBuf,
    pub size: u64,
    /// The modification time, as seconds and nanoseconds.
    modified: (i64, i64),
    /// The BLAKE3 hash of a file's content. It is empty for a folder.
    pub(super) digest: String,
}

impl ExportedFile {
    /// Describes what is at `path` at this moment.
    pub fn inspect(path: &Path) -> Result<Self> {
        let meta = fs_err::metadata(path)?;
        let digest = if meta.is_file() { hash_file(path)?.to_string() } else { String::new() };
        let modified = (meta.mtime(), meta.mtime_nsec());
        Ok(Self { path: path.to_owned(), size: meta.len(), modified, digest })
    }

    /// Fails if the file is missing or has changed. Only the size and the modification time are compared, because
    /// hashing the file at every cache lookup would be too slow.
    pub fn check_unchanged(&self) -> Result<(), String> {
        match self.path.metadata() {
            Ok(meta) if meta.len() == self.size && (meta.mtime(), meta.mtime_nsec()) == self.modified => {
                Ok(())
            }
            Ok(_) => Err("its export has changed".into()),
            Err(_) => Err("its export is missing".into()),
        }
    }
}
