//! Builds a layer in a temporary folder, and then renames that folder into place. A layer is an immutable folder of
//! files in the store, which is prebake's on-disk cache. The layer's manifest lists those files with their hashes.
//!
//! Equal files of different layers are hard links to one inode. Each stored file has a *blob*: an extra hard link that
//! is named after the file's hash. A new layer looks up the blob to reuse the file.
//!
//! Layers and blobs get their final names only after their files are synced to the disk, so a crash cannot leave a
//! partial layer or blob.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use prebake_api::Result;
use prebake_util::{STORED_MTIME, files};

use super::manifest::{FileInfo, Manifest, ManifestEntry, layer_name};
use super::{Store, create_parent};
use crate::key::Key;

/// A file system commits concurrent `fsync` calls together, so a large layer is synced by up to this many threads.
const MAX_SYNC_THREADS: usize = 32;
const MIN_PATHS_PER_THREAD: usize = 16;

/// One layer that is being built.
pub(super) struct LayerBuilder<'a> {
    /// The store that will hold the layer. It is `None` for a temporary layer, which uses no blobs and is not synced.
    store: Option<&'a Store>,
    /// The temporary folder in which the layer is built.
    staging_dir: PathBuf,
    manifest: &'a Manifest,
    /// The blobs to create, as `(staged file, blob path)`. There is one for each file that the store did not have.
    new_blobs: Vec<(PathBuf, PathBuf)>,
}

/// How [`LayerBuilder::add_file`] obtained a file.
#[derive(PartialEq)]
pub(super) enum AddFileOutcome {
    LinkedToBlob,
    Written,
}

impl<'a> LayerBuilder<'a> {
    /// Creates `staging_dir` with the folders and symbolic links of `manifest`. The caller must add each regular file.
    pub fn new(store: Option<&'a Store>, staging_dir: PathBuf, manifest: &'a Manifest) -> Result<Self> {
        let builder = Self { store, staging_dir, manifest, new_blobs: Vec::new() };
        fs_err::create_dir_all(builder.staged_path(Path::new("")))?;
        for (path, entry) in &manifest.entries {
            match entry {
                ManifestEntry::Folder { .. } => fs_err::create_dir(builder.staged_path(path))?,
                ManifestEntry::Symlink { target } => {
                    fs_err::os::unix::fs::symlink(target, builder.staged_path(path))?;
                    files::set_mtime(&builder.staged_path(path), STORED_MTIME)?;
                }
                ManifestEntry::File(_) => {}
            }
        }
        Ok(builder)
    }

    /// Returns the place in the staging folder for `path`, which is relative to the layer.
    pub fn staged_path(&self, path: &Path) -> PathBuf {
        self.staging_dir.join("files").join(path)
    }

