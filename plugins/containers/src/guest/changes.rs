//! Fetches the files that commands have changed in a guest (a sandbox's container or virtual machine).
//!
//! In the guest, `changes.sh` prints a tar archive of the new and changed files, with a list of the removed paths. The
//! guest runs untrusted code, so that archive may hold anything. A "tree" is one of the task's folders, such as its
//! checkout.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use prebake_api::{CancelToken, Changes, ChangesRequest, Explain, Result, fail};

use super::{CHANGES_ARCHIVE, GuestSandbox};
use crate::STATE_DIR;
use crate::script::{Script, without_comments};

pub(super) const SHELL_FUNCTIONS: &str = include_str!("changes.sh");

/// Returns a script that makes `call` to a function of `changes.sh`.
pub(super) fn script(call: &str) -> Script {
    Script::new([SHELL_FUNCTIONS, call].concat())
}

impl GuestSandbox {
    /// Runs a script that prints an archive, and saves the archive at `path`. Returns the file, open at its start.
    pub(super) fn download_archive(
        &mut self,
        script: &Script,
        path: &Path,
        cancel: &CancelToken,
    ) -> Result<File> {
        let mut file = fs_err::OpenOptions::new().read(true).write(true).create_new(true).open(path)?.into();
        self.run_job(script, &mut file, cancel).explain("cannot fetch the sandbox's files")?;
        Ok(file)
    }

    /// Copies the changes to one tree into the request's temporary folder. The result has that tree as its only key.
    pub(super) fn fetch_tree_changes(
        &mut self,
        request: &ChangesRequest<'_>,
        cancel: &CancelToken,
    ) -> Result<BTreeMap<String, Changes>> {
        let folder = request.scratch.join("guest");
        prebake_util::files::remove_all(&folder)?;
        fs_err::create_dir(&folder)?;
        let mut script = script("archive_tree_changes");
        script.args([request.at, &without_comments(include_str!("select_changes.sh"))]);
        script.args([request.max_file_bytes.to_string(), request.max_path_bytes.to_string()]);
        let archive = self.download_archive(&script, &folder.join(CHANGES_ARCHIVE), cancel)?;
        let tree_paths = BTreeMap::from([(request.tree.to_owned(), request.at.to_owned())]);
        unpack(archive, &tree_paths, &folder.join("changes"), cancel)
            .explain("cannot unpack the sandbox's files")
    }
}

/// Unpacks `archive` into the new folder `destination`, and returns the changes by tree name. `tree_paths` maps each
/// tree's name to its path in the guest.
pub(super) fn unpack(
    archive: File,
    tree_paths: &BTreeMap<String, String>,
    destination: &Path,
    cancel: &CancelToken,
) -> Result<BTreeMap<String, Changes>> {
    fs_err::create_dir(destination)?;
    let root = fs_err::canonicalize(destination)?;
    prebake_util::unpack(archive, &root, cancel)?;
    let removed_list = fs_err::read(unpacked_path(&root, &format!("{STATE_DIR}/removed"))?)?;
    let mut changes = BTreeMap::new();
    for (name, tree_path) in tree_paths {
        let dir = unpacked_path(&root, tree_path)?;
        fs_err::create_dir_all(&dir)?;
        let removed = removed_list
            .split(|byte| *byte == 0)
            .filter_map(|path| Path::new(OsStr::from_bytes(path)).strip_prefix(tree_path).ok())
            // A path with `..` in it could lead out of the tree.
            .filter(|path| path.components().all(|part| matches!(part, Component::Normal(_))));
        changes.insert(name.clone(), Changes { dir, removed: removed.map(PathBuf::from).collect() });
    }
    Ok(changes)
}

/// Returns where `guest_path` was unpacked below `root`. Fails if a symlink on the way could lead to the host's files.
fn unpacked_path(root: &Path, guest_path: &str) -> Result<PathBuf> {
    let path = root.join(guest_path.trim_start_matches('/'));
    if path.ancestors().take_while(|ancestor| *ancestor != root).any(Path::is_symlink) {
        fail!("{guest_path} has become a link");
    }
    Ok(path)
}
