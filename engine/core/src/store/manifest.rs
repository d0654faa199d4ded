//! The list of all that a layer holds. Its hash is the layer's name, so the name vouches for every byte.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Result, fail};
use prebake_util::files;

use crate::key::Key;

const BLOCK: u64 = 4096;

/// A folder comes before its content.
#[derive(Clone, Default)]
pub(super) struct Manifest(pub Vec<(PathBuf, Item)>);

#[derive(Clone, PartialEq)]
pub(super) enum Item {
    Folder,
    Link(PathBuf),
    File(Facts),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Facts {
    pub mode: u32,
    pub mtime: i64,
    pub size: u64,
    pub digest: blake3::Hash,
}

/// Stored files have one of two.
pub(super) fn mode(entry: &Entry) -> u32 {
    if entry.meta.mode() & 0o100 == 0 { 0o644 } else { 0o755 }
}

pub(super) fn digest(file: &Path) -> Result<blake3::Hash> {
    Ok(blake3::Hasher::new().update_reader(fs_err::File::open(file)?)?.finalize())
}

pub(super) fn name_of(manifest: &[u8]) -> Key {
    Key::from_hash(blake3::hash(manifest))
}

impl Item {
    /// `None` for a device, a pipe or a socket.
    pub fn of(entry: &Entry) -> Result<Option<Self>> {
        let Entry { source, meta, .. } = entry;
        Ok(Some(if meta.is_dir() {
            Self::Folder
        } else if meta.is_symlink() {
            Self::Link(fs_err::read_link(source)?)
        } else if meta.is_file() {
            Self::File(Facts {
                mode: mode(entry),
                mtime: meta.mtime(),
                size: meta.len(),
                digest: digest(source)?,
            })
        } else {
            return Ok(None);
        }))
    }

    /// About what it takes on a disk.
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Folder => BLOCK,
            Self::Link(_) => 0,
            Self::File(facts) => facts.size.div_ceil(BLOCK).saturating_mul(BLOCK),
        }
    }

    fn read(line: &[u8]) -> Option<Self> {
        match line {
            b"d" => Some(Self::Folder),
            [b'l', b' ', target @ ..] => Some(Self::Link(OsStr::from_bytes(target).into())),
            _ => {
                let mut words = str::from_utf8(line.strip_prefix(b"f ")?).ok()?.split(' ');
                Some(Self::File(Facts {
                    mode: u32::from_str_radix(words.next()?, 8)
                        .ok()
                        .filter(|mode| [0o644, 0o755].contains(mode))?,
                    mtime: words.next()?.parse().ok()?,
                    size: words.next()?.parse().ok()?,
                    digest: words.next()?.parse().ok()?,
                }))
            }
        }
    }
}

impl Facts {
    fn line(&self) -> String {
        format!("f {:o} {} {} {}", self.mode, self.mtime, self.size, self.digest)
    }

    /// Files that agree in this are one inode. The path is a part of it, so no two files of one tree share one:
    /// programs notice that.
    pub fn identity(&self, path: &Path) -> blake3::Hash {
        blake3::Hasher::new().update(self.line().as_bytes()).update(path.as_os_str().as_bytes()).finalize()
    }
}

impl Manifest {
    /// Of a folder as it stands.
    pub fn of(dir: &Path) -> Result<Self> {
        let items = Entry::list_stored(dir)?
            .into_iter()
            .map(|(path, entry)| Ok(Item::of(&entry)?.map(|item| (path, item))));
        items.filter_map(Result::transpose).collect::<Result<_>>().map(Self)
    }

    /// Every path in it lies in one of its own folders, so following it writes nothing elsewhere.
    pub fn read(bytes: &[u8], name: Key) -> Result<Self> {
        if name_of(bytes) != name {
            fail!("its manifest has changed");
        }
        let (mut manifest, mut folders) = (Self::default(), HashSet::from([Path::new("")]));
        let mut fields = bytes.split(|byte| *byte == 0);
        while let (Some(path), Some(line)) = (fields.next(), fields.next()) {
            let path = Path::new(OsStr::from_bytes(path));
            let is_sound = files::is_below(path)
                && path.parent().is_some_and(|parent| folders.contains(parent))
                && manifest.0.last().is_none_or(|(last, _)| last.as_path() < path);
            let Some(item) = Item::read(line).filter(|_| is_sound) else {
                fail!("its manifest has a bad entry for {path:?}")
            };
            folders.extend((item == Item::Folder).then_some(path));
            manifest.0.push((path.to_owned(), item));
        }
        Ok(manifest)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (path, item) in &self.0 {
            let line = match item {
                Item::Folder => b"d".to_vec(),
                Item::Link(target) => [b"l ", target.as_os_str().as_bytes()].concat(),
                Item::File(facts) => facts.line().into_bytes(),
            };
            bytes.extend([path.as_os_str().as_bytes(), b"\0", &line, b"\0"].concat());
        }
        bytes
    }

    pub fn files(&self) -> impl Iterator<Item = (&Path, &Facts)> {
        self.0.iter().filter_map(|(path, item)| match item {
            Item::File(facts) => Some((path.as_path(), facts)),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_manifest_cannot_lead_out_of_its_layer() {
        let read = |text: &str| {
            Manifest::read(text.as_bytes(), name_of(text.as_bytes())).map(|read| read.to_bytes())
        };
        assert_eq!(read("a\0d\0a/b\0l /etc\0").unwrap(), b"a\0d\0a/b\0l /etc\0");
        for text in
            ["../a\0d\0", "/a\0d\0", "a\0l /\0a/b\0d\0", "a\0l /\0a\0d\0a/b\0d\0", "a\0f 4755 0 0 00\0"]
        {
            assert!(read(text).is_err(), "{text:?}");
        }
    }
}
