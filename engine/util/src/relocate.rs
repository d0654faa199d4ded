//! Rewrites absolute paths in text files and links, so that a folder still works after it is moved. The scripts of a
//! Python venv, for example, name the venv's own path.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use memchr::memmem;

use crate::{Result, files};

/// A set of old paths, each with the new path that replaces it.
#[derive(Clone, Debug, Default)]
pub struct Relocation {
    /// Pairs of an old path and its new path.
    moves: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Relocation {
    /// Adds a path to replace.
    pub fn add(&mut self, old: impl AsRef<OsStr>, new: impl AsRef<OsStr>) {
        self.moves.push((old.as_ref().as_bytes().to_vec(), new.as_ref().as_bytes().to_vec()));
    }

    /// Returns the relocation that undoes this one.
    pub fn reversed(&self) -> Self {
        Self { moves: self.moves.iter().map(|(old, new)| (new.clone(), old.clone())).collect() }
    }

    /// Returns a relocation whose new paths have a backslash before each of the `special` bytes.
    pub fn escaping(&self, special: &[u8]) -> Self {
        let mut escaped = self.clone();
        for (_, new) in &mut escaped.moves {
            for byte in std::mem::take(new) {
                if special.contains(&byte) {
                    new.push(b'\\');
                }
                new.push(byte);
            }
        }
        escaped
    }

    /// Returns whether an old path occurs anywhere in `content`, which may be binary.
    pub fn has_old_path_in(&self, content: &[u8]) -> bool {
        self.moves.iter().any(|(old, _)| memmem::find(content, old).is_some())
    }

    /// Replaces the old paths in `content`. An old path `/a` matches in `/a/file`, but not in `/ab` or `/z/a`. Content
    /// with a NUL byte counts as binary, and is left as it is.
    pub fn apply<'a>(&self, content: &'a [u8]) -> Cow<'a, [u8]> {
        if memchr::memchr(0, content).is_some() {
            return Cow::Borrowed(content);
        }
        let is_name_byte = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.".contains(byte);
        let mut matches = Vec::new();
        for (old, new) in &self.moves {
            for start in memmem::find_iter(content, old) {
                let end = start + old.len();
                // A match counts only if it is not part of a longer name. A `-` after the match continues the name. A
                // `-` before the match is allowed, as in the shell's `${NAME:-/a}`.
                let follows_a_name = content[..start].last().is_some_and(is_name_byte);
                let name_continues = content.get(end).is_some_and(|byte| is_name_byte(byte) || *byte == b'-');
                if !follows_a_name && !name_continues {
                    matches.push((start..end, new));
                }
            }
        }
        if matches.is_empty() {
            return Cow::Borrowed(content);
        }
        // Where matches overlap, the match that starts first wins. Of those that start together, the longest wins.
        matches.sort_by_key(|(range, _)| (range.start, std::cmp::Reverse(range.end)));
        let mut rewritten = Vec::new();
        let mut position = 0;
        for (range, new) in matches {
            if range.start >= position {
                rewritten.extend(&content[position..range.start]);
                rewritten.extend(new);
                position = range.end;
            }
        }
        rewritten.extend(&content[position..]);
        Cow::Owned(rewritten)
    }

    /// Replaces the old paths in `text`.
    pub fn rewrite_text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.apply(text.as_bytes())).into_owned()
    }

    /// Replaces the old paths in `path`.
    pub fn rewrite_path(&self, path: &Path) -> PathBuf {
        OsStr::from_bytes(&self.apply(path.as_os_str().as_bytes())).into()
    }

    /// Replaces the old paths in the file at `path`, or in the link's target if `path` is a symbolic link. `meta` is
    /// the metadata from before the change. A rewritten file gets the mode and the modification time in `meta`.
    pub fn rewrite_in_place(&self, path: &Path, meta: &Metadata) -> Result<()> {
        if meta.is_symlink() {
            let target = self.rewrite_path(&fs_err::read_link(path)?);
            fs_err::remove_file(path)?;
            fs_err::os::unix::fs::symlink(target, path)?;
        } else if meta.is_file()
            && let Cow::Owned(rewritten) = self.apply(&fs_err::read(path)?)
        {
            // The file is removed and created anew, because it may be read-only or be a hard link to another file.
            fs_err::remove_file(path)?;
            fs_err::write(path, rewritten)?;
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
    fn only_whole_paths_are_replaced_and_only_once() {
        let mut relocation = Relocation::default();
        relocation.add("/a", "/b/x");
        relocation.add("/b", "/c");
        assert_eq!(
            relocation.rewrite_text("/a /a/f '/b' file:///a ${X:-/a} /ab /z/a /a-b ./a"),
            "/b/x /b/x/f '/c' file:///b/x ${X:-/b/x} /ab /z/a /a-b ./a"
        );
        assert_eq!(*relocation.apply(b"\0 /a"), *b"\0 /a");
    }
}
