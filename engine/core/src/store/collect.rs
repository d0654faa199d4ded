//! Collecting garbage. Records are chosen, and a layer stays as long as a record that stays names it.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fs::{File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use prebake_api::{CancelToken, Result};
use prebake_util::files;

use super::manifest::Item;
use super::{Record, Store, layers_in, listed, scratch};
use crate::key::Key;

/// With no limit and no `keep`, all results stay, and only what none of them needs goes.
#[derive(Default)]
pub struct GcPolicy {
    /// Results that have not been used for this long go.
    pub max_age: Option<Duration>,
    /// The results that were used longest ago go, until the rest fit.
    pub max_bytes: Option<u64>,
    /// These nodes stay in any case. Without the other two, only they do.
    pub keep: Option<HashSet<Key>>,
    /// What the registered output folders use may go too.
    pub ignore_outputs: bool,
    pub dry_run: bool,
}

#[derive(Default)]
pub struct GcReport {
    pub results: usize,
    pub layers: usize,
    pub bytes: u64,
    pub results_kept: usize,
    pub bytes_kept: u64,
    /// Of the results that are kept, those that a run or a sandbox is using.
    pub in_use: usize,
    /// Of the results that are kept, those that the rows of a registered output folder use.
    pub for_outputs: usize,
}

/// A record, or the logs of an attempt that left none.
struct Candidate {
    key: Key,
    /// The record first.
    files: Vec<PathBuf>,
    used: SystemTime,
    inputs: Vec<Key>,
    layers: Vec<Key>,
    /// It is the node's present result.
    is_current: bool,
    is_kept: bool,
}

/// What stays so far.
struct Tally<'a> {
    store: &'a Store,
    candidates: Vec<Candidate>,
    /// The current ones.
    by_key: HashMap<Key, usize>,
    layers: HashSet<Key>,
    blobs: HashSet<Key>,
    bytes: u64,
}

impl Store {
    pub fn collect(&self, policy: &GcPolicy, cancel: &CancelToken) -> Result<GcReport> {
        if !policy.dry_run {
            self.check_writable()?;
            self.sweep();
        }
        let trash = (!policy.dry_run).then(|| self.scratch()).transpose()?;
        let gate = trash.as_ref().map(|_| files::lock(&self.gate(), cancel)).transpose()?;
        let leased = scratch::leases(&self.root.join("tmp"))?;
        let shared: Vec<_> =
            self.files_in("shared").map(|(key, path)| (key, shared_layers(&path), path)).collect();

        let mut tally = Tally::new(self);
        let in_use = tally.keep_what_is_in_use(&leased);
        let leased_content =
            shared.iter().filter(|(key, ..)| leased.contains(key)).flat_map(|(_, layers, _)| layers);
        leased_content.chain(&leased).for_each(|name| tally.add_layer(*name, &mut Vec::new()));
        // The folders are read after the leases. A run that ends in between has written its rows by then.
        let for_outputs =
            if policy.ignore_outputs { 0 } else { tally.keep_nodes(&self.nodes_of_output_dirs()?) };
        tally.keep_by(policy);
        cancel.check()?;

        let mut collected = GcReport { in_use, for_outputs, ..GcReport::default() };
        for at in 0..tally.candidates.len() {
            let Candidate { files, is_current, is_kept, .. } = &tally.candidates[at];
            let Some(_seized) = (!is_kept).then(|| seize(&files[0])).flatten() else {
                tally.keep(at, u64::MAX);
                continue;
            };
            collected.results += usize::from(*is_current);
            collected.bytes += bytes_of(files);
            files.iter().filter(|_| gate.is_some()).try_for_each(fs_err::remove_file)?;
        }
        collected.results_kept = tally.candidates.iter().filter(|it| it.is_kept && it.is_current).count();
        collected.bytes_kept = tally.bytes;

        let stays = tally.layers.clone();
        let dead: Vec<_> = self.layer_names().into_iter().filter(|name| !stays.contains(name)).collect();
        dead.iter().for_each(|name| tally.add_layer(*name, &mut Vec::new()));
        collected.layers = dead.len();
        collected.bytes += tally.bytes - collected.bytes_kept;
        let Some(trash) = trash else { return Ok(collected) };

        let lost = shared.iter().filter(|(key, layers, _)| {
            !leased.contains(key) && !layers.iter().all(|name| stays.contains(name))
        });
        let idle_locks = self.files_in("locks").filter(|(key, _)| !leased.contains(key));
        lost.map(|(.., path)| path.clone())
            .chain(idle_locks.map(|(_, path)| path))
            .try_for_each(fs_err::remove_file)?;
        let damaged =
            self.files_in("damaged").filter(|(name, _)| collected.in_use == 0 || !stays.contains(name));
        for (number, dir) in
            dead.iter().map(|name| self.layer(*name)).chain(damaged.map(|(_, dir)| dir)).enumerate()
        {
            fs_err::rename(dir, trash.dir.join(number.to_string()))?;
        }
        drop((gate, trash));
        self.remove_strays(cancel)?;
        Ok(collected)
    }

