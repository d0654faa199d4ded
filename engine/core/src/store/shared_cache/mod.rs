//! The shared cache: a folder or an S3 bucket through which the stores of many machines exchange step results.
//!
//! It holds few, large objects:
//!
//! - `v1/results/`: a bundle for each result, with its record, its logs and its small layers;
//! - `v1/layers/`: a bundle for each larger layer;
//! - `v1/claims/`: a lock for each result that a machine is building.
//!
//! A result's *address* is a hash of the step's cache key and of the exact executions of its inputs. A downloaded result
//! therefore always fits the inputs that the local store has. The first upload to an address wins.

mod build_lock;
mod folder;
mod s3;

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::Seek;
use std::sync::{Arc, Mutex};

use prebake_api::{CancelToken, Explain, Failure, Problem, Result, fail};
use serde_json::json;

pub(crate) use self::build_lock::BuildLock;
use self::build_lock::Heartbeat;
use super::bundle::{BundleContents, Compression, UnpackedBundle};
use super::{Record, Store};
use crate::key::Key;

/// A layer of at least this size is an object of its own, so that several results can refer to it.
const SEPARATE_LAYER_BYTES: u64 = 1 << 20;

/// How often to try to upload or download a result whose object keeps turning out to be missing or damaged.
const MAX_SYNC_ATTEMPTS: usize = 3;

/// Storage for named objects. A write is atomic: no reader sees a partial object.
trait ObjectStorage: Send + Sync {
    fn exists(&self, name: &str, cancel: &CancelToken) -> Result<bool>;

    /// Downloads an object into the empty file `target`. Returns `false` if there is no such object.
    fn get(&self, name: &str, target: &mut File, cancel: &CancelToken) -> Result<bool>;

    /// Uploads an object. Returns `false` if an existing object was kept instead.
    fn put(&self, name: &str, content: &File, if_exists: IfExists, cancel: &CancelToken) -> Result<bool>;

    /// Removes an object, if it exists.
    fn remove(&self, name: &str, cancel: &CancelToken) -> Result<()>;
}

/// What an upload does if the shared cache has an object of that name already.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum IfExists {
    Keep,
    Replace,
}

pub struct SharedCache {
    /// An absolute path, or an `s3://` URL.
    location: String,
    storage: Arc<dyn ObjectStorage>,
    /// The last heartbeat seen of each lock that another machine holds, by the address of the locked result.
    heartbeats: Mutex<HashMap<Key, Heartbeat>>,
}

fn object_name(folder: &str, key: Key) -> String {
    format!("v1/{folder}/{}/{key}", &key.to_string()[..2])
}

impl SharedCache {
    /// Takes a folder or `s3://BUCKET/PREFIX`. No connection is made yet.
    pub fn at(location: &str) -> Result<Self> {
        let (location, storage): (_, Arc<dyn ObjectStorage>) = match location.split_once("://") {
            Some(("s3", rest)) => (location.to_owned(), Arc::new(s3::S3Storage::new(rest)?)),
            Some((other, _)) => fail!("a shared cache is a folder or s3://BUCKET/PREFIX, and not {other}://"),
            None => {
                let root = std::path::absolute(location).explain("the shared cache")?;
                (root.to_string_lossy().into(), Arc::new(folder::FolderStorage { root }))
            }
        };
        Ok(Self { location, storage, heartbeats: Mutex::default() })
    }

    pub fn location(&self) -> &str {
        &self.location
    }

    /// Tests the storage before a run, so that a wrong location or wrong credentials give one clear error.
    pub fn check(&self, cancel: &CancelToken) -> Result<()> {
        self.check_locking(cancel).explain(format_args!("cannot use the shared cache {}", self.location))
    }

    /// Returns the address of the result for `key`. `inputs` maps each input's cache key to the id of its execution.
    pub(crate) fn address(key: Key, inputs: &BTreeMap<Key, Key>) -> Key {
        Key::of(&json!([key, inputs]))
    }

    /// Downloads a result into `store`. Returns `false` if the cache does not have it. The store must have the result's
    /// inputs, and the caller must hold the lock of its cache key.
    pub(crate) fn pull(&self, address: Key, store: &Store, cancel: &CancelToken) -> Result<bool> {
        self.download_result(address, store, cancel)
            .explain(format_args!("cannot pull from {}", self.location))
    }

