//! Chooses the records (saved step results) and layers (folders of files) that the garbage collector keeps, and adds up
//! their size. Keeping a record also keeps the records that it was built on, and every layer that any of these records
//! uses.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::SystemTime;

use prebake_api::Result;

use super::GcPolicy;
use crate::key::Key;
use crate::store::manifest::ManifestEntry;
use crate::store::{Record, Store, read_json};

/// The unit of `st_blocks`.
const STAT_BLOCK_BYTES: u64 = 512;

/// A candidate for garbage collection: a group of files that are kept or removed together.
pub(super) struct Candidate {
    key: Key,
    pub kind: CandidateKind,
    /// The record's file comes first, if there is a record. The step's log and the files saved beside the log follow.
    pub files: Vec<PathBuf>,
    last_used: SystemTime,
    /// The cache keys of the records that this one was built on.
    inputs: Vec<Key>,
    layers: Vec<Key>,
    pub is_kept: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum CandidateKind {
    /// The current record for a cache key, with its logs.
    Current,
    /// An old record that was moved aside when its step ran again. It is needed only while a sandbox has it open.
    Retired,
    /// The logs of a step that ran but saved no record.
    LogsOnly,
}

impl Candidate {
    fn read(key: Key, kind: CandidateKind, files: Vec<PathBuf>) -> Result<Self> {
        let record: Option<Record> =
            if kind == CandidateKind::LogsOnly { None } else { read_json(&files[0])? };
        Ok(Self {
            key,
            kind,
            last_used: files[0].metadata().and_then(|meta| meta.modified()).unwrap_or(SystemTime::UNIX_EPOCH),
            files,
            inputs: record.iter().flat_map(|record| record.inputs.keys().copied()).collect(),
            layers: record.iter().flat_map(Record::layer_names).collect(),
            is_kept: false,
        })
    }

    /// Locks the record exclusively, so that no sandbox can open it. Returns `None` if a sandbox has it open.
    pub fn try_lock(&self) -> Option<File> {
        // On NFS, an exclusive lock needs a file that is open for writing.
        let path = &self.files[0];
        let file = File::options().write(true).open(path).or_else(|_| File::open(path)).ok()?;
        file.try_lock().ok()?;
        Some(file)
    }
}

/// Lists all candidates, and tracks which candidates and layers are kept so far.
pub(super) struct KeepSet<'a> {
    store: &'a Store,
    /// The most recently used candidate comes first.
    pub candidates: Vec<Candidate>,
    /// The index in `candidates` of the current record for each cache key.
    current_by_key: HashMap<Key, usize>,
    /// The names of the layers that are kept.
    pub layers: HashSet<Key>,
    /// The hashes of the files that are counted in `bytes`. A file that several layers have is counted once.
    counted_files: HashSet<Key>,
    /// An estimate of the disk space of all that is kept.
    pub bytes: u64,
}

impl<'a> KeepSet<'a> {
    /// Reads the store's candidates. None of them is kept yet.
    pub fn new(store: &'a Store) -> Result<Self> {
        let mut logs = HashMap::<Key, Vec<PathBuf>>::new();
        for (key, path) in store.list_files_with_keys("logs")? {
            logs.entry(key).or_default().push(path);
        }
        let mut candidates = Vec::new();
        for (key, path) in store.list_files_with_keys("records")? {
            let files = [vec![path], logs.remove(&key).unwrap_or_default()].concat();
            candidates.push(Candidate::read(key, CandidateKind::Current, files)?);
        }
        for (key, path) in store.list_files_with_keys("retired")? {
            candidates.push(Candidate::read(key, CandidateKind::Retired, vec![path])?);
        }
        for (key, files) in logs {
            candidates.push(Candidate::read(key, CandidateKind::LogsOnly, files)?);
        }
        candidates.sort_by_key(|candidate| (Reverse(candidate.last_used), candidate.key));
        let current =
            candidates.iter().enumerate().filter(|(_, candidate)| candidate.kind == CandidateKind::Current);
        let current_by_key = current.map(|(index, candidate)| (candidate.key, index)).collect();
        Ok(Self {
            store,
            candidates,
            current_by_key,
            layers: HashSet::new(),
            counted_files: HashSet::new(),
            bytes: 0,
        })
    }