    /// Blobs that no layer has, and files that a killed writer began. Neither needs the gate.
    fn remove_strays(&self, cancel: &CancelToken) -> Result<()> {
        for folder in listed(&self.root.join("blobs")) {
            cancel.check()?;
            let alone = listed(&folder).filter(|blob| blob.metadata().is_ok_and(|meta| meta.nlink() == 1));
            alone.for_each(|blob| _ = std::fs::remove_file(blob));
        }
        let folders =
            ["records", "logs", "shared"].into_iter().flat_map(|name| listed(&self.root.join(name)));
        folders.chain([self.root.clone()]).for_each(|folder| files::remove_parts(&folder));
        Ok(())
    }
}

fn shared_layers(path: &Path) -> Vec<Key> {
    let content = std::fs::read(path).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    content.iter().flat_map(layers_in).collect()
}

fn bytes_of(files: &[PathBuf]) -> u64 {
    files.iter().filter_map(|file| Some(file.metadata().ok()?.blocks() * 512)).sum()
}

/// Keeps new holders of a record out, unless it has one.
fn seize(record: &Path) -> Option<File> {
    let file = File::options().write(true).open(record).or_else(|_| File::open(record)).ok()?;
    file.try_lock().map(|()| file).map_err(|_: TryLockError| ()).ok()
}

impl<'a> Tally<'a> {
    /// The candidates are in the order of their last use, the latest first.
    fn new(store: &'a Store) -> Self {
        let mut logs = HashMap::<Key, Vec<PathBuf>>::new();
        store.files_in("logs").for_each(|(key, path)| logs.entry(key).or_default().push(path));
        let candidate = |key, files: Vec<PathBuf>, record: Option<Record>, is_current| Candidate {
            key,
            used: files[0].metadata().and_then(|meta| meta.modified()).unwrap_or(SystemTime::UNIX_EPOCH),
            files,
            inputs: record.iter().flat_map(|record| record.inputs.keys().copied()).collect(),
            layers: record.iter().flat_map(Record::layers).collect(),
            is_current,
            is_kept: false,
        };
        let read = |path: &Path| Record::read(&std::fs::read(path).ok()?).ok();
        let mut candidates = Vec::new();
        for (key, path) in store.files_in("records") {
            let record = read(&path);
            candidates.push(candidate(
                key,
                [vec![path], logs.remove(&key).unwrap_or_default()].concat(),
                record,
                true,
            ));
        }
        candidates.extend(
            store
                .files_in("retired")
                .map(|(key, path)| candidate(key, vec![path.clone()], read(&path), false)),
        );
        candidates.extend(logs.into_iter().map(|(key, files)| candidate(key, files, None, false)));
        candidates.sort_by_key(|candidate| (Reverse(candidate.used), candidate.key));
        let current = candidates.iter().zip(0..).filter(|(candidate, _)| candidate.is_current);
        let by_key = current.map(|(candidate, at)| (candidate.key, at)).collect();
        Self { store, candidates, by_key, layers: HashSet::new(), blobs: HashSet::new(), bytes: 0 }
    }

