//! Lists the files of a folder or of a stack of layers, and copies what was listed.
//!
//! A layer is one folder in a stack, as in overlayfs. A file in a higher layer replaces whatever the lower layers have
//! at the same path.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{CancelToken, Relocation, Result, fail, files};

/// A listing refuses folders that are nested deeper than this, which bounds its recursion.
const MAX_DEPTH: usize = 200;

/// Entries by relative path. The paths are sorted, so a folder comes just before its content.
pub type Listing = BTreeMap<PathBuf, Entry>;

/// A file, folder or link in a listing.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The path on the host at which the entry can be read.
    pub source: PathBuf,
    /// The metadata of the entry itself, and not of a link's target.
    pub meta: Metadata,
    /// The index of the layer that supplies the entry. The lowest layer is 0.
    pub layer: usize,
}

/// What a listing does with a folder whose owner lacks read, write or execute permission on it.
#[derive(Clone, Copy, PartialEq)]
enum InaccessibleFolders {
    /// Changes the folder's mode to 755.
    FixMode,
    Leave,
}

impl Entry {
    /// Lists everything that a sandbox wrote below `dir`. If a folder's owner lacks read, write or execute permission,
    /// the folder's mode is changed to 755. The sandbox's root user ignores permissions, but the owner outside the
    /// sandbox needs them.
    pub fn list_making_readable(dir: &Path) -> Result<Listing> {
        let mut listing = Listing::new();
        add_folder(&mut listing, dir, Path::new(""), 0, InaccessibleFolders::FixMode)?;
        Ok(listing)
    }

    /// Lists everything below `dir` without changing any mode. Fails if a folder cannot be read.
    pub fn list_without_changing_modes(dir: &Path) -> Result<Listing> {
        list_layers([dir])
    }

    /// Takes `path` and everything below it out of `listing`.
    pub fn remove(listing: &mut Listing, path: &Path) {
        let from_path_on = listing.range(path.to_owned()..).map(|(key, _)| key);
        let removed: Vec<_> = from_path_on.take_while(|key| key.starts_with(path)).cloned().collect();
        for key in removed {
            listing.remove(&key);
        }
    }
}

/// Lists the merged view of `layers`, which come lowest first. The layers are not changed.
pub fn list_layers<'a>(layers: impl IntoIterator<Item = &'a Path>) -> Result<Listing> {
    let mut listing = Listing::new();
    for (index, dir) in layers.into_iter().enumerate() {
        add_folder(&mut listing, dir, Path::new(""), index, InaccessibleFolders::Leave)?;
    }
    Ok(listing)
}

/// Returns the entry at the relative `path` in the merged view of `layers`, which come lowest first. No link is followed.
pub fn find_in_layers<'a>(layers: impl IntoIterator<Item = &'a Path>, path: &Path) -> Option<Entry> {
    // These are the folders that merge to form the part of `path` that has been walked, from the highest layer down.
    let mut folders: Vec<_> = layers.into_iter().map(Path::to_owned).enumerate().collect();
    folders.reverse();
    let mut found = None;
    for name in path {
        found = None;
        for (layer, folder) in std::mem::take(&mut folders) {
            let source = folder.join(name);
            let Ok(meta) = source.symlink_metadata() else { continue };
            let is_folder = meta.is_dir();
            found.get_or_insert(Entry { source: source.clone(), meta, layer });
            if !is_folder {
                break;
            }
            folders.push((layer, source));
        }
    }
    found
}

/// Adds everything below `dir` to `listing`, with paths that start with `prefix`. This does not use `walkdir`, because
/// `walkdir` opens a folder before its caller could change the folder's mode.
fn add_folder(
    listing: &mut Listing,
    dir: &Path,
    prefix: &Path,
    layer: usize,
    inaccessible: InaccessibleFolders,
) -> Result<()> {
    if prefix.components().count() > MAX_DEPTH {
        fail!("folders are nested more than {MAX_DEPTH} deep in {:.100}", prefix.to_string_lossy());
    }
    for child in fs_err::read_dir(dir)? {
        let child = child?;
        let path = prefix.join(child.file_name());
        let entry = Entry { source: child.path(), meta: child.metadata()?, layer };
        if entry.meta.is_dir() {
            if inaccessible == InaccessibleFolders::FixMode && entry.meta.mode() & 0o700 != 0o700 {
                files::set_mode(&entry.source, 0o755)?;
            }
            add_folder(listing, &entry.source, &path, layer, inaccessible)?;
        } else if layer > 0 {
            // A file hides a lower layer's folder of the same name, with all its content.
            Entry::remove(listing, &path);
        }
        listing.insert(path, entry);
    }
    Ok(())
}

/// Copies the listed entries into `destination`, and rewrites the absolute paths in the copies as `relocation` says.
/// The copies are writable, keep their modification times, and share no inode with their sources.
pub fn copy(
    listing: Listing,
    destination: &Path,
    relocation: Option<&Relocation>,
    cancel: &CancelToken,
) -> Result<()> {
    fs_err::create_dir_all(destination)?;
    for (path, Entry { source, meta, .. }) in listing {
        cancel.check()?;
        let copy = destination.join(path);
        if meta.is_dir() {
            fs_err::create_dir(&copy)?;
            if meta.mode() & 0o055 != 0o055 {
                files::set_mode(&copy, meta.mode() | 0o700)?;
            }
            continue;
        }
        if meta.is_symlink() {
            fs_err::os::unix::fs::symlink(fs_err::read_link(&source)?, &copy)?;
        } else {
            reflink_copy::reflink_or_copy(&source, &copy)?;
            files::set_mode(&copy, meta.mode() | 0o200)?;
        }
        if let Some(relocation) = relocation {
            relocation.rewrite_in_place(&copy, &meta)?;
        }
        files::set_mtime(&copy, meta.mtime())?;
    }
    Ok(())
}
