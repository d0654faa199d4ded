//! The record: what the store saves about a step that succeeded.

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
    /// A random id for this execution. The same step can produce other files a week later, and results that were built
    /// on the old files must then count as out of date.
    #[serde(rename = "id")]
    pub execution: Key,
    /// Maps the cache key of each input to the execution of that input which this result was built on.
    pub inputs: BTreeMap<Key, Key>,
    pub outputs: Outputs,
    pub environment: StoredEnvironment,
    pub export: Option<ExportedFile>,
    /// The groups, such as repositories, of the rows that this result was built for.
    pub groups: Vec<String>,
    /// The number of rows whose final environment this result is.
    #[serde(rename = "rows")]
    pub row_count: usize,
    /// The values behind `key`, from which a later plan explains why the step must run again.
    #[serde(rename = "ingredients")]
    pub key_inputs: KeyInputs,
    #[serde(default)]
    pub span: Option<TimeSpan>,
    /// The location of a shared cache that is known to have this execution.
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

    /// Whether a later step would get exactly the same from both records.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        self.inputs == other.inputs && self.outputs == other.outputs && self.environment == other.environment
    }

    /// Whether this result was built on that execution of `input`, and not on an older or a newer one.
    pub fn consumed(&self, input: &RecordSummary) -> bool {
        self.inputs.get(&input.key) == Some(&input.execution)
    }

    /// Whether this execution began at the same time as `span`. A row's file identifies executions by that time.
    pub fn began_with(&self, span: TimeSpan) -> bool {
        self.span.is_some_and(|recorded| recorded.start_ms == span.start_ms)
    }
}

/// Returns the names of the layers in `content`, whose paths may be relative or absolute. A host folder counts if it is
/// a layer, which it is after a trip through a bundle.
pub(super) fn layer_names_in(content: &Content) -> impl Iterator<Item = Key> {
    let host_dir = if let Content::Host(dir) = content { Some(dir) } else { None };
    let dirs = content.layers().iter().map(|layer| &layer.dir).chain(host_dir);
    dirs.filter(|dir| dir.ends_with("files")).filter_map(|dir| key_of(dir.parent()?))
}

/// The fields of a [`Record`] that a run keeps in memory for each of its steps.
pub(crate) struct RecordSummary {
    pub key: Key,
    pub execution: Key,
    pub outputs: Outputs,
    pub span: Option<TimeSpan>,
}

impl From<Record> for RecordSummary {
    fn from(Record { key, execution, outputs, span, .. }: Record) -> Self {
        Self { key, execution, outputs, span }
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
    /// The steps that have not run yet. They run, in this order, each time that the environment is opened.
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

    /// Compares only the size and the modification time, since hashing would be too slow for every plan.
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
