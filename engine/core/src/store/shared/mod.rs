//! A cache that the stores of many machines share. It holds few and large objects, each a bundle:
//!
//! - `v1/results/`: a record, its logs, and its small layers;
//! - `v1/layers/`: each larger layer, by its name;
//! - `v1/claims/`: there while a machine builds that result.
//!
//! A result's address is made of the node's key and the executions that it consumed, so what is pulled always fits
//! what the store has already.

mod claim;
mod folder;
mod s3;

use std::collections::HashMap;
use std::fs::File;
use std::io::Seek;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use prebake_api::{CancelToken, Explain, Failure, Result, fail};
use prebake_util::files;
use serde::{Deserialize, Serialize};
use serde_json::json;

pub(crate) use self::claim::Claim;
use super::bundle::{Arrival, DAMAGED, Effort, Load};
use super::{Record, Store};
use crate::key::Key;
use crate::output::RowFile;

/// A layer of fewer bytes travels with its record.
const SMALL: u64 = 1 << 20;

/// Whole objects by name. No reader sees a part of one.
trait Objects: Send + Sync {
    fn has(&self, name: &str, cancel: &CancelToken) -> Result<bool>;

    /// Fills the empty file, unless there is no such object.
    fn get(&self, name: &str, to: &mut File, cancel: &CancelToken) -> Result<bool>;

    /// Without `replace` the first writer wins, and the others get `false`.
    fn put(&self, name: &str, content: &File, replace: bool, cancel: &CancelToken) -> Result<bool>;

    fn remove(&self, name: &str, cancel: &CancelToken) -> Result<()>;
}

pub struct SharedCache {
    location: String,
    objects: Arc<dyn Objects>,
    /// For the claims of others: what each last said, and since when.
    watched: Mutex<HashMap<Key, (String, Instant)>>,
}

/// Where a row's results can be pulled from.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Sharing {
    pub location: String,
    /// The address of each node.
    pub addresses: Vec<(Key, Key)>,
}

fn object(kind: &str, name: Key) -> String {
    format!("v1/{kind}/{}/{name}", &name.to_string()[..2])
}

impl SharedCache {
    /// A folder, or `s3://BUCKET/PREFIX`. It connects to nothing yet.
    pub fn at(location: &str) -> Result<Self> {
        let (location, objects): (_, Arc<dyn Objects>) = match location.split_once("://") {
            Some(("s3", rest)) => (location.to_owned(), Arc::new(s3::Bucket::new(rest)?)),
            Some((other, _)) => fail!("a shared cache is a folder or s3://BUCKET/PREFIX, and not {other}://"),
            None => {
                let dir = std::path::absolute(location).explain("the shared cache")?;
                (dir.to_string_lossy().into(), Arc::new(folder::Folder(dir)))
            }
        };
        Ok(Self { location, objects, watched: Mutex::default() })
    }

    pub fn location(&self) -> &str {
        &self.location
    }

    /// Writes and reads once, so that a wrong place or key is one clear refusal.
    pub fn check(&self, cancel: &CancelToken) -> Result<()> {
        let checked = self
            .claim(Key::unique(), cancel)
            .and_then(|claim| claim.map_or(Ok(()), |claim| claim.check(cancel)));
        checked.explain(format_args!("cannot use the shared cache {}", self.location))
    }

    /// `inputs` has the key and the execution of each.
    pub(crate) fn address(key: Key, inputs: impl Iterator<Item = (Key, Key)>) -> Key {
        Key::of(&json!([key, inputs.collect::<std::collections::BTreeMap<_, _>>()]))
    }

    /// Brings a result into the store, which must have its inputs. The node's lock must be held.
    pub(crate) fn pull(&self, address: Key, store: &Store, cancel: &CancelToken) -> Result<bool> {
        let pull = || {
            let Some(arrival) = self.fetch(&object("results", address), store, cancel)? else {
                return Ok(false);
            };
            for record in &arrival.records {
                for name in record.layers() {
                    if !store.layer(name).exists()
                        && self.fetch(&object("layers", name), store, cancel)?.is_none()
                    {
                        // Whoever builds it now can then put all of it back.
                        return self.objects.remove(&object("results", address), cancel).map(|()| false);
                    }
                }
                store.admit(
                    &Record { shared_with: Some(self.location.clone()), ..record.clone() },
                    &arrival,
                )?;
            }
            Ok(true)
        };
        pull().explain(format_args!("cannot pull from {}", self.location))
    }

