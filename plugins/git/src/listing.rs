//! A commit's files, and the git index that describes them once they are stored.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Failure, Result};
use sha1::{Digest, Sha1};

use crate::git::Git;

const FOLDER: u32 = 0o040_000;
const SUBMODULE: u32 = 0o160_000;

/// By path, in byte order, which is that of the index.
pub(crate) struct Listing(pub BTreeMap<Vec<u8>, Item>);

#[derive(PartialEq)]
pub(crate) struct Item {
    mode: u32,
    pub object: String,
}

impl Item {
    pub fn is_folder(&self) -> bool {
        self.mode == FOLDER
    }

    pub fn is_submodule(&self) -> bool {
        self.mode == SUBMODULE
    }
}

pub(crate) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

impl Listing {
    pub fn of(git: &Git, commit: &str) -> Result<Self> {
        let listed = git.bytes(&["ls-tree", "-r", "-t", "-z", "--full-tree", commit])?;
        let items = listed.split(|&byte| byte == 0).filter(|line| !line.is_empty()).map(|line| {
            let (head, path) = line.split_at(line.iter().position(|&byte| byte == b'\t')?);
            let mut fields = str::from_utf8(head).ok()?.split(' ');
            let mode = u32::from_str_radix(fields.next()?, 8).ok()?;
            Some((path[1..].to_vec(), Item { mode, object: fields.nth(1)?.to_owned() }))
        });
        items
            .collect::<Option<_>>()
            .map(Self)
            .ok_or_else(|| Failure::new("git listed a tree in an unknown form"))
    }

    /// The files that `base` lacks or has in another form.
    pub fn changed_since<'a>(&'a self, base: &'a Self) -> impl Iterator<Item = &'a [u8]> {
        let changed =
            self.0.iter().filter(|(path, item)| !item.is_folder() && base.0.get(*path) != Some(item));
        changed.map(|(path, _)| path.as_slice())
    }

    /// The files and folders that only `base` has.
    pub fn removed_since<'a>(&'a self, base: &'a Self) -> impl Iterator<Item = &'a [u8]> {
        base.0.keys().filter(|path| !self.0.contains_key(*path)).map(Vec::as_slice)
    }

    /// An index of version 2 with the size and time that each file has in `stored`, below `prefix`. Git's own
    /// would hold inode numbers and the time of the checkout, so every sandbox would read all files again.
    pub fn index(&self, stored: &BTreeMap<PathBuf, Entry>, prefix: &Path) -> Vec<u8> {
        let files: Vec<_> = self.0.iter().filter(|(_, item)| !item.is_folder()).collect();
        let mut index = [*b"DIRC", 2u32.to_be_bytes(), (files.len() as u32).to_be_bytes()].concat();
        for (path, item) in files {
            let start = index.len();
            let meta = stored
                .get(&prefix.join(as_path(path)))
                .filter(|_| !item.is_submodule())
                .map(|entry| &entry.meta);
            let (time, size) = meta.map_or((0, 0), |meta| (meta.mtime() as u32, meta.len() as u32));
            // Change time, modification time, device, inode, mode, owner, group and size.
            index.extend([0, 0, time, 0, 0, 0, item.mode, 0, 0, size].into_iter().flat_map(u32::to_be_bytes));
            let digits = item.object.as_bytes().chunks(2);
            index.extend(digits.filter_map(|pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok()));
            index.extend((path.len().min(0xfff) as u16).to_be_bytes());
            index.extend(path);
            index.resize(start + (index.len() - start + 8) / 8 * 8, 0);
        }
        let digest = Sha1::digest(&index);
        index.extend(digest);
        index
    }
}
