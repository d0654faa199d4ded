//! `prebake cache verify`: compares the files in the store (prebake's on-disk cache) with their recorded hashes, and
//! takes damaged files out of use.
//!
//! It checks records (saved step results), layers (the immutable folders that records point to), and exports (files
//! that steps wrote outside the store).

use std::collections::{BTreeMap, HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use prebake_api::{CancelToken, Entry, Result, fail};
use rayon::prelude::*;

use super::manifest::{Attributes, FileInfo, ManifestEntry, uniform_mode};
use super::{ExportedFile, Store, create_parent};
use crate::key::Key;

pub struct VerifyReport {
    /// The number of layers that were checked.
    pub layer_count: usize,
    /// The number of exports that were checked.
    pub export_count: usize,
    /// The number of exports that are missing. That is not damage, since the user may move or delete them.
    pub missing_export_count: usize,
    pub damage: Vec<Damage>,
}

/// A record, a layer or an export that is not as it was written.
pub struct Damage {
    pub path: PathBuf,
    /// What is wrong, worded for the user.
    pub problem: String,
    /// The cache keys of the results that are affected.
    pub keys: HashSet<Key>,
    kind: DamageKind,
}

enum DamageKind {
    /// The layer is missing, or differs from its list of files and hashes.
    ///
    /// Each stored file has a *blob*: a hard link that is named by the file's hash. `blobs` lists the blobs of the
    /// damaged files. These blobs must be removed, or new layers would reuse the damaged files.
    Layer { name: Key, blobs: Vec<PathBuf> },
    /// The record's file cannot be read or parsed.
    Record,
    /// The exported file's content differs from what its step wrote.
    Export,
}

impl Damage {
    /// Renames a changed export to `NAME.damaged`, so that it can be written again. The file is not deleted, since the
    /// change may be the work of another tool.
    pub fn move_export_aside(&self) -> Result<()> {
        if matches!(self.kind, DamageKind::Export) {
            let mut new_path = self.path.clone();
            while new_path.symlink_metadata().is_ok() {
                new_path.add_extension("damaged");
            }
            fs_err::rename(&self.path, new_path)?;
        }
        Ok(())
    }
}

/// The files that were found intact, by inode number. Many layers link to one file, and this map lets that file be
/// hashed only once.
type IntactFiles = Mutex<HashMap<u64, FileInfo>>;

impl Store {
    /// Reads every stored byte and reports what has changed. It repairs nothing.
    pub fn verify(&self, cancel: &CancelToken) -> Result<VerifyReport> {
        let _gc_blocked = if self.is_read_only() { None } else { Some(self.block_gc()?) };
        let mut damage = Vec::new();
        let mut keys_by_layer = HashMap::<Key, HashSet<Key>>::new();
        let mut digests_by_export = BTreeMap::<PathBuf, HashMap<Key, String>>::new();
        for (key, path) in self.list_files_with_keys("records")? {
            match self.read_record_as_saved(key) {
                Ok(record) => {
                    for layer in record.layer_names() {
                        keys_by_layer.entry(layer).or_default().insert(key);
                    }
                    if let Some(export) = record.export {
                        digests_by_export.entry(export.path).or_default().insert(key, export.digest);
                    }
                }
                Err(read_error) if path.exists() => {
                    let problem = read_error.to_string();
                    damage.push(Damage { path, problem, keys: [key].into(), kind: DamageKind::Record })
                }
                // A concurrent run took the record out of use after the records were listed.
                Err(_) => {}
            }
        }
        for layer in self.layer_names()? {
            keys_by_layer.entry(layer).or_default();
        }

        let layer_count = keys_by_layer.len();
        let intact_files = IntactFiles::default();
        damage.par_extend(keys_by_layer.into_par_iter().filter_map(|(name, keys)| {
            let mut blobs = Vec::new();
            let problem = self.check_layer(name, &intact_files, &mut blobs, cancel).err()?.message;
            let kind = DamageKind::Layer { name, blobs };
            Some(Damage { path: self.layer_dir(name), problem, keys, kind })
        }));

        let (present, absent): (Vec<_>, Vec<_>) =
            digests_by_export.into_iter().partition(|(path, _)| path.exists());
        let export_count = present.len();
        damage.par_extend(present.into_par_iter().filter_map(|(path, digests)| {
            let problem = check_export(&path, &digests, cancel).err()?.message;
            Some(Damage { path, problem, keys: digests.into_keys().collect(), kind: DamageKind::Export })
        }));
        // A cancelled check above looks like damage, so the report must not be returned in that case.
        cancel.check()?;
        damage.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(VerifyReport { layer_count, export_count, missing_export_count: absent.len(), damage })
    }

    /// Fails if the layer differs from its manifest, the list of its files and hashes. Adds the blob of each changed
    /// file to `damaged_blobs` (see [`DamageKind::Layer`]).
    fn check_layer(
        &self,
        name: Key,
        intact_files: &IntactFiles,
        damaged_blobs: &mut Vec<PathBuf>,
        cancel: &CancelToken,
    ) -> Result<()> {
        if !self.layer_dir(name).exists() {
            fail!("it is gone");
        }
        let manifest = self.read_manifest(name)?;
        let mut on_disk = Entry::list_without_changing_modes(&self.layer_dir(name).join("files"))?;
        let mut problems = Vec::new();
        for (path, expected) in &manifest.entries {
            cancel.check()?;
            match on_disk.remove(path) {
                None => problems.push(format!("{} is gone", path.display())),
                Some(entry) if is_intact(&entry, expected, intact_files) => {}
                Some(_) => {
                    problems.push(format!("{} has changed", path.display()));
                    if let ManifestEntry::File(info) = expected {
                        damaged_blobs.push(self.blob_path(path, info));
                    }
                }
            }
        }
        problems.extend(on_disk.keys().map(|path| format!("{} does not belong in it", path.display())));
        match problems.as_slice() {
            [] => Ok(()),
            [problem] => fail!("{problem}"),
            [first, others @ ..] => fail!("{first}, and {} more", others.len()),
        }
    }

    /// Takes the records that `damage` affects out of use, so that the next run executes their steps again.
    pub fn invalidate_affected_records(&self, damage: &Damage) -> Result<()> {
        damage.keys.iter().try_for_each(|key| self.invalidate_record(*key))
    }

    /// Takes the damaged record, layer or export out of use, so that the next run builds it again.
    ///
    /// A damaged layer is moved aside rather than deleted, since a sandbox may be using it. The records that point to
    /// the layer stay: they become valid again if the new build gives the same layer.
    pub fn quarantine(&self, damage: &Damage) -> Result<()> {
        let DamageKind::Layer { name, blobs } = &damage.kind else {
            return self.invalidate_affected_records(damage);
        };
        let _gc_blocked = self.block_gc()?;
        for blob in blobs {
            let _ = std::fs::remove_file(blob);
        }
        if damage.path.exists() {
            let new_path = self.keyed_path("damaged", *name, &Key::unique().to_string());
            create_parent(&new_path)?;
            fs_err::rename(&damage.path, new_path)?;
        }
        Ok(())
    }
}

/// Fails unless the file at `path` has one of the digests that records give for it. Several records can name one path,
/// since a later run may have written another file there.
fn check_export(path: &Path, digests_by_key: &HashMap<Key, String>, cancel: &CancelToken) -> Result<()> {
    cancel.check()?;
    let actual = ExportedFile::inspect(path)?.digest;
    if !digests_by_key.values().any(|digest| *digest == actual) {
        fail!("its bytes are not those that were written");
    }
    Ok(())
}

/// Returns whether `entry` on the disk matches `expected`. A file in `intact_files` is not hashed again. Of a mode, only
/// the owner's execute bit is compared, because the user may change who can read the store.
fn is_intact(entry: &Entry, expected: &ManifestEntry, intact_files: &IntactFiles) -> bool {
    let is_on_disk = |expected: &ManifestEntry| {
        ManifestEntry::inspect(entry, Attributes::Uniform)
            .is_ok_and(|actual| actual.as_ref() == Some(expected))
    };
    let info = match expected {
        ManifestEntry::Folder { .. } => return entry.meta.is_dir(),
        ManifestEntry::Symlink { .. } => return is_on_disk(expected),
        ManifestEntry::File(info) => FileInfo { mode: uniform_mode(info.mode), ..*info },
    };
    if intact_files.lock().get(&entry.meta.ino()) == Some(&info) {
        return true;
    }
    let matches = is_on_disk(&ManifestEntry::File(info));
    if matches {
        intact_files.lock().insert(entry.meta.ino(), info);
    }
    matches
}
