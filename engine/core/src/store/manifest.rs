//! The manifest of a layer, which lists the layer's folders, symbolic links and files with their hashes.
//!
//! A layer is an immutable folder in the store, which is prebake's on-disk cache. A layer's name is the hash of its
//! manifest, so a change to any byte of any file gives another name.
//!
//! Each entry is saved as `PATH\0DESCRIPTION\0`. The description is `d` for a folder of mode 755, `d MODE` for any other
//! folder, `l TARGET` for a symbolic link, or `f MODE MTIME SIZE HASH` for a regular file.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Result, fail};
use prebake_util::files;

use crate::key::Key;

/// The assumed size of a disk block, for estimating disk usage.
const BLOCK_BYTES: u64 = 4096;

const REGULAR_MODE: u32 = 0o644;
const EXECUTABLE_MODE: u32 = 0o755;

/// Says how much of an entry's mode and modification time the store preserves.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Attributes {
    /// Only the owner's execute bit is preserved. Equal files of different builds can then be stored once.
    Uniform,
    /// Times and permissions are preserved, since the programs of a root file system check them. The exceptions protect
    /// the store: its owner can always read an entry, nobody else can write to it, and no file is setuid or setgid.
    Kept,
}

impl Attributes {
    /// Returns the mode that a file or a folder has once it is stored.
    pub(super) fn stored_mode(self, entry: &Entry) -> u32 {
        match self {
            Self::Uniform if entry.meta.is_dir() => EXECUTABLE_MODE,
            Self::Uniform => uniform_mode(entry.meta.mode()),
            Self::Kept if entry.meta.is_dir() => kept_folder_mode(entry.meta.mode()),
            Self::Kept => kept_file_mode(entry.meta.mode()),
        }
    }
}

pub(super) fn uniform_mode(mode: u32) -> u32 {
    if mode & 0o100 == 0 { REGULAR_MODE } else { EXECUTABLE_MODE }
}

fn kept_file_mode(mode: u32) -> u32 {
    (mode & 0o755) | 0o400
}

fn kept_folder_mode(mode: u32) -> u32 {
    (mode & 0o755) | 0o700
}

#[derive(Clone, Default)]
pub(super) struct Manifest {
    /// The entries are sorted by their relative path, so a folder comes before its content.
    pub entries: Vec<(PathBuf, ManifestEntry)>,
}

#[derive(Clone, PartialEq)]
pub(super) enum ManifestEntry {
    Folder { mode: u32 },
    Symlink { target: PathBuf },
    File(FileInfo),
}

/// What a manifest says about a regular file.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct FileInfo {
    pub mode: u32,
    pub mtime: i64,
    pub size: u64,
    pub digest: blake3::Hash,
}

pub(crate) fn hash_file(file: &Path) -> Result<blake3::Hash> {
    Ok(blake3::Hasher::new().update_reader(fs_err::File::open(file)?)?.finalize())
}

pub(super) fn layer_name(manifest_bytes: &[u8]) -> Key {
    Key::from_hash(blake3::hash(manifest_bytes))
}

impl ManifestEntry {
    /// Describes an entry on the disk. Returns `None` for a device, a pipe or a socket.
    pub fn inspect(entry: &Entry, attributes: Attributes) -> Result<Option<Self>> {
        let Entry { source, meta, .. } = entry;
        let mode = attributes.stored_mode(entry);
        if meta.is_dir() {
            Ok(Some(Self::Folder { mode }))
        } else if meta.is_symlink() {
            Ok(Some(Self::Symlink { target: fs_err::read_link(source)? }))
        } else if meta.is_file() {
            let digest = hash_file(source)?;
            let info = FileInfo { mode, mtime: meta.mtime(), size: meta.len(), digest };
            Ok(Some(Self::File(info)))
        } else {
            Ok(None)
        }
    }

    /// Estimates the disk space that the entry takes.
    pub fn disk_bytes(&self) -> u64 {
        match self {
            Self::Folder { .. } => BLOCK_BYTES,
            Self::Symlink { .. } => 0,
            Self::File(info) => info.size.div_ceil(BLOCK_BYTES).saturating_mul(BLOCK_BYTES),
        }
    }

