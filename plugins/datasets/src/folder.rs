//! Finds the files of a dataset that is a local folder, such as a download from the Hugging Face hub or the output of
//! the `datasets` library's `save_to_disk`.

use std::path::Path;

use prebake_api::{Host, Located, Locator, Result, Split};
use walkdir::{DirEntry, WalkDir};

use crate::configs::{Card, README};

/// How deep a data file may be. A file directly in the dataset's folder has depth 1.
const MAX_DEPTH: usize = 4;

/// Locates a dataset whose name is the path of a folder.
pub(crate) struct Folder;

impl Locator for Folder {
    fn locate(&self, name: &str, split: Split<'_>, _: &Host) -> Option<Result<Located>> {
        let folder = Path::new(name);
        if folder.is_dir() { Some(locate_split(folder, split)) } else { None }
    }
}

/// Finds the files of one split, such as `test`. The result's `stable_name` is the folder's absolute path, which leads
/// to the same files from any working directory.
fn locate_split(folder: &Path, split: Split<'_>) -> Result<Located> {
    let readme = folder.join(README);
    let card = if readme.is_file() { Card::from_readme(&fs_err::read(readme)?)? } else { Card::default() };
    let chosen = card.choose_files(&list_files(folder)?, split)?;
    let files = chosen.iter().map(|path| folder.join(path)).collect();
    Ok(Located { stable_name: std::path::absolute(folder)?.to_string_lossy().into(), files })
}

/// Returns the relative paths of the files below `folder`. Symlinks are followed, because a download in Hugging Face's
/// cache consists of symlinks.
fn list_files(folder: &Path) -> Result<Vec<String>> {
    let is_visible = |entry: &DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
    let walk = WalkDir::new(folder).follow_links(true).min_depth(1).max_depth(MAX_DEPTH);
    let mut paths = Vec::new();
    for entry in walk.into_iter().filter_entry(is_visible) {
        let path = match &entry {
            Ok(entry) if entry.file_type().is_dir() => continue,
            Ok(entry) => entry.path(),
            Err(error) if error.loop_ancestor().is_some() => continue,
            // A broken link is listed like a file. It causes an error only if it is chosen as a data file.
            Err(error) if let Some(link) = error.path().filter(|path| !path.is_dir()) => link,
            Err(error) => return Err(error.into()),
        };
        paths.push(path.strip_prefix(folder)?.to_string_lossy().into_owned());
    }
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn links_are_followed_and_hidden_or_deep_folders_are_skipped() {
        let folder = tempfile::tempdir().unwrap();
        for file in [".blobs/x", "a/b/c/deep.json", "a/b/c/d/too-deep.json"] {
            prebake_util::files::replace(&folder.path().join(file), "").unwrap();
        }
        for (link, target) in [("linked", ".blobs"), ("broken.json", "nowhere"), ("loop", ".")] {
            symlink(target, folder.path().join(link)).unwrap();
        }
        let mut paths = list_files(folder.path()).unwrap();
        paths.sort();
        assert_eq!(paths, ["a/b/c/deep.json", "broken.json", "linked/x"]);
    }
}