    /// Keeps the candidates that a sandbox has open, and the candidates whose keys are in `leased`. A running process
    /// leases a key to protect it from garbage collection. Returns the number of open or leased candidates.
    pub fn keep_in_use(&mut self, leased: &HashSet<Key>) -> usize {
        let mut count = 0;
        for index in 0..self.candidates.len() {
            let candidate = &self.candidates[index];
            let is_leased = leased.contains(&candidate.key) && candidate.kind != CandidateKind::Retired;
            if is_leased || candidate.try_lock().is_none() {
                self.keep(index);
                count += 1;
            }
        }
        count
    }

    /// Keeps the current records and the logs of these cache keys. Returns the number of such records.
    pub fn keep_keys(&mut self, keys: &HashSet<Key>) -> usize {
        let mut count = 0;
        for index in 0..self.candidates.len() {
            let Candidate { key, kind, .. } = self.candidates[index];
            if keys.contains(&key) && kind != CandidateKind::Retired {
                self.keep(index);
                count += usize::from(kind == CandidateKind::Current);
            }
        }
        count
    }

    /// Keeps the candidates whose cache keys `policy` lists, and then the most recently used candidates that fit the
    /// policy's limits on age and size.
    pub fn keep_by_policy(&mut self, policy: &GcPolicy) {
        if let Some(keys) = &policy.keep {
            self.keep_keys(keys);
            if policy.max_age.is_none() && policy.max_bytes.is_none() {
                return;
            }
        }
        for index in 0..self.candidates.len() {
            let Candidate { kind, last_used, .. } = self.candidates[index];
            if kind == CandidateKind::Retired {
                continue;
            }
            let age = last_used.elapsed().unwrap_or_default();
            let is_too_old = policy.max_age.is_some_and(|max_age| age > max_age);
            if is_too_old || !self.keep_if_it_fits(index, policy.max_bytes.unwrap_or(u64::MAX)) {
                break;
            }
        }
    }

    /// Keeps a candidate and everything that it was built on.
    pub fn keep(&mut self, index: usize) {
        self.keep_if_it_fits(index, u64::MAX);
    }

    /// Like [`KeepSet::keep`], but changes nothing and returns `false` if that would take the total above `max_bytes`.
    fn keep_if_it_fits(&mut self, index: usize, max_bytes: u64) -> bool {
        let bytes_before = self.bytes;
        let mut added_candidates = Vec::new();
        let mut added_hashes = Vec::new();
        let mut pending = vec![index];
        while let Some(index) = pending.pop() {
            let candidate = &mut self.candidates[index];
            if candidate.is_kept {
                continue;
            }
            candidate.is_kept = true;
            added_candidates.push(index);
            self.bytes += disk_usage(&candidate.files);
            pending.extend(candidate.inputs.iter().filter_map(|key| self.current_by_key.get(key)));
            for layer in candidate.layers.clone() {
                added_hashes.extend(self.add_layer(layer));
            }
        }
        if self.bytes <= max_bytes || added_candidates.is_empty() {
            return true;
        }
        for index in added_candidates {
            self.candidates[index].is_kept = false;
        }
        for hash in &added_hashes {
            self.layers.remove(hash);
            self.counted_files.remove(hash);
        }
        self.bytes = bytes_before;
        false
    }

    /// Keeps a layer and counts its size. Returns the hashes that this call added to `layers` and `counted_files`, so
    /// that the caller can remove them again.
    pub fn add_layer(&mut self, layer: Key) -> Vec<Key> {
        if !self.layers.insert(layer) {
            return Vec::new();
        }
        let mut added_hashes = vec![layer];
        let dir = self.store.layer_dir(layer);
        self.bytes += disk_usage(&[dir.join("manifest"), dir.join("files"), dir]);
        for (path, entry) in self.store.read_manifest(layer).unwrap_or_default().entries {
            if let ManifestEntry::File(info) = &entry {
                let hash = Key::from_hash(info.blob_hash(&path));
                if !self.counted_files.insert(hash) {
                    continue;
                }
                added_hashes.push(hash);
            }
            self.bytes += entry.disk_bytes();
        }
        added_hashes
    }
}

/// Returns the bytes that these paths take on the disk, not counting the content of folders.
pub(super) fn disk_usage(paths: &[PathBuf]) -> u64 {
    paths.iter().filter_map(|path| path.metadata().ok()).map(|meta| meta.blocks() * STAT_BLOCK_BYTES).sum()
}
