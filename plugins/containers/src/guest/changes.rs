//! Fetches the files that commands have changed in a guest (a sandbox's container or virtual machine).
//!
//! In the guest, `changes.sh` prints a tar archive of the new and changed files, with a list of the removed paths. The
//! guest runs untrusted code, so that archive may hold anything. A "tree" is one of the task's folders, such as its
//! checkout.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use prebake_api::{CancelToken, Changes, ChangesRequest, Explain, Result, fail};

use super::{CHANGES_ARCHIVE, GuestSandbox};
use crate::STATE_DIR;
use crate::script::{Script, without_comments};

pub(super) const SHELL_FUNCTIONS: &str = include_str!("changes.sh");

const UNPACK_ERROR: &str = "cannot unpack the sandbox's files";

/// Returns a script that defines the functions of `changes.sh` and then runs `call`, such as `archive_changes trees`.
pub(super) fn script(call: &str) -> Script {
    Script::new([SHELL_FUNCTIONS, call].concat())
}

/// An archive of changes that has been unpacked on the host.
pub(super) struct UnpackedChanges {
    /// The folder that stands for the guest's `/`.
    root: PathBuf,
    /// The guest's removed paths, with a NUL after each.
    removed_paths: Vec<u8>,
}

impl GuestSandbox {
    /// Runs a script that prints an archive, and saves the archive in `folder`. Returns the file, open at its start.
    pub(super) fn download(&mut self, script: &Script, folder: &Path, cancel: &CancelToken) -> Result<File> {
        let path = folder.join(CHANGES_ARCHIVE);
        let mut file = fs_err::OpenOptions::new().read(true).write(true).create_new(true).open(path)?.into();
        // `run_job` runs the script in the guest, and writes the script's standard output to `file`.
        self.run_job(script, &mut file, cancel).explain("cannot fetch the sandbox's files")?;
        Ok(file)
    }

    /// Copies the changes to one tree into the request's temporary folder.
    pub fn fetch_tree(&mut self, request: &ChangesRequest<'_>, cancel: &CancelToken) -> Result<Changes> {
        let folder = request.scratch.join("guest");
        prebake_util::files::remove_all(&folder)?;
        fs_err::create_dir(&folder)?;
        let mut script = script("archive_tree_changes");
        script.args([request.mount_path, &without_comments(include_str!("select_changes.sh"))]);
        script.args([request.max_file_bytes.to_string(), request.max_path_bytes.to_string()]);
        let archive = self.download(&script, &folder, cancel)?;
        UnpackedChanges::unpack(archive, &folder, cancel)?.changes_to_tree(request.mount_path)
    }
}

impl UnpackedChanges {
    /// Unpacks `archive` into a new folder inside `parent`.
    pub fn unpack(archive: File, parent: &Path, cancel: &CancelToken) -> Result<Self> {
        let root = fs_err::canonicalize(parent)?.join("changes");
        fs_err::create_dir(&root)?;
        prebake_util::unpack(archive, &root, cancel).explain(UNPACK_ERROR)?;
        let list_path = unpacked_path(&root, &format!("{STATE_DIR}/removed"))?;
        Ok(Self { root, removed_paths: fs_err::read(list_path).explain(UNPACK_ERROR)? })
    }

    /// Returns the changes to the tree that is at `tree_path` in the guest.
    pub fn changes_to_tree(&self, tree_path: &str) -> Result<Changes> {
        let dir = unpacked_path(&self.root, tree_path)?;
        fs_err::create_dir_all(&dir).explain(UNPACK_ERROR)?;
        let paths = self.removed_paths.split(|byte| *byte == 0).map(OsStr::from_bytes).map(Path::new);
        let relative_paths = paths.filter_map(|path| path.strip_prefix(tree_path).ok());
        // A path with `..` in it could lead out of the tree.
        let is_inside = |path: &&Path| path.components().all(|part| matches!(part, Component::Normal(_)));
        Ok(Changes { dir, removed: relative_paths.filter(is_inside).map(PathBuf::from).collect() })
    }
}

/// Returns where `guest_path` was unpacked below `root`. Fails if any part of that path is a symlink, because a
/// symlink could point to the host's files.
fn unpacked_path(root: &Path, guest_path: &str) -> Result<PathBuf> {
    let path = root.join(guest_path.trim_start_matches('/'));
    if path.ancestors().take_while(|ancestor| *ancestor != root).any(Path::is_symlink) {
        fail!("{UNPACK_ERROR}: {guest_path} has become a link");
    }
    Ok(path)
}
