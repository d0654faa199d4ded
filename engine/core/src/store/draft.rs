//! A layer in the making. It gets its name, and others its files, only once all of it is on the disk.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use prebake_api::Result;
use prebake_util::{STAMP, files};

use super::Store;
use super::manifest::{Facts, Item, Manifest, name_of};

/// A file system commits concurrent `fsync` calls together, so a large layer is synced by up to this many threads.
const SYNC_THREADS: usize = 32;
const MIN_PATHS_PER_THREAD: usize = 16;

pub(super) struct Draft<'a> {
    /// Without one, it shares no files and need not last.
    store: Option<&'a Store>,
    dir: PathBuf,
    pub manifest: Manifest,
    /// The files that no other layer had, each with its name among the blobs.
    fresh: Vec<(PathBuf, PathBuf)>,
}

impl<'a> Draft<'a> {
    /// Makes the folders and links of `manifest` in the new folder `dir`. Its files are for the caller to bring.
    pub fn new(store: Option<&'a Store>, dir: PathBuf, manifest: Manifest) -> Result<Self> {
        let draft = Self { store, dir, manifest, fresh: Vec::new() };
        fs_err::create_dir_all(draft.path(Path::new("")))?;
        for (path, item) in &draft.manifest.0 {
            match item {
                Item::Folder => fs_err::create_dir(draft.path(path))?,
                Item::Link(target) => {
                    fs_err::os::unix::fs::symlink(target, draft.path(path))?;
                    files::set_mtime(&draft.path(path), STAMP)?;
                }
                Item::File(_) => {}
            }
        }
        Ok(draft)
    }

    pub fn path(&self, path: &Path) -> PathBuf {
        self.dir.join("files").join(path)
    }

    /// Links the store's own copy of a file into place, or else has `write` make it. Tells whether it did that.
    pub fn bring(
        &mut self,
        path: &Path,
        facts: &Facts,
        write: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<bool> {
        let (target, blob) = (self.path(path), self.store.map(|store| store.blob(path, facts)));
        if blob.as_ref().is_some_and(|blob| std::fs::hard_link(blob, &target).is_ok()) {
            return Ok(false);
        }
        write(&target)?;
        files::set_mtime(&target, facts.mtime)?;
        self.fresh.extend(blob.map(|blob| (target, blob)));
        Ok(true)
    }

    fn folders(&self) -> impl Iterator<Item = PathBuf> {
        let own = self.manifest.0.iter().filter(|(_, item)| *item == Item::Folder);
        own.map(|(path, _)| self.path(path)).chain([self.path(Path::new(""))])
    }

    /// Moves each into the folder `layers`, under its name, and returns where their files are.
    pub fn finish(drafts: &[Self], layers: &Path) -> Result<Vec<PathBuf>> {
        let (mut names, mut written) = (Vec::new(), Vec::new());
        for draft in drafts {
            let (manifest, file) = (draft.manifest.to_bytes(), draft.dir.join("manifest"));
            fs_err::write(&file, &manifest)?;
            names.push(name_of(&manifest));
            let fresh = draft.fresh.iter().map(|(file, _)| file.clone());
            written.extend(fresh.chain(draft.folders()).chain([file, draft.dir.clone()]));
        }
        let store = drafts.first().and_then(|draft| draft.store);
        if store.is_some() {
            sync_each(&written)?;
        }
        store.map_or(Ok(()), |store| store.lease(names.iter().copied()))?;
        fs_err::create_dir_all(layers)?;
        let homes = drafts.iter().zip(names).map(|(draft, name)| {
            draft.fresh.iter().for_each(|(file, blob)| share(file, blob, &draft.dir.join("spare")));
            for folder in draft.folders() {
                files::set_mode(&folder, 0o755)?;
                files::set_mtime(&folder, STAMP)?;
            }
            let home = layers.join(name.to_string());
            match fs_err::rename(&draft.dir, &home) {
                Err(error) if !home.join("files").is_dir() => Err(error.into()),
                _ => Ok(home.join("files")),
            }
        });
        let homes = homes.collect::<Result<_>>()?;
        store.map_or(Ok(()), |_| files::sync(layers))?;
        Ok(homes)
    }
}

/// Waits until these files and folders are on the disk. `syncfs` would also wait for what every other process wrote.
fn sync_each(paths: &[PathBuf]) -> io::Result<()> {
    let sync = |paths: &[PathBuf]| paths.iter().try_for_each(|path| files::sync(path));
    std::thread::scope(|scope| {
        let mut shares = paths.chunks(paths.len().div_ceil(SYNC_THREADS).max(MIN_PATHS_PER_THREAD));
        let own = shares.next().unwrap_or_default();
        let mut threads = Vec::new();
        for share in shares {
            match std::thread::Builder::new().spawn_scoped(scope, move || sync(share)) {
                Ok(thread) => threads.push(thread),
                Err(_) => sync(share)?,
            }
        }
        sync(own)?;
        for thread in threads {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        }
        Ok(())
    })
}

/// Gives `file` its name among the blobs, or takes the one of a rival that was quicker. Either may fail, as when the
/// file system allows no more links.
fn share(file: &Path, blob: &Path, spare: &Path) {
    let _ = match std::fs::hard_link(file, blob).map_err(|error| error.kind()) {
        Err(ErrorKind::NotFound) => std::fs::create_dir_all(blob.parent().unwrap_or(blob))
            .and_then(|()| std::fs::hard_link(file, blob)),
        Err(ErrorKind::AlreadyExists) => {
            let taken = std::fs::hard_link(blob, spare).and_then(|()| std::fs::rename(spare, file));
            // A rename does nothing if the two are one file already.
            taken.and(std::fs::remove_file(spare))
        }
        _ => Ok(()),
    };
}
