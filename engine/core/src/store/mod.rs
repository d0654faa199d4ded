//! The store: the on-disk cache of step results, which concurrent processes can use together.
//!
//! - A *node* is a pipeline step with its parameters filled in for a row of the dataset. Its cache key identifies it.
//! - A *record* is the saved result of one node: its outputs and its trees.
//! - A *tree* is a folder that sandboxes mount, such as a checkout. It is stored as a stack of layers.
//! - A *layer* is an immutable folder of files, named by the hash of its content.
//! - A *base tree* is a stack of layers that several nodes build on.
//! - A *blob* is an extra hard link to a layer's file. Other layers link to the blob instead of storing a second copy.
//! - A *lease* is a process's claim on a record or a layer. The garbage collector keeps what a running process leased.
//!
//! `docs/architecture.md` lists the store's folders and explains its locks.

mod bundle;
mod costs;
mod export_owners;
mod gc;
mod layer_builder;
mod layer_writer;
mod manifest;
mod outside_files;
mod record;
mod record_files;
mod scratch;
mod shared_cache;
mod time_order;
mod tree_paths;
mod verify;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use prebake_api::{CancelToken, Explain, Result, fail};
use prebake_util::files::{self, Lock};
use serde::de::DeserializeOwned;

pub(crate) use self::bundle::{BundleContents, Compression};
pub use self::costs::{Cost, Costs};
pub(crate) use self::export_owners::{ExportOwner, ExportOwners};
pub use self::gc::{GcPolicy, GcReport};
pub(crate) use self::layer_writer::LayerWriter;
pub(crate) use self::manifest::{Attributes, hash_file};
use self::manifest::{FileInfo, Manifest};
pub use self::record::TimeSpan;
pub(crate) use self::record::{ExportedFile, Record, RecordSummary, StoredEnvironment};
pub use self::record_files::StoredNode;
pub(crate) use self::record_files::{CacheMiss, RecordGuard};
use self::scratch::ProcessDir;
pub(crate) use self::scratch::ScratchDir;
pub use self::shared_cache::SharedCache;
pub(crate) use self::shared_cache::{BuildLock, IfExists};
pub(crate) use self::time_order::WrittenFiles;
pub use self::verify::{Damage, VerifyReport};
use crate::key::Key;

/// The version of the store's layout. Each version has a folder of its own, such as `v1`.
const FORMAT: u32 = 1;

/// The folder with one JSON file per base tree, which lists the tree's layers. See [`Store::base_tree`].
const BASE_TREES_FOLDER: &str = "shared";

pub struct Store {
    /// The store's folder, as the user named it but absolute.
    path: PathBuf,
    /// The subfolder of `path` for this [`FORMAT`].
    versioned_dir: PathBuf,
    /// The folder of downloaded tools, such as interpreters. A record can contain paths in this folder.
    downloads: PathBuf,
    /// This process's temporary folder, which is created on first use.
    process_dir: Mutex<Option<Arc<ProcessDir>>>,
}