    /// A damaged object is removed, and counts as none.
    fn fetch(&self, name: &str, store: &Store, cancel: &CancelToken) -> Result<Option<Arrival>> {
        let scratch = store.scratch()?;
        let mut file = tempfile::tempfile_in(&scratch.dir)?;
        if !self.objects.get(name, &mut file, cancel)? {
            return Ok(None);
        }
        match store.unpack(file, cancel) {
            Err(failure) if failure.message.starts_with(DAMAGED) => {
                self.objects.remove(name, cancel).map(|()| None)
            }
            arrival => arrival.map(Some).explain(name),
        }
    }

    /// Makes the cache and the store agree on a node that the store has a result for, and returns the one that
    /// counts. Without `replace` that is the cache's, if it has one. The node's lock must be held.
    pub(crate) fn agree(
        &self,
        record: Record,
        replace: bool,
        store: &Store,
        cancel: &CancelToken,
    ) -> Result<Record> {
        let address = Self::address(record.key, record.inputs.clone().into_iter());
        let is_there = || self.objects.has(&object("results", address), cancel).explain(&self.location);
        if record.shared_with.as_ref() == Some(&self.location) && is_there()? {
            return Ok(record);
        }
        // Another machine's record of an export tells of a file that has just been replaced.
        let replace = replace || record.export.is_some();
        let record = Record { shared_with: Some(self.location.clone()), ..record };
        for _ in 0..3 {
            if self.push(&record, address, replace, store, cancel)? {
                return store.publish(&record).map(|()| record);
            } else if self.pull(address, store, cancel)? {
                return store.record(record.key).map_err(Failure::new);
            }
        }
        fail!("{} keeps losing or damaging what is put there", self.location)
    }

    /// Tells whether it is this execution that was put there.
    fn push(
        &self,
        record: &Record,
        address: Key,
        replace: bool,
        store: &Store,
        cancel: &CancelToken,
    ) -> Result<bool> {
        let name = object("results", address);
        let put = |name: &str, load: &Load, replace| {
            let scratch = store.scratch()?;
            let mut file = tempfile::tempfile_in(&scratch.dir)?;
            store.pack(load, &mut file, Effort::Quick, cancel)?;
            file.rewind()?;
            self.objects.put(name, &file, replace, cancel)
        };
        let push = || {
            if !replace && self.objects.has(&name, cancel)? {
                return Ok(false);
            }
            let inputs: Vec<_> = record.inputs.keys().filter_map(|key| store.record(*key).ok()).collect();
            let (portable, layers) = store.portable(record, &inputs.iter().collect::<Vec<_>>())?;
            let mut load = Load { records: vec![portable], ..Load::default() };
            for layer in layers {
                let name = object("layers", layer.name);
                if layer.manifest.files().map(|(_, facts)| facts.size).sum::<u64>() < SMALL {
                    load.layers.push(layer);
                } else if !self.objects.has(&name, cancel)? {
                    put(&name, &Load { layers: vec![layer], ..Load::default() }, false)?;
                }
            }
            put(&name, &load, replace)
        };
        push().explain(format_args!("cannot push to {}", self.location))
    }
}

impl Store {
    /// Pulls what a row was built from and this store lacks, if its run had a shared cache. `moved` is where that is
    /// now. Returns how many results that was.
    ///
    /// Whatever opens a row calls this first, so this is also where the store learns of a copied or moved output folder.
    pub fn pull(&self, row: &RowFile, moved: Option<&str>, cancel: &CancelToken) -> Result<usize> {
        if self.exists() || row.sharing.is_some() {
            // A row must still open if the store's disk is full.
            let _ = self.register_output_dir(&row.output_dir);
        }
        let (Some(Sharing { location, addresses }), mut pulled) = (&row.sharing, 0) else { return Ok(0) };
        for step in row.steps(self).into_iter().filter(|step| !step.is_export) {
            let is_lacking = || {
                !self
                    .record(step.key)
                    .is_ok_and(|own| own.span.is_some_and(|span| span.began >= step.span.began))
            };
            let Some((_, address)) = addresses.iter().find(|(key, _)| *key == step.key && is_lacking())
            else {
                continue;
            };
            let cache = SharedCache::at(moved.unwrap_or(location))?;
            self.check_writable()?;
            self.lease(row.nodes.values().copied())?;
            let _lock = files::lock(&self.file("locks", step.key, "lock"), cancel)?;
            if is_lacking() && !cache.pull(*address, self, cancel)? {
                fail!(
                    "the shared cache {} lacks what {} gave `{}`",
                    cache.location,
                    step.name,
                    row.result.id
                );
            }
            pulled += 1;
        }
        Ok(pulled)
    }
}
