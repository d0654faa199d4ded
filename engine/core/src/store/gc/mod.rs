//! The garbage collector of the store, prebake's on-disk cache. The collector first chooses the records (saved step
//! results) to keep. It then removes the other records, and every layer (folder of files) that no kept record uses.
//!
//! Runs and sandboxes may be using the store meanwhile. A run *leases* the cache keys that it needs, by listing them in
//! its lock file. A sandbox locks the record that it started from. Leased and locked records are always kept. Each run
//! also *registers* its output folder with the store, so that the results of the dataset rows in that folder can be
//! kept.

mod keep_set;

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use prebake_api::{CancelToken, Content, Result};
use prebake_util::files;

use self::keep_set::{CandidateKind, KeepSet, disk_usage};
use super::record::layer_names_in;
use super::{BASE_TREES_FOLDER, Store, list_dir, read_json, scratch};
use crate::key::Key;

/// Says which results to keep. By default all results are kept, and only data that no result needs is removed.
#[derive(Default)]
pub struct GcPolicy {
    /// Results that have not been used for this long are removed.
    pub max_age: Option<Duration>,
    /// The least recently used results are removed until the rest fit in this size.
    pub max_bytes: Option<u64>,
    /// The results with these cache keys are always kept. Without `max_age` and `max_bytes`, all others are removed.
    pub keep: Option<HashSet<Key>>,
    /// Whether results may be removed although a registered output folder uses them.
    pub ignore_output_dirs: bool,
    pub dry_run: bool,
}

/// What a collection removed and kept, or would have in a dry run.
#[derive(Default)]
pub struct GcReport {
    /// The number of results that were removed.
    pub results_removed: usize,
    /// The number of layers that were removed.
    pub layers_removed: usize,
    /// An estimate of the disk space that was freed.
    pub bytes_removed: u64,
    pub results_kept: usize,
    pub bytes_kept: u64,
    /// The number of kept results that a run or a sandbox is using.
    pub in_use: usize,
    /// The number of kept results that the rows of a registered output folder use.
    pub kept_for_output_dirs: usize,
}

/// A saved stack of layers, such as an older checkout of a repository. Several steps add their own layers on top of it.
/// See [`Store::base_tree`].
struct BaseTree {
    key: Key,
    path: PathBuf,
    layers: Vec<Key>,
}

impl Store {
    /// Collects garbage. `find_output_keys` must return the cache keys that the registered output folders use.
    pub(crate) fn collect_garbage_with_output_keys(
        &self,
        policy: &GcPolicy,
        find_output_keys: impl FnOnce() -> Result<HashSet<Key>>,
        cancel: &CancelToken,
    ) -> Result<GcReport> {
        // A dry run creates no trash folder and takes no lock, so it works in a read-only store.
        let mut trash = None;
        let mut gc_lock = None;
        if !policy.dry_run {
            self.check_writable()?;
            self.remove_abandoned_temp_dirs();
            trash = Some(self.scratch_dir()?);
            gc_lock = Some(files::lock(&self.gc_lock_path(), cancel)?);
        }
        let leased = scratch::active_leases(&self.versioned_dir.join("tmp"))?;
        let base_trees = self.list_base_trees()?;

        let mut report = GcReport::default();
        let mut keep_set = KeepSet::new(self)?;
        report.in_use = keep_set.keep_in_use(&leased);
        // A leased key can also be that of a base tree or of a layer.
        let leased_bases = base_trees.iter().filter(|base| leased.contains(&base.key));
        for layer in leased_bases.flat_map(|base| &base.layers).chain(&leased) {
            keep_set.add_layer(*layer);
        }
        if !policy.ignore_output_dirs {
            // Read the output folders after the leases. This order misses no run: a run that was still active had
            // leases, and a run that had ended had already written its rows to its output folder.
            report.kept_for_output_dirs = keep_set.keep_keys(&find_output_keys()?);
        }
        keep_set.keep_by_policy(policy);
        cancel.check()?;
        remove_candidates(&mut keep_set, policy, &mut report)?;

        let kept_layers = keep_set.layers.clone();
        let mut unused_layers = self.layer_names()?;
        unused_layers.retain(|layer| !kept_layers.contains(layer));
        // The unused layers are added to `keep_set` only to measure their size, not to keep them.
        // `keep_set.bytes` grows by the size of the files that are in no kept layer.
        for layer in &unused_layers {
            keep_set.add_layer(*layer);
        }
        report.layers_removed = unused_layers.len();
        report.bytes_removed += keep_set.bytes - report.bytes_kept;
        let Some(trash) = trash else { return Ok(report) };

        for base in base_trees {
            if !leased.contains(&base.key) && !base.layers.iter().all(|layer| kept_layers.contains(layer)) {
                fs_err::remove_file(base.path)?;
            }
        }
        for (key, lock_file) in self.list_files_with_keys("locks")? {
            if !leased.contains(&key) {
                fs_err::remove_file(lock_file)?;
            }
        }
        let mut unused_dirs: Vec<_> = unused_layers.iter().map(|layer| self.layer_dir(*layer)).collect();
        // Layers that were found to be damaged have been moved to the folder `damaged`. Such a layer stays while it may
        // be in use, because a sandbox may have mounted it before the move.
        for (layer, dir) in self.list_files_with_keys("damaged")? {
            if report.in_use == 0 || !kept_layers.contains(&layer) {
                unused_dirs.push(dir);
            }
        }
        // Other processes are waiting for the lock, so while it is held the layers are only moved to the trash folder.
        // The slow deletion happens when `trash` is dropped.
        for (number, dir) in unused_dirs.iter().enumerate() {
            fs_err::rename(dir, trash.path.join(number.to_string()))?;
        }
        drop(gc_lock);
        drop(trash);
        self.remove_unused_blobs(cancel)?;
        self.remove_partial_files()?;
        Ok(report)
    }

