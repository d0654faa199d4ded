//! Uploads step results from the store (this machine's cache) to the cache that several machines share, and downloads
//! results from there.
//!
//! Each object in the shared cache is a bundle: a compressed archive of records and layers. A record describes one
//! execution of a step, and a layer is a folder of files that the step produced. A result's *address* in the shared
//! cache is a hash of the step's cache key and of its inputs.

use std::io::Seek;

use prebake_api::{CancelToken, Explain, Failure, Problem, Result, fail};

use super::{IfExists, ObjectStorage, SharedCache, object_name};
use crate::key::Key;
use crate::store::bundle::{BundleContents, Compression, UnpackedBundle};
use crate::store::{Record, Store};

/// A layer of at least this size is uploaded as a separate object, so that several results can refer to one copy.
const SEPARATE_LAYER_BYTES: u64 = 1 << 20;

/// The limit on attempts in [`Transfer::sync`]. An attempt fails if the object in the shared cache is missing or
/// damaged.
const MAX_SYNC_ATTEMPTS: usize = 3;

/// A shared cache paired with a local store. During an upload or a download, the caller must hold the store's lock for
/// the result's cache key.
pub(crate) struct Transfer<'a> {
    pub(super) storage: &'a dyn ObjectStorage,
    /// The shared cache's URL or path.
    pub(super) location: &'a str,
    pub(super) store: &'a Store,
    pub(super) cancel: &'a CancelToken,
}

impl Transfer<'_> {
    /// Downloads the result at `address` into the store, which must already have the results of the step's inputs.
    /// Returns `false` if the shared cache does not have the result.
    pub fn pull(&self, address: Key) -> Result<bool> {
        let name = object_name("results", address);
        self.download_result(&name).explain(format_args!("cannot pull from {}", self.location))
    }

    /// Makes the shared cache and the store hold the same execution of a step, and returns that execution's record.
    /// Normally this uploads `record`. But if the shared cache already has a record and `if_exists` is `Keep`, that
    /// record is downloaded and replaces the local one.
    pub fn sync(&self, mut record: Record, if_exists: IfExists) -> Result<Record> {
        let address = SharedCache::address(record.key, &record.inputs);
        let name = object_name("results", address);
        let was_synced = record.shared_cache.as_deref() == Some(self.location);
        if was_synced && self.storage.exists(&name, self.cancel).explain(self.location)? {
            return Ok(record);
        }
        // `record.export` is a file that the step has just written outside the store. A record from another machine
        // would describe an older version of that file, so the local record replaces the shared one.
        let if_exists = if record.export.is_some() { IfExists::Replace } else { if_exists };
        record.shared_cache = Some(self.location.to_owned());
        for _ in 0..MAX_SYNC_ATTEMPTS {
            let uploaded = self.upload_result(&name, &record, if_exists);
            if uploaded.explain(format_args!("cannot push to {}", self.location))? {
                self.store.save_record(&record)?;
                return Ok(record);
            }
            if self.pull(address)? {
                return self.store.load_record(record.key).map_err(|miss| Failure::new(miss.to_string()));
            }
        }
        fail!("{} keeps losing or damaging what is put there", self.location)
    }

    /// Downloads the result object `name` and its layers into the store. Returns `false` if the result or one of its
    /// layers is missing from the shared cache.
    fn download_result(&self, name: &str) -> Result<bool> {
        let Some(bundle) = self.download_bundle(name)? else { return Ok(false) };
        for record in &bundle.records {
            for layer in record.layer_names().filter(|layer| !self.store.layer_dir(*layer).exists()) {
                if self.download_bundle(&object_name("layers", layer))?.is_none() {
                    // The result is useless without its layer. Removing it lets the next build upload both again.
                    self.storage.remove(name, self.cancel)?;
                    return Ok(false);
                }
            }
            let record = Record { shared_cache: Some(self.location.to_owned()), ..record.clone() };
            self.store.import_record(record, &bundle)?;
        }
        Ok(true)
    }

    /// Downloads and unpacks the object `name`. Returns `None` if there is no such object. A damaged object is removed
    /// from the shared cache, and counts as missing.
    fn download_bundle(&self, name: &str) -> Result<Option<UnpackedBundle>> {
        let scratch = self.store.scratch_dir()?;
        let mut file = tempfile::tempfile_in(&scratch.path)?;
        if !self.storage.get(name, &mut file, self.cancel)? {
            return Ok(None);
        }
        match self.store.unpack_bundle(file, self.cancel) {
            Err(failure) if failure.problem == Some(Problem::DamagedData) => {
                self.storage.remove(name, self.cancel)?;
                Ok(None)
            }
            result => result.map(Some).explain(name),
        }
    }

    /// Uploads `record` and its layers as the object `name`. Returns `false` if the shared cache kept an existing
    /// result instead.
    fn upload_result(&self, name: &str, record: &Record, if_exists: IfExists) -> Result<bool> {
        if if_exists == IfExists::Keep && self.storage.exists(name, self.cancel)? {
            return Ok(false);
        }
        let inputs = Vec::from_iter(record.inputs.keys().filter_map(|key| self.store.load_record(*key).ok()));
        // `portable` is the record without any path of this host. `layers` are the record's layers that no input has.
        let (portable, layers) = self.store.make_portable(record, &Vec::from_iter(&inputs))?;
        let mut contents = BundleContents { records: vec![portable], ..BundleContents::default() };
        for layer in layers {
            let layer_object = object_name("layers", layer.name);
            if layer.file_bytes() < SEPARATE_LAYER_BYTES {
                contents.layers.push(layer);
            } else if !self.storage.exists(&layer_object, self.cancel)? {
                let layer_only = BundleContents { layers: vec![layer], ..BundleContents::default() };
                self.upload_bundle(&layer_object, &layer_only, IfExists::Keep)?;
            }
        }
        self.upload_bundle(name, &contents, if_exists)
    }

    fn upload_bundle(&self, name: &str, contents: &BundleContents, if_exists: IfExists) -> Result<bool> {
        let scratch = self.store.scratch_dir()?;
        let mut file = tempfile::tempfile_in(&scratch.path)?;
        self.store.write_bundle(contents, &mut file, Compression::Fast, self.cancel)?;
        file.rewind()?;
        self.storage.put(name, &file, if_exists, self.cancel)
    }
}
