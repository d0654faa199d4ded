//! Reads and writes the records in the store, which is prebake's on-disk cache.
//!
//! A record is the saved result of one step, in a JSON file named by the step's cache key. It lists the step's trees:
//! the folders that sandboxes mount, such as a checkout. A tree is stored as a stack of immutable folders, called
//! layers.

use std::fmt;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use prebake_api::{CancelToken, Content, Result, Trees};
use prebake_util::files;

use super::{BASE_TREES_FOLDER, Record, Store, create_parent, read_json};
use crate::key::Key;

/// A record's modification time is the time of its last use. To save writes, it is updated at most this often.
const TOUCH_INTERVAL: Duration = Duration::from_secs(600);

/// A record, or else the reason for the cache miss, worded for the user.
type RecordLookup<T = Record> = Result<T, CacheMiss>;

/// The part of a step's record that is needed to report disk usage.
pub struct StoredNode {
    pub trees: Trees,
    /// The result was built for dataset rows in these groups. A row's group may be its repository, for example.
    pub groups: Vec<String>,
    /// The number of dataset rows that use this result as their final environment.
    pub row_count: usize,
}

/// Protects a record and its layers from garbage collection until the guard is dropped. The guard is a shared `flock`
/// on the record's file, so it works in a read-only store.
pub(crate) struct RecordGuard {
    _locked_file: File,
}

/// Why no stored result can be used for a step.
#[derive(Clone, Debug)]
pub(crate) enum CacheMiss {
    /// The store has neither a result nor a log of the step.
    NeverBuilt,
    /// Any other reason, in words for the user.
    Other(String),
}

impl<T: Into<String>> From<T> for CacheMiss {
    fn from(reason: T) -> Self {
        Self::Other(reason.into())
    }
}

impl fmt::Display for CacheMiss {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NeverBuilt => formatter.write_str("not built yet"),
            Self::Other(reason) => formatter.write_str(reason),
        }
    }
}

impl Store {
    fn record_path(&self, key: Key) -> PathBuf {
        self.keyed_path("records", key, "json")
    }

    pub(crate) fn has_record(&self, key: Key) -> bool {
        self.record_path(key).exists()
    }

    /// Reads a record exactly as it is saved. Its layers have relative paths, and may be missing.
    pub(crate) fn read_record_as_saved(&self, key: Key) -> RecordLookup {
        Ok(Record::parse(&std::fs::read(self.record_path(key)).map_err(|_| self.why_missing(key))?)?)
    }

    /// Reads a record for use: its layers have absolute paths, and they all exist.
    pub(crate) fn load_record(&self, key: Key) -> RecordLookup {
        Ok(self.with_absolute_paths(self.read_record_as_saved(key)?)?)
    }

    /// Like [`Store::load_record`], but also checks that the step's export, if any, is unchanged. An export is a file
    /// that the step wrote outside the store. A step counts as cached if this call succeeds.
    pub(crate) fn load_record_and_check_export(&self, key: Key) -> RecordLookup {
        let record = self.load_record(key)?;
        if let Some(export) = &record.export {
            export.check_unchanged()?;
        }
        Ok(record)
    }

    /// Like [`Store::load_record`], but also protects the record's layers for as long as the guard lives.
    pub(crate) fn load_record_with_guard(&self, key: Key) -> RecordLookup<(Record, RecordGuard)> {
        loop {
            let mut file = match File::open(self.record_path(key)) {
                Ok(file) => file,
                Err(error) if error.kind() == ErrorKind::NotFound => return Err(self.why_missing(key)),
                Err(error) => return Err(error.to_string().into()),
            };
            // A failure to lock is harmless: on a file system without locks, the garbage collector cannot run.
            let _ = file.lock_shared();
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes).map_err(|error| error.to_string())?;
            // The file may have been deleted between opening and locking it. In that case, look again.
            if file.metadata().map_err(|error| error.to_string())?.nlink() > 0 {
                let record = self.with_absolute_paths(Record::parse(&bytes)?)?;
                return Ok((record, RecordGuard { _locked_file: file }));
            }
        }
    }

    /// Returns why `key` has no record. A log without a record means that the step was attempted and did not succeed.
    fn why_missing(&self, key: Key) -> CacheMiss {
        if self.log_path(key).exists() {
            "the last attempt did not finish".into()
        } else {
            CacheMiss::NeverBuilt
        }
    }

    /// Returns a [`StoredNode`] for each readable record whose layers all exist.
    pub fn stored_nodes(&self) -> Result<Vec<StoredNode>> {
        let mut nodes = Vec::new();
        for (key, _) in self.list_files_with_keys("records")? {
            if let Ok(Record { environment, groups, row_count, .. }) = self.load_record(key) {
                nodes.push(StoredNode { trees: environment.trees, groups, row_count });
            }
        }
        Ok(nodes)
    }

    /// Marks a record as recently used, for the garbage collector. In a read-only store, nothing happens.
    pub(crate) fn touch_record(&self, key: Key) {
        let path = self.record_path(key);
        let Ok(last_used) = path.metadata().and_then(|meta| meta.modified()) else { return };
        if last_used.elapsed().unwrap_or_default() > TOUCH_INTERVAL {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let _ = files::set_mtime(&path, now.as_secs() as i64);
        }
    }

    /// Makes `record` the current result for its key.
    pub(crate) fn save_record(&self, record: &Record) -> Result<()> {
        let _gc_blocked = self.block_gc()?;
        self.move_to_retired(record.key)?;
        files::write(&self.record_path(record.key), serde_json::to_vec(&self.with_relative_paths(record))?)
    }

    /// Takes the current result for `key` out of use, if there is one.
    pub(crate) fn invalidate_record(&self, key: Key) -> Result<()> {
        let _gc_blocked = self.block_gc()?;
        self.move_to_retired(key)
    }

    /// Moves the record's file to the store's folder `retired`, where lookups do not find it. The file is not deleted,
    /// because a sandbox may hold a [`RecordGuard`] on it.
    fn move_to_retired(&self, key: Key) -> Result<()> {
        let path = self.record_path(key);
        if path.exists() {
            let retired = self.keyed_path("retired", key, &format!("{}.json", Key::unique()));
            create_parent(&retired)?;
            fs_err::rename(path, retired)?;
        }
        Ok(())
    }

    /// Returns the base tree for `key`, and calls `build` if the store has none yet. A base tree is a stack of layers
    /// that several steps use as a starting point, such as an older checkout of a repository. If several callers ask at
    /// the same time, only one builds the tree, and the others wait for it.
    pub(crate) fn base_tree(
        &self,
        key: Key,
        cancel: &CancelToken,
        build: &mut dyn FnMut() -> Result<Content>,
    ) -> Result<Content> {
        // The lease keeps the garbage collector from removing the tree until this process ends.
        self.lease([key].into_iter())?;
        let _lock = self.lock_key(key, cancel)?;
        let path = self.keyed_path(BASE_TREES_FOLDER, key, "json");
        if let Ok(Some(mut content)) = read_json(&path)
            && self.prepare_loaded_trees(&mut content).is_ok()
        {
            return Ok(content);
        }
        let content = build()?;
        let mut relative = content.clone();
        self.make_paths_relative(&mut relative);
        files::write(&path, serde_json::to_vec(&relative)?)?;
        Ok(content)
    }
}