    fn parse(description: &[u8]) -> Option<Self> {
        match description {
            b"d" => Some(Self::Folder { mode: EXECUTABLE_MODE }),
            [b'd', b' ', mode @ ..] => {
                let mode = u32::from_str_radix(str::from_utf8(mode).ok()?, 8).ok()?;
                (mode == kept_folder_mode(mode)).then_some(Self::Folder { mode })
            }
            [b'l', b' ', target @ ..] => Some(Self::Symlink { target: OsStr::from_bytes(target).into() }),
            [b'f', b' ', fields @ ..] => {
                let mut fields = str::from_utf8(fields).ok()?.split(' ');
                let info = FileInfo {
                    mode: u32::from_str_radix(fields.next()?, 8).ok()?,
                    mtime: fields.next()?.parse().ok()?,
                    size: fields.next()?.parse().ok()?,
                    digest: fields.next()?.parse().ok()?,
                };
                (info.mode == kept_file_mode(info.mode)).then_some(Self::File(info))
            }
            _ => None,
        }
    }
}

impl FileInfo {
    /// Returns the file's description in a saved manifest: `f MODE MTIME SIZE HASH`.
    fn description(&self) -> String {
        format!("f {:o} {} {} {}", self.mode, self.mtime, self.size, self.digest)
    }

    /// Returns the hash by which the store deduplicates files: files with equal hashes are hard links to one inode. The
    /// hash includes the file's `path` in its layer. Without the path, two identical files in one checkout would become
    /// hard links to each other, which programs do not expect.
    pub fn blob_hash(&self, path: &Path) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.description().as_bytes()).update(path.as_os_str().as_bytes()).finalize()
    }
}

impl Manifest {
    /// Lists and hashes the content of `dir`, without changing it.
    pub fn from_dir(dir: &Path) -> Result<Self> {
        let mut entries = Vec::new();
        for (path, on_disk) in Entry::list_without_changing_modes(dir)? {
            if let Some(entry) = ManifestEntry::inspect(&on_disk, Attributes::Uniform)? {
                entries.push((path, entry));
            }
        }
        Ok(Self { entries })
    }

    /// Parses and checks the manifest of the layer `name`. The `bytes` are untrusted, since they may come from another
    /// machine. The parent of each path must be a folder of the manifest, so creating the entries cannot write outside
    /// the layer.
    pub fn parse(bytes: &[u8], name: Key) -> Result<Self> {
        if layer_name(bytes) != name {
            fail!("its manifest has changed");
        }
        let mut entries = Vec::<(PathBuf, ManifestEntry)>::new();
        let mut folders = HashSet::from([Path::new("")]);
        let mut fields = bytes.split(|byte| *byte == 0);
        while let (Some(path), Some(description)) = (fields.next(), fields.next()) {
            let path = Path::new(OsStr::from_bytes(path));
            let path_is_valid = files::is_below(path)
                && path.parent().is_some_and(|parent| folders.contains(parent))
                && entries.last().is_none_or(|(previous, _)| previous.as_path() < path);
            let entry = match ManifestEntry::parse(description) {
                Some(entry) if path_is_valid => entry,
                _ => fail!("its manifest has a bad entry for {path:?}"),
            };
            if matches!(entry, ManifestEntry::Folder { .. }) {
                folders.insert(path);
            }
            entries.push((path.to_owned(), entry));
        }
        Ok(Self { entries })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (path, entry) in &self.entries {
            let description = match entry {
                ManifestEntry::Folder { mode: EXECUTABLE_MODE } => b"d".to_vec(),
                ManifestEntry::Folder { mode } => format!("d {mode:o}").into_bytes(),
                ManifestEntry::Symlink { target } => [b"l ", target.as_os_str().as_bytes()].concat(),
                ManifestEntry::File(info) => info.description().into_bytes(),
            };
            bytes.extend([path.as_os_str().as_bytes(), b"\0", &description, b"\0"].concat());
        }
        bytes
    }

    /// Returns the regular files.
    pub fn files(&self) -> impl Iterator<Item = (&Path, &FileInfo)> {
        self.entries.iter().filter_map(|(path, entry)| match entry {
            ManifestEntry::File(info) => Some((path.as_path(), info)),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_manifest_cannot_lead_out_of_its_layer() {
        let parse = |text: &str| Manifest::parse(text.as_bytes(), layer_name(text.as_bytes()));
        let valid = "a\0d\0a/b\0l /etc\0c\0d 700\0";
        assert_eq!(parse(valid).unwrap().to_bytes(), valid.as_bytes());
        for text in [
            "../a\0d\0",
            "/a\0d\0",
            "a\0l /\0a/b\0d\0",
            "a\0l /\0a\0d\0a/b\0d\0",
            "a\0f 4755 0 0 00\0",
            "a\0d 777\0",
        ] {
            assert!(parse(text).is_err(), "{text:?}");
        }
    }
}
