//! The type of a step's `adopt` parameter: a `tar.gz` that another tool wrote, which the step unpacks instead of
//! building the same files itself.

use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

use crate::{CancelToken, Explain, Log, Result, fail};

/// How many levels of folders `**` may stand for.
const MAX_WILDCARD_DEPTH: usize = 4;

/// An existing archive for a step to unpack, given as a list of paths. The first path that exists is used. In a path,
/// `**` may stand for folders.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(with = "Vec<String>")]
pub struct ImportedArchive(Location);

/// Where the archive is.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a list of paths")]
enum Location {
    /// The paths that the user wrote.
    Candidates(Vec<String>),
    /// The file that was found. The step's cache key includes the file's size and modification time, in place of a hash
    /// of its content.
    Pinned { path: PathBuf, size: u64, modified: i64 },
}

impl ImportedArchive {
    /// Chooses the file to use, and returns its path. The first call searches the paths that the user wrote, and
    /// remembers (pins) the file that it finds. Later calls return that file without searching.
    pub fn resolve_path(&mut self) -> Result<&Path> {
        if let Location::Candidates(candidates) = &self.0 {
            if let Some(path) = candidates.iter().find(|path| has_inner_parent_dir(path)) {
                fail!("{path:?} leads out of its folder");
            }
            let Some(path) = candidates.iter().find_map(|pattern| find_file(pattern)) else {
                fail!("there is no archive at {}", candidates.join(", or at "))
            };
            let meta = fs_err::metadata(&path)?;
            let path = std::path::absolute(path)?;
            self.0 = Location::Pinned { path, size: meta.len(), modified: meta.mtime() };
        }
        let Location::Pinned { path, .. } = &self.0 else { fail!("there is no archive") };
        Ok(path)
    }

    /// Unpacks the archive into the empty folder `destination`.
    pub fn unpack(&mut self, destination: &Path, log: &Log, cancel: &CancelToken) -> Result<()> {
        let path = self.resolve_path()?;
        log.note(format_args!("adopting {}", path.display()));
        crate::unpack(fs_err::File::open(path)?, destination, cancel)
            .explain(format_args!("cannot unpack {}", path.display()))
    }
}

/// Returns whether `path` has a `..` anywhere but at its start. Such a path is refused, because its later components
/// may come from an untrusted dataset.
fn has_inner_parent_dir(path: &str) -> bool {
    let is_dots = |part: &Component| matches!(part, Component::CurDir | Component::ParentDir);
    Path::new(path).components().skip_while(is_dots).any(|part| part == Component::ParentDir)
}

/// Returns the first file that matches `pattern`, in which one `/**/` may stand for folders.
fn find_file(pattern: &str) -> Option<PathBuf> {
    let without_wildcard = PathBuf::from(pattern.replacen("/**/", "/", 1));
    if without_wildcard.is_file() {
        return Some(without_wildcard);
    }
    let (root, suffix) = pattern.split_once("/**/")?;
    let archive_name = Path::new(suffix).file_name()?;
    let walk = WalkDir::new(root).follow_links(true).max_depth(MAX_WILDCARD_DEPTH).sort_by_file_name();
    let mut folders = walk.into_iter().filter_entry(|entry| entry.file_type().is_dir());
    while let Some(folder) = folders.next() {
        let Ok(folder) = folder else { continue };
        let candidate = folder.path().join(suffix);
        if candidate.is_file() {
            return Some(candidate);
        }
        // Skip the subfolders if this folder holds a different archive with the same file name. They are that archive's
        // unpacked content, which is large and holds no archive.
        if folder.path().join(archive_name).exists() {
            folders.skip_current_dir();
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_finds_the_first_match_outside_unpacked_archives() {
        let root = tempfile::tempdir().unwrap();
        for file in ["a/x.tgz", "a/unpacked/id/x.tgz", "b/1/2/3/4/id/x.tgz", "c/1/2/3/id/x.tgz", "d/id/x.tgz"]
        {
            crate::files::replace(&root.path().join(file), "").unwrap();
        }
        let find = |suffix: &str| find_file(&format!("{}/**/{suffix}", root.path().display()));
        assert_eq!(find("id/x.tgz"), Some(root.path().join("c/1/2/3/id/x.tgz")));
        assert_eq!(find("d/id/x.tgz"), Some(root.path().join("d/id/x.tgz")));
        assert_eq!(find("other/x.tgz"), None);
    }
}