    fn download_result(&self, address: Key, store: &Store, cancel: &CancelToken) -> Result<bool> {
        let name = object_name("results", address);
        let Some(bundle) = self.download_bundle(&name, store, cancel)? else { return Ok(false) };
        for record in &bundle.records {
            for layer in record.layer_names().filter(|layer| !store.layer_dir(*layer).exists()) {
                if self.download_bundle(&object_name("layers", layer), store, cancel)?.is_none() {
                    // The result is useless without its layer. Removing it lets the next build upload both again.
                    self.storage.remove(&name, cancel)?;
                    return Ok(false);
                }
            }
            store.import_record(
                Record { shared_cache: Some(self.location.clone()), ..record.clone() },
                &bundle,
            )?;
        }
        Ok(true)
    }

    /// Returns `None` if there is no such object. A damaged object is removed from the cache, and counts as missing.
    fn download_bundle(
        &self,
        name: &str,
        store: &Store,
        cancel: &CancelToken,
    ) -> Result<Option<UnpackedBundle>> {
        let scratch = store.scratch_dir()?;
        let mut file = tempfile::tempfile_in(&scratch.path)?;
        if !self.storage.get(name, &mut file, cancel)? {
            return Ok(None);
        }
        match store.unpack_bundle(file, cancel) {
            Err(failure) if failure.problem == Some(Problem::DamagedData) => {
                self.storage.remove(name, cancel)?;
                Ok(None)
            }
            result => result.map(Some).explain(name),
        }
    }

    /// Makes the cache and `store` hold the same execution of a step, and returns that execution's record. Either the
    /// local `record` is uploaded, or the cache keeps its own, which then replaces the local one. The caller must hold
    /// the lock of the record's cache key.
    pub(crate) fn sync(
        &self,
        record: Record,
        if_exists: IfExists,
        store: &Store,
        cancel: &CancelToken,
    ) -> Result<Record> {
        let address = Self::address(record.key, &record.inputs);
        let name = object_name("results", address);
        if record.shared_cache.as_ref() == Some(&self.location)
            && self.storage.exists(&name, cancel).explain(&self.location)?
        {
            return Ok(record);
        }
        // If the step exports a file, another machine's record describes the file that this step has just replaced.
        let if_exists = if record.export.is_some() { IfExists::Replace } else { if_exists };
        let record = Record { shared_cache: Some(self.location.clone()), ..record };
        for _ in 0..MAX_SYNC_ATTEMPTS {
            let uploaded = self.upload_result(&name, &record, if_exists, store, cancel);
            if uploaded.explain(format_args!("cannot push to {}", self.location))? {
                store.save_record(&record)?;
                return Ok(record);
            }
            if self.pull(address, store, cancel)? {
                return store.load_record(record.key).map_err(Failure::new);
            }
        }
        fail!("{} keeps losing or damaging what is put there", self.location)
    }

    /// Returns `false` if the cache kept the result that it had.
    fn upload_result(
        &self,
        name: &str,
        record: &Record,
        if_exists: IfExists,
        store: &Store,
        cancel: &CancelToken,
    ) -> Result<bool> {
        if if_exists == IfExists::Keep && self.storage.exists(name, cancel)? {
            return Ok(false);
        }
        let upload_bundle = |name: &str, contents: &BundleContents, if_exists| {
            let scratch = store.scratch_dir()?;
            let mut file = tempfile::tempfile_in(&scratch.path)?;
            store.write_bundle(contents, &mut file, Compression::Fast, cancel)?;
            file.rewind()?;
            self.storage.put(name, &file, if_exists, cancel)
        };
        let inputs: Vec<_> = record.inputs.keys().filter_map(|key| store.load_record(*key).ok()).collect();
        let (portable, layers) = store.make_portable(record, &Vec::from_iter(&inputs))?;
        let mut contents = BundleContents { records: vec![portable], ..BundleContents::default() };
        for layer in layers {
            let layer_object = object_name("layers", layer.name);
            if layer.file_bytes() < SEPARATE_LAYER_BYTES {
                contents.layers.push(layer);
            } else if !self.storage.exists(&layer_object, cancel)? {
                let layer_only = BundleContents { layers: vec![layer], ..BundleContents::default() };
                upload_bundle(&layer_object, &layer_only, IfExists::Keep)?;
            }
        }
        upload_bundle(name, &contents, if_exists)
    }
}