impl Store {
    /// Opens the store at `path`. Nothing is created until something is stored.
    pub fn open(path: &Path, downloads: &Path) -> Result<Self> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path)).explain("the store's path")?;
        let format_of = |dir: &PathBuf| dir.file_name()?.to_str()?.strip_prefix('v')?.parse::<u32>().ok();
        // A user who may enter the folder but not list it can still use the store.
        let newest_format = list_dir(&path).unwrap_or_default().iter().filter_map(format_of).max();
        if let Some(format) = newest_format.filter(|format| *format > FORMAT) {
            fail!("the store {}", crate::newer_format_message(path.display(), format, FORMAT));
        }
        let versioned_dir = path.join(format!("v{FORMAT}"));
        Ok(Self { versioned_dir, path, downloads: downloads.to_owned(), process_dir: Mutex::default() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn exists(&self) -> bool {
        self.versioned_dir.is_dir()
    }

    /// Whether this process may not write to the store. Sandboxes can still be opened from a read-only store.
    pub fn is_read_only(&self) -> bool {
        let denies_writes =
            |dir: &Path| dir.is_dir() && rustix::fs::access(dir, rustix::fs::Access::WRITE_OK).is_err();
        denies_writes(&self.versioned_dir) || denies_writes(&self.versioned_dir.join("tmp"))
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.is_read_only() {
            fail!("the store {} is read-only", self.path.display());
        }
        Ok(())
    }

    /// Returns the store's path `FOLDER/XX/KEY.EXTENSION`. `XX` is the key's first two digits, which spread the files
    /// over many small subfolders.
    fn keyed_path(&self, folder: &str, key: Key, extension: &str) -> PathBuf {
        let name = key.to_string();
        self.versioned_dir.join(folder).join(&name[..2]).join(name).with_extension(extension)
    }

    /// Lists the files that are stored by key in `folder` (see [`Store::keyed_path`]), each with its key.
    fn list_files_with_keys(&self, folder: &str) -> Result<Vec<(Key, PathBuf)>> {
        let mut found = Vec::new();
        for subfolder in list_dir(&self.versioned_dir.join(folder))? {
            found.extend(list_dir(&subfolder)?.into_iter().filter_map(|path| Some((key_of(&path)?, path))));
        }
        Ok(found)
    }

    /// Returns the folder that holds a layer's `manifest` and its `files`.
    fn layer_dir(&self, name: Key) -> PathBuf {
        self.versioned_dir.join("layers").join(name.to_string())
    }

    fn layer_names(&self) -> Result<Vec<Key>> {
        Ok(list_dir(&self.versioned_dir.join("layers"))?.iter().filter_map(|dir| key_of(dir)).collect())
    }

    fn read_manifest(&self, layer: Key) -> Result<Manifest> {
        Manifest::parse(&fs_err::read(self.layer_dir(layer).join("manifest"))?, layer)
    }

    /// Returns the path of the blob for a layer's file. `path` is relative to the layer.
    fn blob_path(&self, path: &Path, info: &FileInfo) -> PathBuf {
        let name = info.blob_hash(path).to_hex();
        self.versioned_dir.join("blobs").join(&name[..2]).join(&name[2..40])
    }

    /// Returns the path of the log of the node's latest attempt. Any extra result files that the node's step saves are
    /// in the same folder as the log.
    pub(crate) fn log_path(&self, key: Key) -> PathBuf {
        self.keyed_path("logs", key, "log")
    }

    /// Waits for the lock that allows one writer at a time to write the result of `key`. Call [`Store::lease`] for the
    /// key first, or the garbage collector may delete the lock's file.
    pub(crate) fn lock_key(&self, key: Key, cancel: &CancelToken) -> Result<Lock> {
        files::lock(&self.keyed_path("locks", key, "lock"), cancel)
    }

    /// Like [`Store::lock_key`], but returns `None` if someone else holds the lock.
    pub(crate) fn try_lock_key(&self, key: Key) -> Result<Option<Lock>> {
        self.check_writable()?;
        files::try_lock(&self.keyed_path("locks", key, "lock"))
    }

    /// Returns the path of the lock that the garbage collector holds exclusively while it chooses what to remove.
    fn gc_lock_path(&self) -> PathBuf {
        self.versioned_dir.join("locks/gate.lock")
    }

    /// Waits until no garbage collection is running, and keeps one from starting until the returned lock is dropped.
    fn block_gc(&self) -> Result<Lock> {
        files::lock_shared(&self.gc_lock_path())
    }

    /// Protects the records, base trees or layers with these keys from garbage collection until this process ends. They
    /// need not exist yet. Lease a key before checking whether the store has it. In the other order, the garbage
    /// collector could remove the item between the check and the lease.
    pub(crate) fn lease(&self, keys: impl Iterator<Item = Key>) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        let process_dir = self.process_dir()?;
        let _gc_blocked = self.block_gc()?;
        process_dir.add_leases(keys).explain(format_args!("cannot use the store {}", self.path.display()))
    }

    /// Returns the folder in which each process creates its [`ProcessDir`].
    fn temp_root(&self) -> Result<PathBuf> {
        if self.is_read_only() { scratch::user_temp_root() } else { Ok(self.versioned_dir.join("tmp")) }
    }

    fn process_dir(&self) -> Result<Arc<ProcessDir>> {
        let mut process_dir = self.process_dir.lock();
        if let Some(existing) = &*process_dir {
            return Ok(existing.clone());
        }
        let created = ProcessDir::create(&self.temp_root()?)
            .explain(format_args!("cannot use the store {}", self.path.display()))?;
        Ok(process_dir.insert(created).clone())
    }

    /// Creates an empty temporary folder. It is on the store's file system, unless the store is read-only.
    pub(crate) fn scratch_dir(&self) -> Result<ScratchDir> {
        self.process_dir()?.scratch_dir()
    }

    /// Removes the temporary folders that killed processes left behind. Errors are ignored.
    pub fn remove_abandoned_temp_dirs(&self) {
        if let Ok(temp_root) = self.temp_root() {
            scratch::remove_abandoned(&temp_root);
        }
    }
}

/// Whether `error` means that there is nothing at a path, rather than that the path cannot be read.
fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

/// Lists the paths in `dir`. A missing folder counts as empty, but an unreadable folder is an error. If an unreadable
/// folder of records counted as empty, the garbage collector would remove the layers that those records use.
pub(crate) fn list_dir(dir: &Path) -> Result<Vec<PathBuf>> {
    match fs_err::read_dir(dir) {
        Err(error) if is_absent(&error) => Ok(Vec::new()),
        entries => entries?.map(|entry| Ok(entry?.path())).collect(),
    }
}

/// Reads a JSON file. Returns `None` if the file is missing or damaged, and an error if it cannot be read.
fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    match fs_err::read(path) {
        Err(error) if is_absent(&error) => Ok(None),
        bytes => Ok(serde_json::from_slice(&bytes?).ok()),
    }
}

/// Returns the key that the file name of `path` starts with.
fn key_of(path: &Path) -> Option<Key> {
    Key::parse(path.file_name()?.to_str()?.get(..32)?)
}

/// Copies a file so that readers of `to` never see a partial copy.
pub(crate) fn copy_atomically(from: &Path, to: &Path) -> Result<()> {
    files::write_atomically_with(to, |file| {
        io::copy(&mut fs_err::File::open(from)?, file)?;
        Ok(())
    })
}

/// Creates the folder that will hold `path`.
pub(crate) fn create_parent(path: &Path) -> io::Result<()> {
    fs_err::create_dir_all(path.parent().unwrap_or(path))
}
