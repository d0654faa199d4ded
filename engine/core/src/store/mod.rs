//! The store: records by node key, and the immutable layers that they name. `docs/architecture.md` has
//! the layout, and how rivals keep out of each other's way.

mod bundle;
mod collect;
mod costs;
mod draft;
mod layer;
mod ledger;
mod manifest;
mod outputs;
mod record;
mod scratch;
mod shared;
mod verify;

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use prebake_api::{CancelToken, Content, Explain, Result, Tree, Trees, fail};
use prebake_util::files::{self, Lock};

pub use self::bundle::BundleImport;
pub use self::collect::{GcPolicy, GcReport};
pub use self::costs::{Cost, Costs};
pub(crate) use self::layer::Layers;
pub(crate) use self::ledger::Ledger;
use self::manifest::{Facts, Manifest};
pub use self::record::TimeSpan;
pub(crate) use self::record::{Export, Receipt, Record, StoredTrees};
use self::scratch::Area;
pub(crate) use self::scratch::Scratch;
pub use self::shared::SharedCache;
pub(crate) use self::shared::{Claim, Sharing};
pub use self::verify::{Damage, VerifyReport};
use crate::key::Key;

/// A new format gets a new folder, `v` and this.
const FORMAT: u32 = 1;

/// A record's time is that of its last use, to within this.
const USE_INTERVAL: Duration = Duration::from_secs(600);

/// What one finished node keeps in the store.
pub struct StoredNode {
    pub trees: Trees,
    /// The groups of the rows that it was built for.
    pub groups: Vec<String>,
    /// For how many of those rows it is the whole environment.
    pub rows: usize,
}

/// As long as this lives, a record's layers stay. Taking one writes nothing.
pub(crate) struct Hold {
    _record: File,
}

pub struct Store {
    path: PathBuf,
    root: PathBuf,
    /// Where a folder of the host is looked for that is no longer where it was.
    downloads: PathBuf,
    area: Mutex<Option<Arc<Area>>>,
}