    fn list_base_trees(&self) -> Result<Vec<BaseTree>> {
        let mut base_trees = Vec::new();
        for (key, path) in self.list_files_with_keys(BASE_TREES_FOLDER)? {
            let content: Content = read_json(&path)?.unwrap_or_default();
            base_trees.push(BaseTree { key, path, layers: layer_names_in(&content).collect() });
        }
        Ok(base_trees)
    }

    /// Removes the blobs that no layer uses. A blob is an extra hard link to a layer's file, kept for deduplication.
    /// This is safe without the collector's lock.
    fn remove_unused_blobs(&self, cancel: &CancelToken) -> Result<()> {
        let is_unused = |blob: &Path| blob.metadata().is_ok_and(|meta| meta.nlink() == 1);
        for folder in list_dir(&self.versioned_dir.join("blobs"))? {
            cancel.check()?;
            for blob in list_dir(&folder)?.iter().filter(|blob| is_unused(blob)) {
                let _ = std::fs::remove_file(blob);
            }
        }
        Ok(())
    }

    /// Removes the files that killed processes had begun to write. This is safe without the collector's lock.
    fn remove_partial_files(&self) -> Result<()> {
        for folder in ["records", "logs", BASE_TREES_FOLDER] {
            for subfolder in list_dir(&self.versioned_dir.join(folder))? {
                files::remove_partial_files(&subfolder);
            }
        }
        files::remove_partial_files(&self.versioned_dir);
        Ok(())
    }
}

/// Removes the candidates that `keep_set` does not keep. A candidate is a record with its logs, or logs that have no
/// record. Counts the removed and the kept results in `report`.
fn remove_candidates(keep_set: &mut KeepSet<'_>, policy: &GcPolicy, report: &mut GcReport) -> Result<()> {
    for index in 0..keep_set.candidates.len() {
        let candidate = &keep_set.candidates[index];
        if candidate.is_kept {
            continue;
        }
        let Some(_lock) = candidate.try_lock() else {
            // A sandbox opened the record after the collector chose what to keep.
            keep_set.keep(index);
            continue;
        };
        // Only current records count as results. A record that a later run of its step has replaced does not count.
        report.results_removed += usize::from(candidate.kind == CandidateKind::Current);
        report.bytes_removed += disk_usage(&candidate.files);
        if !policy.dry_run {
            for file in &candidate.files {
                fs_err::remove_file(file)?;
            }
        }
    }
    let kept = keep_set.candidates.iter().filter(|candidate| candidate.is_kept);
    report.results_kept = kept.filter(|candidate| candidate.kind == CandidateKind::Current).count();
    report.bytes_kept = keep_set.bytes;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::create_parent;

    /// Makes `path` a symbolic link to itself. Such a link is unreadable even for root, who ignores permissions.
    fn make_unreadable(path: &Path) {
        create_parent(path).unwrap();
        std::os::unix::fs::symlink(path, path).unwrap();
    }

    #[test]
    fn no_layer_is_removed_while_a_record_or_its_folder_is_unreadable() {
        let key = Key::unique();
        for unreadable in ["records/00".to_owned(), format!("records/00/{key}.json")] {
            let dir = tempfile::tempdir().unwrap();
            let store = Store::open(dir.path(), dir.path()).unwrap();
            let layer = store.layer_dir(Key::unique());
            std::fs::create_dir_all(&layer).unwrap();
            make_unreadable(&store.versioned_dir.join(&unreadable));

            let no_outputs = || Ok(HashSet::new());
            let result = store.collect_garbage_with_output_keys(
                &GcPolicy::default(),
                no_outputs,
                &CancelToken::default(),
            );
            assert!(result.is_err(), "{unreadable}");
            assert!(layer.exists(), "{unreadable}");
        }
    }

    #[test]
    fn an_unreadable_folder_is_not_reported_as_empty() {
        let dir = tempfile::tempdir().unwrap();
        let store = Store::open(dir.path(), dir.path()).unwrap();
        make_unreadable(&store.versioned_dir.join("records"));
        assert!(store.verify(&CancelToken::default()).is_err());
        assert!(store.stored_nodes().is_err());
    }
}
