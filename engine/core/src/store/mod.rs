//! The store: records by node key, and the immutable layers that they name. `docs/architecture.md` has
//! the layout.

mod costs;
mod layer;
mod ledger;
mod record;
mod scratch;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use prebake_api::files::{self, Lock};
use prebake_api::{Content, Entry, Explain, Result, Trees, Watch};

pub use self::costs::{Cost, Costs};
pub(crate) use self::layer::Layers;
pub(crate) use self::ledger::Ledger;
pub use self::record::Span;
pub(crate) use self::record::{Environment, Export, Receipt, Record};
use self::scratch::Area;
pub(crate) use self::scratch::Scratch;
use crate::plan::Key;

/// A new format gets a new folder.
const FORMAT: &str = "v1";

/// What one finished node keeps in the store.
pub struct Holding {
    pub trees: Trees,
    /// The groups of the rows that it was built for.
    pub groups: Vec<String>,
    /// For how many of those rows it is the whole environment.
    pub rows: usize,
}

pub struct Store {
    path: PathBuf,
    root: PathBuf,
    area: Mutex<Option<Arc<Area>>>,
}

impl Store {
    /// Creates nothing until something is stored.
    pub fn at(path: &Path) -> Result<Self> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path)).explain("the store's path")?;
        Ok(Self { root: path.join(FORMAT), path, area: Mutex::default() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn holdings(&self) -> Result<Vec<Holding>> {
        let records = self.root.join("records");
        let files = if records.exists() { Entry::list(&records)? } else { Default::default() };
        let keys = files.into_keys().filter_map(|path| {
            Key::try_from(path.file_stem()?.to_str().filter(|name| name.len() == 32)?.to_owned()).ok()
        });
        let records = keys.filter_map(|key| self.record(key).ok());
        Ok(records
            .map(|Record { environment, groups, rows, .. }| Holding {
                trees: environment.trees,
                groups,
                rows,
            })
            .collect())
    }

    fn file(&self, folder: &str, key: Key, extension: &str) -> PathBuf {
        let name = key.to_string();
        self.root.join(folder).join(&name[..2]).join(name).with_extension(extension)
    }

    /// The log of the node's latest attempt. Its attachments lie beside it.
    pub(crate) fn log(&self, key: Key) -> PathBuf {
        self.file("logs", key, "log")
    }

    pub(crate) fn try_lock(&self, key: Key) -> Result<Option<Lock>> {
        files::try_lock(&self.file("locks", key, "lock"))
    }

    pub(crate) fn layers(&self) -> Layers {
        Layers::new(self.root.join("layers"), Some(self.root.join("blobs")))
    }

    /// A new empty folder on the store's file system.
    pub(crate) fn scratch(&self) -> Result<Scratch> {
        let mut area = self.area.lock().unwrap_or_else(PoisonError::into_inner);
        let area = match &*area {
            Some(area) => area,
            None => area.insert(
                Area::new(&self.root.join("tmp"))
                    .explain(format_args!("cannot use the store {}", self.path.display()))?,
            ),
        };
        area.scratch()
    }

    /// Removes what killed processes left behind.
    pub(crate) fn sweep(&self) {
        scratch::sweep(&self.root.join("tmp"));
    }

    /// The node's stored result if all of it is there, or else why it must run.
    pub(crate) fn look_up(&self, key: Key) -> Result<Record, String> {
        let record = self.record(key)?;
        record.export.as_ref().map_or(Ok(()), Export::check)?;
        Ok(record)
    }

    /// Like [`Store::look_up`], but the export does not matter.
    pub(crate) fn record(&self, key: Key) -> Result<Record, String> {
        let Ok(bytes) = std::fs::read(self.file("records", key, "json")) else {
            return Err(if self.log(key).exists() {
                "the last attempt did not finish"
            } else {
                "not built yet"
            }
            .into());
        };
        let mut record: Record = serde_json::from_slice(&bytes).map_err(|_| "its record is damaged")?;
        record.environment.trees.values_mut().try_for_each(|tree| self.locate(&mut tree.content))?;
        Ok(record)
    }

    pub(crate) fn publish(&self, record: &Record) -> Result<()> {
        let mut stored = record.clone();
        stored.environment.trees.values_mut().for_each(|tree| self.relativize(&mut tree.content));
        files::write(&self.file("records", record.key, "json"), serde_json::to_vec(&stored)?)
    }

    /// Forgets a result that is about to be replaced, with its log.
    pub(crate) fn retract(&self, key: Key) {
        let _ = std::fs::remove_file(self.file("records", key, "json"));
    }

    /// Content that is built once for `key`, by whoever asks first.
    pub(crate) fn shared(
        &self,
        key: Key,
        watch: &Watch,
        build: &mut dyn FnMut() -> Result<Content>,
    ) -> Result<Content> {
        let _lock = files::lock(&self.file("locks", key, "lock"), watch)?;
        let path = self.file("shared", key, "json");
        let stored = std::fs::read(&path).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        if let Some(mut content) = stored
            && self.locate(&mut content).is_ok()
        {
            return Ok(content);
        }
        let content = build()?;
        let mut stored = content.clone();
        self.relativize(&mut stored);
        files::write(&path, serde_json::to_vec(&stored)?)?;
        Ok(content)
    }

    /// Stored paths are relative, so that the store can move.
    fn relativize(&self, content: &mut Content) {
        if let Content::Layers { layers, .. } = content {
            for layer in layers {
                layer.dir = layer.dir.strip_prefix(&self.root).unwrap_or(&layer.dir).to_owned();
            }
        }
    }

    fn locate(&self, content: &mut Content) -> Result<(), String> {
        let present =
            |dir: &Path| if dir.is_dir() { Ok(()) } else { Err(format!("{} is gone", dir.display())) };
        match content {
            Content::Host(dir) => present(dir),
            Content::Layers { layers, .. } => layers.iter_mut().try_for_each(|layer| {
                layer.dir = self.root.join(&layer.dir);
                present(&layer.dir)
            }),
        }
    }
}