/// The entries of a folder, if it is there.
fn listed(dir: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The key that a file's name starts with.
fn key_of(path: &Path) -> Option<Key> {
    Key::parse(path.file_name()?.to_str()?.get(..32)?)
}

/// The names of the layers in `content`, whose paths may be as they are stored.
fn layers_in(content: &Content) -> impl Iterator<Item = Key> {
    let host = if let Content::Host(dir) = content { Some(dir) } else { None };
    let dirs = content.layers().iter().map(|layer| &layer.dir).chain(host);
    dirs.filter(|dir| dir.ends_with("files")).filter_map(|dir| key_of(dir.parent()?))
}

impl Store {
    /// Creates nothing until something is stored.
    pub fn at(path: &Path, downloads: &Path) -> Result<Self> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path)).explain("the store's path")?;
        let format = |dir: PathBuf| dir.file_name()?.to_str()?.strip_prefix('v')?.parse::<u32>().ok();
        if let Some(newer) = listed(&path).filter_map(format).max().filter(|format| *format > FORMAT) {
            fail!("the store {} {}", path.display(), crate::too_new(newer, FORMAT));
        }
        let root = path.join(format!("v{FORMAT}"));
        Ok(Self { root, path, downloads: downloads.to_owned(), area: Mutex::default() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn exists(&self) -> bool {
        self.root.is_dir()
    }

    /// Such a store still serves sandboxes.
    pub fn is_read_only(&self) -> bool {
        let refuses =
            |dir: &Path| dir.is_dir() && rustix::fs::access(dir, rustix::fs::Access::WRITE_OK).is_err();
        refuses(&self.root) || refuses(&self.root.join("tmp"))
    }

    /// For what is about to add to it, or take from it.
    pub fn check_writable(&self) -> Result<()> {
        if self.is_read_only() {
            fail!("the store {} is read-only", self.path.display());
        }
        Ok(())
    }

    pub fn holdings(&self) -> Vec<StoredNode> {
        let records = self.files_in("records").filter_map(|(key, _)| self.record(key).ok());
        records
            .map(|Record { environment, groups, rows, .. }| StoredNode {
                trees: environment.trees,
                groups,
                rows,
            })
            .collect()
    }

    fn file(&self, folder: &str, key: Key, extension: &str) -> PathBuf {
        let name = key.to_string();
        self.root.join(folder).join(&name[..2]).join(name).with_extension(extension)
    }

    /// All that [`Store::file`] can name in `folder`.
    fn files_in(&self, folder: &str) -> impl Iterator<Item = (Key, PathBuf)> + use<> {
        let files = listed(&self.root.join(folder)).flat_map(|dir| listed(&dir));
        files.filter_map(|path| Some((key_of(&path)?, path)))
    }

    fn layer(&self, name: Key) -> PathBuf {
        self.root.join("layers").join(name.to_string())
    }

    fn layer_names(&self) -> Vec<Key> {
        listed(&self.root.join("layers")).filter_map(|dir| key_of(&dir)).collect()
    }

    fn manifest(&self, name: Key) -> Result<Manifest> {
        Manifest::read(&fs_err::read(self.layer(name).join("manifest"))?, name)
    }

    /// One more name of a stored file, by which equal files of other layers find it.
    fn blob(&self, path: &Path, facts: &Facts) -> PathBuf {
        let name = facts.identity(path).to_hex();
        self.root.join("blobs").join(&name[..2]).join(&name[2..40])
    }

    /// The log of the node's latest attempt. Its attachments lie beside it.
    pub(crate) fn log(&self, key: Key) -> PathBuf {
        self.file("logs", key, "log")
    }

    /// The key must be leased.
    pub(crate) fn try_lock(&self, key: Key) -> Result<Option<Lock>> {
        self.check_writable()?;
        files::try_lock(&self.file("locks", key, "lock"))
    }

    /// Garbage is chosen only while no one else has this.
    fn gate(&self) -> PathBuf {
        self.root.join("locks/gate.lock")
    }

    /// Keeps these records, shared contents or layers from being collected while this process lives, even if they
    /// are yet to be made. Whether they are there is to be asked afterwards.
    pub(crate) fn lease(&self, names: impl Iterator<Item = Key>) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        let (area, _gate) = (self.area()?, files::lock_shared(&self.gate())?);
        area.lease(names).explain(format_args!("cannot use the store {}", self.path.display()))
    }

    fn areas(&self) -> Result<PathBuf> {
        if self.is_read_only() { scratch::elsewhere() } else { Ok(self.root.join("tmp")) }
    }

    fn area(&self) -> Result<Arc<Area>> {
        let mut area = self.area.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(area) = &*area {
            return Ok(area.clone());
        }
        let new = Area::new(&self.areas()?)
            .explain(format_args!("cannot use the store {}", self.path.display()))?;
        Ok(area.insert(new).clone())
    }

    /// A new empty folder, on the store's file system if that can be written.
    pub(crate) fn scratch(&self) -> Result<Scratch> {
        self.area()?.scratch()
    }

    /// Removes what killed processes left behind.
    pub fn sweep(&self) {
        self.areas().iter().for_each(|areas| scratch::sweep(areas));
    }

    /// The node's stored result if all of it is there, or else why it must run.
    pub(crate) fn look_up(&self, key: Key) -> Result<Record, String> {
        let record = self.record(key)?;
        record.export.as_ref().map_or(Ok(()), Export::check)?;
        Ok(record)
    }

    /// Like [`Store::look_up`], but the export does not matter.
    pub(crate) fn record(&self, key: Key) -> Result<Record, String> {
        self.located(self.stored(key)?)
    }

    /// As it is written, whether or not its layers are there.
    pub(crate) fn stored(&self, key: Key) -> Result<Record, String> {
        Record::read(&std::fs::read(self.file("records", key, "json")).map_err(|_| self.absence(key))?)
    }

    /// [`Store::record`], for one who goes on to use its layers.
    pub(crate) fn hold(&self, key: Key) -> Result<(Record, Hold), String> {
        loop {
            let mut file = match File::open(self.file("records", key, "json")) {
                Ok(file) => file,
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Err(self.absence(key)),
                Err(error) => return Err(error.to_string()),
            };
            // Where there are no locks, nothing can be collected either.
            let _ = file.lock_shared();
            let mut bytes = Vec::new();
            let links = file.read_to_end(&mut bytes).and_then(|_| file.metadata()).map(|meta| meta.nlink());
            if links.map_err(|error| error.to_string())? > 0 {
                return Ok((self.located(Record::read(&bytes)?)?, Hold { _record: file }));
            }
        }
    }

    pub(crate) fn has_record(&self, key: Key) -> bool {
        self.file("records", key, "json").exists()
    }

    fn absence(&self, key: Key) -> String {
        if self.log(key).exists() { "the last attempt did not finish" } else { "not built yet" }.into()
    }

    /// Notes that a record was of use, if the store is ours to write to.
    pub(crate) fn touch(&self, key: Key) {
        let path = self.file("records", key, "json");
        let age =
            path.metadata().and_then(|meta| meta.modified()).map(|time| time.elapsed().unwrap_or_default());
        if age.is_ok_and(|age| age > USE_INTERVAL) {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let _ = files::set_mtime(&path, now.as_secs() as i64);
        }
    }

    pub(crate) fn publish(&self, record: &Record) -> Result<()> {
        let _gate = files::lock_shared(&self.gate())?;
        self.retire(record.key)?;
        files::write(&self.file("records", record.key, "json"), serde_json::to_vec(&self.as_stored(record))?)
    }

    /// Forgets a result that is about to be replaced.
    pub(crate) fn retract(&self, key: Key) -> Result<()> {
        let _gate = files::lock_shared(&self.gate())?;
        self.retire(key)
    }

    /// The file lives on, since a sandbox may hold it.
    fn retire(&self, key: Key) -> Result<()> {
        let path = self.file("records", key, "json");
        if path.exists() {
            let retired = self.file("retired", key, &format!("{}.json", Key::unique()));
            fs_err::create_dir_all(retired.parent().unwrap_or(&retired))?;
            fs_err::rename(path, retired)?;
        }
        Ok(())
    }

    /// Content that is built once for `key`, by whoever asks first.
    pub(crate) fn shared(
        &self,
        key: Key,
        cancel: &CancelToken,
        build: &mut dyn FnMut() -> Result<Content>,
    ) -> Result<Content> {
        self.lease([key].into_iter())?;
        let _lock = files::lock(&self.file("locks", key, "lock"), cancel)?;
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
    pub(crate) fn as_stored(&self, record: &Record) -> Record {
        let mut stored = record.clone();
        stored.environment.trees.values_mut().for_each(|tree| self.relativize(&mut tree.content));
        stored
    }

    fn relativize(&self, content: &mut Content) {
        for dir in dirs_of(content) {
            *dir = dir.strip_prefix(&self.root).unwrap_or(dir).to_owned();
        }
    }

    fn located(&self, mut record: Record) -> Result<Record, String> {
        for tree in record.environment.trees.values_mut() {
            self.follow_downloads(tree);
            self.locate(&mut tree.content)?;
        }
        Ok(record)
    }

    fn locate(&self, content: &mut Content) -> Result<(), String> {
        if let Content::Layers { layers, .. } = content {
            layer::remove_repeats(layers);
        }
        dirs_of(content).into_iter().try_for_each(|dir| {
            *dir = self.root.join(&dir);
            if dir.is_dir() { Ok(()) } else { Err(format!("{} is gone", dir.display())) }
        })
    }

    /// Downloads lie two levels deep, and may have moved along with the store.
    fn follow_downloads(&self, Tree { mount, content }: &mut Tree) {
        if let Content::Host(dir) = content
            && dir.is_absolute()
            && !dir.is_dir()
            && let Some(tail) = dir.ancestors().nth(2).and_then(|above| dir.strip_prefix(above).ok())
            && let Ok(moved) = self.downloads.join(tail).canonicalize()
        {
            mount.built_at.get_or_insert(std::mem::replace(dir, moved));
        }
    }
}

fn dirs_of(content: &mut Content) -> Vec<&mut PathBuf> {
    match content {
        Content::Host(dir) => vec![dir],
        Content::Layers { layers, .. } => layers.iter_mut().map(|layer| &mut layer.dir).collect(),
    }
}
