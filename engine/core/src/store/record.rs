//! What is remembered of a node that finished.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Instant, SystemTime};

use prebake_api::{Outputs, Result, Trees};
use serde::{Deserialize, Serialize};

use crate::key::Key;
use crate::recipe::{Ingredients, Recipe};
use crate::secrets;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub key: Key,
    /// Names this one execution. The same recipe can give other bytes a week later, and what consumed the
    /// old ones must not pass for current.
    pub id: Key,
    /// The execution of each input that it consumed.
    pub inputs: BTreeMap<Key, Key>,
    pub outputs: Outputs,
    pub environment: StoredTrees,
    pub export: Option<Export>,
    /// The groups of the rows that it was built for.
    pub groups: Vec<String>,
    /// For how many of those rows it is the whole environment.
    pub rows: usize,
    /// From these, a later plan tells what has changed.
    pub ingredients: Ingredients,
    #[serde(default)]
    pub span: Option<TimeSpan>,
    /// The shared cache that is known to have this very execution.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shared_with: Option<String>,
}

/// When a node ran.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TimeSpan {
    /// In milliseconds since 1970.
    pub began: u64,
    pub milliseconds: u64,
}

impl TimeSpan {
    pub(crate) fn since(began: Instant) -> Self {
        let (now, taken) = (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), began.elapsed());
        Self { began: now.saturating_sub(taken).as_millis() as u64, milliseconds: taken.as_millis() as u64 }
    }
}

/// As much of a record as stays in memory.
pub(crate) struct Receipt {
    pub key: Key,
    pub id: Key,
    pub outputs: Outputs,
    pub span: Option<TimeSpan>,
}

impl From<Record> for Receipt {
    fn from(Record { key, id, outputs, span, .. }: Record) -> Self {
        Self { key, id, outputs, span }
    }
}

impl Record {
    pub fn new(
        key: Key,
        inputs: &[Record],
        outputs: Outputs,
        environment: StoredTrees,
        export: Option<Export>,
    ) -> Self {
        Self {
            key,
            id: Key::unique(),
            inputs: inputs.iter().map(|input| (input.key, input.id)).collect(),
            outputs,
            environment,
            export,
            groups: Vec::new(),
            rows: 0,
            ingredients: Ingredients::default(),
            span: None,
            shared_with: None,
        }
    }

    pub(super) fn read(bytes: &[u8]) -> Result<Self, String> {
        serde_json::from_slice(bytes).map_err(|_| "its record is damaged".into())
    }

    pub(super) fn layers(&self) -> impl Iterator<Item = Key> {
        self.environment.trees.values().flat_map(|tree| super::layers_in(&tree.content))
    }

    /// Whether nothing that consumed the one could tell it from the other.
    pub fn is_like(&self, other: &Self) -> bool {
        (&self.inputs, &self.outputs, &self.environment)
            == (&other.inputs, &other.outputs, &other.environment)
    }

    pub fn consumed(&self, input: &Receipt) -> bool {
        self.inputs.get(&input.key) == Some(&input.id)
    }
}

/// What a node hands on: stored trees, and the steps that are left for when a sandbox starts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredTrees {
    pub trees: Trees,
    pub deferred: Vec<Recipe>,
}

impl StoredTrees {
    /// The environment as it may be stored, with placeholders for the secrets in its scripts and parameters.
    pub fn masked(mut self) -> Result<Self> {
        for tree in self.trees.values_mut() {
            tree.mount = secrets::mask(std::mem::take(&mut tree.mount))?;
        }
        for recipe in &mut self.deferred {
            recipe.params = secrets::mask(std::mem::take(&mut recipe.params))?;
        }
        Ok(self)
    }

    /// The reverse of [`StoredTrees::masked`].
    pub fn unmasked(mut self) -> Result<Self> {
        for tree in self.trees.values_mut() {
            tree.mount = secrets::unmask(std::mem::take(&mut tree.mount))?;
        }
        for recipe in &mut self.deferred {
            recipe.params = secrets::unmask(std::mem::take(&mut recipe.params))?;
        }
        Ok(self)
    }
}

/// A file outside the store, as its step left it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Export {
    pub path: PathBuf,
    pub size: u64,
    modified: (i64, i64),
    pub(super) digest: String,
}

impl Export {
    pub fn of(path: &Path) -> Result<Self> {
        let meta = fs_err::metadata(path)?;
        let digest = if meta.is_file() { super::manifest::digest(path)?.to_string() } else { String::new() };
        Ok(Self {
            path: path.to_owned(),
            size: meta.len(),
            modified: (meta.mtime(), meta.mtime_nsec()),
            digest,
        })
    }

    /// By its size and time alone.
    pub fn check(&self) -> Result<(), String> {
        match self.path.metadata() {
            Ok(now) if (now.len(), (now.mtime(), now.mtime_nsec())) == (self.size, self.modified) => Ok(()),
            Ok(_) => Err("its export has changed".into()),
            Err(_) => Err("its export is missing".into()),
        }
    }
}
