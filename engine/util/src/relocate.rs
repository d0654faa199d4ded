//! Rewrites absolute paths in text, for trees that are used away from their mount paths.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use memchr::memmem;

use crate::{Result, files};

#[derive(Clone, Debug, Default)]
pub struct Relocation {
    moves: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Relocation {
    pub fn add(&mut self, from: impl AsRef<OsStr>, to: impl AsRef<OsStr>) {
        self.moves.push((from.as_ref().as_bytes().to_vec(), to.as_ref().as_bytes().to_vec()));
    }

    pub fn reversed(&self) -> Self {
        Self { moves: self.moves.iter().map(|(from, to)| (to.clone(), from.clone())).collect() }
    }

    /// The same with a backslash before each of these bytes in the new paths.
    pub fn escaping(&self, special: &[u8]) -> Self {
        let escaped = |to: &[u8]| {
            to.iter()
                .flat_map(|byte| special.contains(byte).then_some(b'\\').into_iter().chain([*byte]))
                .collect()
        };
        Self { moves: self.moves.iter().map(|(from, to)| (from.clone(), escaped(to))).collect() }
    }

    /// Whether an old path is anywhere in `content`, binary or not.
    pub fn is_named_in(&self, content: &[u8]) -> bool {
        self.moves.iter().any(|(from, _)| memmem::find(content, from).is_some())
    }

    /// Replaces whole paths only. Binary content, which holds a NUL, is left as it is.
    pub fn apply<'a>(&self, content: &'a [u8]) -> Cow<'a, [u8]> {
        if memchr::memchr(0, content).is_some() {
            return Cow::Borrowed(content);
        }
        let in_name =
            |byte: Option<&u8>| byte.is_some_and(|b| b.is_ascii_alphanumeric() || b"_.".contains(b));
        let mut hits = Vec::new();
        for (from, to) in &self.moves {
            for start in memmem::find_iter(content, from) {
                let (before, after) = (content[..start].last(), content.get(start + from.len()));
                if !in_name(before) && !in_name(after) && after != Some(&b'-') {
                    hits.push((start, start + from.len(), to));
                }
            }
        }
        if hits.is_empty() {
            return Cow::Borrowed(content);
        }
        hits.sort_by_key(|&(start, end, _)| (start, std::cmp::Reverse(end)));
        let (mut result, mut done) = (Vec::new(), 0);
        for (start, end, to) in hits {
            if start >= done {
                result.extend(&content[done..start]);
                result.extend(to);
                done = end;
            }
        }
        result.extend(&content[done..]);
        Cow::Owned(result)
    }

    pub fn text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.apply(text.as_bytes())).into_owned()
    }

    pub fn path(&self, path: &Path) -> PathBuf {
        OsStr::from_bytes(&self.apply(path.as_os_str().as_bytes())).into()
    }

    /// Rewrites a link's target or a file's content, keeping its mode and time.
    pub fn in_place(&self, path: &Path, meta: &Metadata) -> Result<()> {
        if meta.is_symlink() {
            let target = self.path(&fs_err::read_link(path)?);
            fs_err::remove_file(path)?;
            fs_err::os::unix::fs::symlink(target, path)?;
        } else if meta.is_file()
            && let Cow::Owned(content) = self.apply(&fs_err::read(path)?)
        {
            fs_err::remove_file(path)?;
            fs_err::write(path, content)?;
            files::set_mode(path, meta.mode())?;
            files::set_mtime(path, meta.mtime())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_paths_move_and_only_once() {
        let mut relocation = Relocation::default();
        relocation.add("/a", "/b/x");
        relocation.add("/b", "/c");
        assert_eq!(
            relocation.text("/a /a/f '/b' file:///a ${X:-/a} /ab /z/a /a-b ./a"),
            "/b/x /b/x/f '/c' file:///b/x ${X:-/b/x} /ab /z/a /a-b ./a"
        );
        assert_eq!(*relocation.apply(b"\0 /a"), *b"\0 /a");
    }
}
