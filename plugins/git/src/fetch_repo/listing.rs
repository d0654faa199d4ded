//! The list of a commit's files, and the git index that describes those files once they are in prebake's file store.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Failure, Result};
use sha1::{Digest, Sha1};

use crate::git::Git;

const FOLDER_MODE: u32 = 0o040_000;
const SUBMODULE_MODE: u32 = 0o160_000;

/// An index entry has 12 bits for the length of its path. For a longer path, the length is recorded as this maximum.
const MAX_INDEX_PATH_LENGTH: usize = 0xfff;

/// All files, folders and submodules of a commit.
#[derive(Default)]
pub(super) struct Listing {
    /// The entries by path. Paths are bytes so that they sort in the order that a git index needs.
    pub entries: BTreeMap<Vec<u8>, GitEntry>,
}

/// What git records for one path.
#[derive(PartialEq)]
pub(super) struct GitEntry {
    mode: u32,
    /// The id of the git object, in hex. For a submodule, this is the id of the submodule's commit.
    pub object_id: String,
}

impl GitEntry {
    fn is_folder(&self) -> bool {
        self.mode == FOLDER_MODE
    }

    pub fn is_submodule(&self) -> bool {
        self.mode == SUBMODULE_MODE
    }
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Parses one entry in the output of `git ls-tree`. An entry is `MODE TYPE OBJECT_ID`, a tab, and the path.
fn parse_record(record: &[u8]) -> Option<(Vec<u8>, GitEntry)> {
    let tab = record.iter().position(|&byte| byte == b'\t')?;
    let mut fields = str::from_utf8(&record[..tab]).ok()?.split(' ');
    let mode = u32::from_str_radix(fields.next()?, 8).ok()?;
    let object_id = fields.nth(1)?.to_owned();
    Some((record[tab + 1..].to_vec(), GitEntry { mode, object_id }))
}

impl Listing {
    /// Lists everything in the commit `commit_id`.
    pub fn read(git: &Git, commit_id: &str) -> Result<Self> {
        let output = git.stdout_bytes(&["ls-tree", "-r", "-t", "-z", "--full-tree", commit_id])?;
        let records = output.split(|&byte| byte == 0).filter(|record| !record.is_empty());
        let entries = records.map(parse_record).collect::<Option<_>>();
        Ok(Self { entries: entries.ok_or_else(|| Failure::new("git listed a tree in an unknown form"))? })
    }

    /// Returns the files that `base` lacks, or has with another content or mode.
    pub fn changed_since<'a>(&'a self, base: &'a Self) -> impl Iterator<Item = &'a [u8]> {
        let files = self.entries.iter().filter(|(_, entry)| !entry.is_folder());
        files.filter(|(path, entry)| base.entries.get(*path) != Some(entry)).map(|(path, _)| path.as_slice())
    }

    /// Returns the files and folders that only `base` has.
    pub fn removed_since<'a>(&'a self, base: &'a Self) -> impl Iterator<Item = &'a [u8]> {
        base.entries.keys().filter(|path| !self.entries.contains_key(*path)).map(Vec::as_slice)
    }

    /// Returns whether a `.gitattributes` file was added, changed or removed since `base`.
    pub fn changes_attributes_since(&self, base: &Self) -> bool {
        self.changed_since(base).chain(self.removed_since(base)).any(|path| path.ends_with(b".gitattributes"))
    }

    /// Returns the bytes of a git index (format version 2) for this listing. Each file's size and modification time
    /// come from `stored`, the stored files of the whole checkout. If this listing is of a submodule, `subfolder` is
    /// the submodule's path in the checkout. Otherwise `subfolder` is empty.
    ///
    /// An index that git wrote would hold the inode numbers and times from when git checked the files out. Those would
    /// not match in a sandbox, so git would read every file again in each sandbox.
    pub fn git_index(&self, stored: &BTreeMap<PathBuf, Entry>, subfolder: &Path) -> Result<Vec<u8>> {
        let files: Vec<_> = self.entries.iter().filter(|(_, entry)| !entry.is_folder()).collect();
        // The header is a signature, the format version and the number of entries.
        let mut index = [*b"DIRC", 2u32.to_be_bytes(), (files.len() as u32).to_be_bytes()].concat();
        for (path, entry) in files {
            let entry_start = index.len();
            let (mtime, size) = match stored.get(&subfolder.join(as_path(path))) {
                Some(file) if !entry.is_submodule() => (file.meta.mtime() as u32, file.meta.len() as u32),
                _ => (0, 0),
            };
            // The fields are ctime and mtime (each as seconds and nanoseconds), device, inode, mode, uid, gid and size.
            let stat_fields = [0, 0, mtime, 0, 0, 0, entry.mode, 0, 0, size];
            index.extend(stat_fields.into_iter().flat_map(u32::to_be_bytes));
            index.extend(<[u8; 20] as hex::FromHex>::from_hex(&entry.object_id)?);
            index.extend((path.len().min(MAX_INDEX_PATH_LENGTH) as u16).to_be_bytes());
            index.extend(path);
            // At least one NUL ends the path, and pads the entry to a multiple of 8 bytes.
            index.resize(entry_start + (index.len() - entry_start + 1).next_multiple_of(8), 0);
        }
        index.extend(Sha1::digest(&index));
        Ok(index)
    }
}