    /// Adds the regular file `path` to the layer, as a hard link to an equal file in the store. If the store has no
    /// such file, this calls `write`, which must create the file at the path that it is given.
    pub fn add_file(
        &mut self,
        path: &Path,
        info: &FileInfo,
        write: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<AddFileOutcome> {
        let target = self.staged_path(path);
        let blob = self.store.map(|store| store.blob_path(path, info));
        if blob.as_ref().is_some_and(|blob| std::fs::hard_link(blob, &target).is_ok()) {
            return Ok(AddFileOutcome::LinkedToBlob);
        }
        write(&target)?;
        files::set_mtime(&target, info.mtime)?;
        if let Some(blob) = blob {
            self.new_blobs.push((target, blob));
        }
        Ok(AddFileOutcome::Written)
    }

    /// Moves the layers into `layers_dir`, and returns the folder that holds each one's files. Several layers are
    /// finished together so that they can be synced together.
    pub fn finish_all(builders: &[Self], layers_dir: &Path) -> Result<Vec<PathBuf>> {
        let mut names = Vec::new();
        let mut paths_to_sync = Vec::new();
        for builder in builders {
            let manifest_bytes = builder.manifest.to_bytes();
            let manifest_path = builder.staging_dir.join("manifest");
            fs_err::write(&manifest_path, &manifest_bytes)?;
            names.push(layer_name(&manifest_bytes));
            paths_to_sync.extend(builder.new_blobs.iter().map(|(file, _)| file.clone()));
            paths_to_sync.extend(
                builder
                    .staged_folders()
                    .map(|(folder, _)| folder)
                    .chain([manifest_path, builder.staging_dir.clone()]),
            );
        }
        let store = builders.first().and_then(|builder| builder.store);
        if let Some(store) = store {
            sync_concurrently(&paths_to_sync)?;
            // The lease keeps garbage collection from deleting the layers until this process ends.
            store.lease(names.iter().copied())?;
        }
        fs_err::create_dir_all(layers_dir)?;
        let mut finished = Vec::new();
        for (builder, name) in builders.iter().zip(names) {
            finished.push(builder.move_into(layers_dir, name)?);
        }
        if store.is_some() {
            files::sync(layers_dir)?;
        }
        Ok(finished)
    }

    /// Creates the blobs for the new files, and renames the staging folder to `layers_dir/name`. Returns the folder
    /// that holds the layer's files.
    fn move_into(&self, layers_dir: &Path, name: Key) -> Result<PathBuf> {
        for (file, blob) in &self.new_blobs {
            // Linking can fail, for example at the file system's limit on hard links. That only costs disk space.
            let _ = link_with_blob(file, blob, &self.staging_dir.join("spare"));
        }
        for (folder, mode) in self.staged_folders() {
            files::set_mode(&folder, mode)?;
            files::set_mtime(&folder, STORED_MTIME)?;
        }
        let layer_dir = layers_dir.join(name.to_string());
        let files_dir = layer_dir.join("files");
        // The rename fails if the layer exists already. The existing layer has the same content, so it is used.
        match fs_err::rename(&self.staging_dir, &layer_dir) {
            Err(error) if !files_dir.is_dir() => Err(error.into()),
            _ => Ok(files_dir),
        }
    }

    /// Returns each folder in the staging folder, with the mode that it is to get.
    fn staged_folders(&self) -> impl Iterator<Item = (PathBuf, u32)> {
        let folders = self.manifest.entries.iter().filter_map(|(path, entry)| match entry {
            ManifestEntry::Folder { mode } => Some((self.staged_path(path), *mode)),
            _ => None,
        });
        folders.chain([(self.staged_path(Path::new("")), 0o755)])
    }
}

/// Waits until these files and folders are on the disk. A single `syncfs` is not used, because it would also wait for
/// what every other process wrote.
fn sync_concurrently(paths: &[PathBuf]) -> io::Result<()> {
    let sync = |chunk: &[PathBuf]| chunk.iter().try_for_each(|path| files::sync(path));
    std::thread::scope(|scope| {
        let mut chunks = paths.chunks(paths.len().div_ceil(MAX_SYNC_THREADS).max(MIN_PATHS_PER_THREAD));
        let chunk_for_this_thread = chunks.next().unwrap_or_default();
        let mut threads = Vec::new();
        for chunk in chunks {
            match std::thread::Builder::new().spawn_scoped(scope, move || sync(chunk)) {
                Ok(thread) => threads.push(thread),
                Err(_) => sync(chunk)?,
            }
        }
        sync(chunk_for_this_thread)?;
        for thread in threads {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        }
        Ok(())
    })
}

/// Creates `blob` as a hard link to `file`. If a concurrent process created the blob first, `file` is replaced by a
/// link to that blob. `temp_link` is an unused path, at which the replacement is prepared.
fn link_with_blob(file: &Path, blob: &Path, temp_link: &Path) -> io::Result<()> {
    match std::fs::hard_link(file, blob) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            create_parent(blob)?;
            std::fs::hard_link(file, blob)
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let replaced =
                std::fs::hard_link(blob, temp_link).and_then(|()| std::fs::rename(temp_link, file));
            // `rename` leaves its source in place if both paths are the same inode already.
            let _ = std::fs::remove_file(temp_link);
            replaced
        }
        result => result,
    }
}