    fn is_retired(&self, at: usize) -> bool {
        self.candidates[at].files[0].starts_with(self.store.root.join("retired"))
    }

    /// Returns how many results that is.
    fn keep_what_is_in_use(&mut self, leased: &HashSet<Key>) -> usize {
        let all = || 0..self.candidates.len();
        let held: HashSet<_> = all().filter(|&at| seize(&self.candidates[at].files[0]).is_none()).collect();
        let is_used = |&at: &usize| {
            let Candidate { key, inputs, layers, .. } = &self.candidates[at];
            // Such as a held environment's tests, by which its sandbox is yet to be graded.
            let judges = |input| {
                self.by_key
                    .get(input)
                    .is_some_and(|at| held.contains(at) && self.candidates[*at].layers == *layers)
            };
            held.contains(&at) || (leased.contains(key) && !self.is_retired(at)) || inputs.iter().any(judges)
        };
        let used: Vec<_> = all().filter(is_used).collect();
        used.iter().for_each(|&at| _ = self.keep(at, u64::MAX));
        used.len()
    }

    /// Keeps the results and the logs of these nodes. Returns how many results that is.
    fn keep_nodes(&mut self, nodes: &HashSet<Key>) -> usize {
        let mut results = 0;
        for at in 0..self.candidates.len() {
            if nodes.contains(&self.candidates[at].key) && !self.is_retired(at) {
                self.keep(at, u64::MAX);
                results += usize::from(self.candidates[at].is_current);
            }
        }
        results
    }

    fn keep_by(&mut self, GcPolicy { max_age, max_bytes, keep, .. }: &GcPolicy) {
        let live: Vec<_> = (0..self.candidates.len()).filter(|&at| !self.is_retired(at)).collect();
        if let Some(nodes) = keep {
            self.keep_nodes(nodes);
        }
        if keep.is_some() && max_age.is_none() && max_bytes.is_none() {
            return;
        }
        for at in live {
            let age = self.candidates[at].used.elapsed().unwrap_or_default();
            if max_age.is_some_and(|most| age > most) || !self.keep(at, max_bytes.unwrap_or(u64::MAX)) {
                break;
            }
        }
    }

    /// Keeps a candidate and all that it was built from, unless the whole would then exceed `most` bytes.
    fn keep(&mut self, at: usize, most: u64) -> bool {
        let (before, mut open, mut kept, mut names) = (self.bytes, vec![at], Vec::new(), Vec::new());
        while let Some(at) = open.pop() {
            if !std::mem::replace(&mut self.candidates[at].is_kept, true) {
                let Candidate { files, inputs, layers, .. } = &self.candidates[at];
                kept.push(at);
                self.bytes += bytes_of(files);
                open.extend(inputs.iter().filter_map(|key| self.by_key.get(key)));
                layers.clone().into_iter().for_each(|name| self.add_layer(name, &mut names));
            }
        }
        if self.bytes > most && !kept.is_empty() {
            kept.into_iter().for_each(|at| self.candidates[at].is_kept = false);
            names.iter().for_each(|name| _ = self.layers.remove(name) || self.blobs.remove(name));
            self.bytes = before;
            return false;
        }
        true
    }

    /// `added` gets the names of the layer and the blobs that are new to the tally.
    fn add_layer(&mut self, name: Key, added: &mut Vec<Key>) {
        if !self.layers.insert(name) {
            return;
        }
        added.push(name);
        let dir = self.store.layer(name);
        self.bytes += bytes_of(&[dir.join("manifest"), dir.join("files"), dir]);
        for (path, item) in self.store.manifest(name).unwrap_or_default().0 {
            let blob = if let Item::File(facts) = &item {
                Some(Key::from_hash(facts.identity(&path)))
            } else {
                None
            };
            if blob.is_none_or(|blob| self.blobs.insert(blob)) {
                added.extend(blob);
                self.bytes += item.bytes();
            }
        }
    }
}
