//! The shared cache: a folder or an S3 bucket through which many machines exchange step results. Each machine also has
//! a local cache, the store. A result consists of a record (its JSON description), logs, and layers (folders of files).
//!
//! The shared cache holds few, large objects. Most are bundles, which are compressed archives of records and layers:
//!
//! - `v1/results/`: a bundle for each result, with its record, its logs and its small layers;
//! - `v1/layers/`: a bundle for each larger layer;
//! - `v1/claims/`: a lock for each result that a machine is building.
//!
//! Each run of a step gets a new, unique *execution id*. A result is stored under its *address*: a hash of the step's
//! cache key and of its inputs' execution ids. A machine computes the address from the inputs in its own store, so it
//! only downloads results that were built on those same inputs. The first upload to an address wins.

mod build_lock;
mod folder;
mod s3;
mod transfer;

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::sync::Arc;

use parking_lot::Mutex;
use prebake_api::{CancelToken, Explain, Result, fail};
use serde_json::json;

pub(crate) use self::build_lock::BuildLock;
use self::build_lock::SeenToken;
use self::transfer::Transfer;
use super::Store;
use crate::key::Key;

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
    /// The token last seen in each lock of another machine, by the address of the locked result. A lock's holder keeps
    /// writing new random tokens to the lock, so a token that stops changing means that the holder has died.
    seen_tokens: Mutex<HashMap<Key, SeenToken>>,
}

fn object_name(folder: &str, key: Key) -> String {
    format!("v1/{folder}/{}/{key}", &key.to_string()[..2])
}

impl SharedCache {
    /// Opens the shared cache at `location`, which is a folder or `s3://BUCKET/PREFIX`. No connection is made yet.
    pub fn open(location: &str) -> Result<Self> {
        let (location, storage): (_, Arc<dyn ObjectStorage>) = match location.split_once("://") {
            Some(("s3", rest)) => (location.to_owned(), Arc::new(s3::S3Storage::new(rest)?)),
            Some((other, _)) => fail!("a shared cache is a folder or s3://BUCKET/PREFIX, and not {other}://"),
            None => {
                let root = std::path::absolute(location).explain("the shared cache")?;
                (root.to_string_lossy().into(), Arc::new(folder::FolderStorage { root }))
            }
        };
        Ok(Self { location, storage, seen_tokens: Mutex::default() })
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

    /// Prepares to move results between this cache and `store`.
    pub(crate) fn transfer<'a>(&'a self, store: &'a Store, cancel: &'a CancelToken) -> Transfer<'a> {
        Transfer { storage: &*self.storage, location: &self.location, store, cancel }
    }
}
