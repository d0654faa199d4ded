//! Lists the files that an agent changed in its sandbox, compared with the *base*: the checkout that it started from.
//!
//! The agent is not trusted, so no symbolic link is followed and the search is bounded. The scan reads a folder that
//! holds only the changes, like the upper directory of an overlay file system.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt as _, PermissionsExt};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, Metadata, MetadataExt, OpenOptions, OpenOptionsExt, Permissions};
use prebake_api::{CancelToken, Changes, Entry, Explain, Result, fail};
use prebake_util::files;
use rustix::fs::OFlags;

use super::ignore_rules::IgnoreRules;
use super::{Blob, MAX_FILE_BYTES, MAX_PATH_BYTES, SYMLINK_MODE};

/// After this many new paths, the scan looks only at paths that the base has.
const MAX_NEW_PATHS: usize = 200_000;

/// A long path costs more time and memory, so it counts as several paths toward [`MAX_NEW_PATHS`]. For example, a path
/// of 128 bytes counts as 1 + 128 / 64 = 3 paths.
const BYTES_COUNTED_AS_ONE_PATH: usize = 64;

// The permission bits that an owner needs to read a file, and to list a folder.
const OWNER_CAN_READ: u32 = 0o400;
const OWNER_CAN_LIST: u32 = 0o500;

/// The changed files of one sandbox. Dropping the scan restores the permissions that it had to change.
pub(super) struct Scan<'a> {
    pub base: &'a BTreeMap<PathBuf, Entry>,
    pub ignore_rules: &'a IgnoreRules,
    /// The files and links that may differ from the base.
    pub files: BTreeMap<PathBuf, Metadata>,
    /// Whether some paths were skipped because they were too many or too long.
    pub is_incomplete: bool,
    /// The paths that the agent removed or replaced. A base file at or below such a path counts as removed, unless it
    /// is in `files`.
    replaced_paths: HashSet<PathBuf>,
    /// The folder that holds the changes. It is `None` if the agent removed the checkout's top folder.
    root: Option<Dir>,
    /// The paths that the scan made readable, with their original modes.
    modes_to_restore: Vec<(PathBuf, u32)>,
}

impl<'a> Scan<'a> {
    pub fn new(
        changes: &Changes,
        base: &'a BTreeMap<PathBuf, Entry>,
        ignore_rules: &'a IgnoreRules,
        cancel: &CancelToken,
    ) -> Result<Self> {
        let mut scan = Self {
            base,
            ignore_rules,
            files: BTreeMap::new(),
            is_incomplete: false,
            replaced_paths: changes.removed.iter().cloned().collect(),
            root: None,
            modes_to_restore: Vec::new(),
        };
        let Some(metadata) = changes.dir.symlink_metadata().ok().filter(|metadata| metadata.is_dir()) else {
            // The empty path is an ancestor of every path, so the whole base counts as removed.
            scan.replaced_paths.insert(PathBuf::new());
            return Ok(scan);
        };
        if metadata.mode() & OWNER_CAN_LIST != OWNER_CAN_LIST {
            files::set_mode(&changes.dir, metadata.mode() | OWNER_CAN_LIST)?;
            scan.modes_to_restore.push((".".into(), metadata.mode()));
        }
        let root = Dir::open_ambient_dir(&changes.dir, cap_std::ambient_authority())?;
        scan.root = Some(root.try_clone()?);
        scan.walk(&root, &changes.dir, cancel).explain("cannot list the sandbox's changes")?;
        Ok(scan)
    }

    /// Finds the changed files below `root`. The base's folders are visited first, so that a huge number of new files
    /// cannot hide an edit to an existing file. New folders follow, the shallowest first.
    fn walk(&mut self, root: &Dir, root_path: &Path, cancel: &CancelToken) -> Result<()> {
        let mut folders = VecDeque::from([PathBuf::new()]);
        let mut new_path_count = 0;
        while let Some(folder) = folders.pop_front() {
            cancel.check()?;
            for entry in root.read_dir(Path::new(".").join(&folder))? {
                let entry = entry?;
                let path = folder.join(entry.file_name());
                let base_entry = self.base.get(&path);
                let is_new = base_entry.is_none();
                if is_new {
                    let path_bytes = path.as_os_str().len();
                    new_path_count += 1 + path_bytes / BYTES_COUNTED_AS_ONE_PATH;
                    if new_path_count > MAX_NEW_PATHS || path_bytes > MAX_PATH_BYTES {
                        self.is_incomplete = true;
                        continue;
                    }
                }
                let metadata = entry.metadata()?;
                let was_folder = base_entry.is_some_and(|entry| entry.meta.is_dir());
                // On some backends this folder is the upper directory of a real overlay. An overlay merges a folder
                // with the base's folder of the same path, unless the folder is marked opaque. Any other entry
                // replaces the base's entry. A removed path shows up there as a device file, so it counts as replaced
                // too.
                let is_merged = was_folder && metadata.is_dir() && !files::is_opaque(&root_path.join(&path));
                if !is_new && !is_merged {
                    self.replaced_paths.insert(path.clone());
                }
                let is_file_or_link = metadata.is_file() || metadata.is_symlink();
                if metadata.is_dir() && !self.ignore_rules.skips_folder(&path) {
                    self.make_readable(root, &path, metadata.mode(), OWNER_CAN_LIST)?;
                    if was_folder {
                        folders.push_front(path);
                    } else if !is_venv(root, &path) {
                        folders.push_back(path);
                    }
                } else if is_file_or_link && !self.ignore_rules.skips_file(&path, is_new) {
                    self.make_readable(root, &path, metadata.mode(), OWNER_CAN_READ)?;
                    self.files.insert(path, metadata);
                }
            }
        }
        Ok(())
    }

    /// Adds `needed_bits` to a path's mode. The root user in a sandbox can read a file whatever its mode is, but this
    /// process, which owns the file on the host, cannot.
    fn make_readable(&mut self, root: &Dir, path: &Path, mode: u32, needed_bits: u32) -> io::Result<()> {
        if mode & needed_bits != needed_bits {
            root.set_permissions(path, permissions(mode | needed_bits))?;
            self.modes_to_restore.push((path.to_owned(), mode));
        }
        Ok(())
    }

    /// Returns the base's file or link at `path`.
    pub fn base_file(&self, path: &Path) -> Option<&'a Entry> {
        self.base.get(path).filter(|entry| !entry.meta.is_dir())
    }

    /// Returns the base's files and links that are gone from the sandbox, including ignored ones.
    pub fn removed_files(&self) -> impl Iterator<Item = &'a PathBuf> {
        let base_files = self.base.iter().filter(|(_, entry)| !entry.meta.is_dir()).map(|(path, _)| path);
        base_files.filter(|path| {
            !self.files.contains_key(*path)
                && path.ancestors().any(|ancestor| self.replaced_paths.contains(ancestor))
        })
    }

    /// Reads one of `files` from the sandbox.
    pub fn read_blob(&self, path: &Path, metadata: &Metadata) -> Result<Blob> {
        let Some(root) = &self.root else { fail!("the checkout is gone") };
        if metadata.is_symlink() {
            return Ok(symlink_blob(root.read_link_contents(path)?));
        }
        // The sandbox is paused, but a process that escaped the pause may have replaced the file with a named pipe.
        // Opening that pipe must not block.
        let mut options = OpenOptions::new();
        options.read(true).custom_flags(OFlags::NONBLOCK.bits() as i32);
        let mut bytes = Vec::new();
        root.open_with(path, &options)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        Ok(Blob { mode: git_file_mode(metadata.mode()), bytes })
    }
}

impl Drop for Scan<'_> {
    fn drop(&mut self) {
        let Some(root) = &self.root else { return };
        for (path, mode) in self.modes_to_restore.iter().rev() {
            let _ = root.set_permissions(path, permissions(*mode));
        }
    }
}

/// Reads a file or link of the base from its stored copy on the host.
pub(super) fn read_base_blob(entry: &Entry) -> Result<Blob> {
    if entry.meta.is_symlink() {
        return Ok(symlink_blob(fs_err::read_link(&entry.source)?));
    }
    Ok(Blob { mode: git_file_mode(entry.meta.mode()), bytes: fs_err::read(&entry.source)? })
}

fn symlink_blob(target: PathBuf) -> Blob {
    Blob { mode: SYMLINK_MODE, bytes: target.into_os_string().into_vec() }
}

/// Returns git's mode for a regular file. Git records only whether the owner may execute it.
fn git_file_mode(mode: u32) -> &'static str {
    if mode & 0o100 == 0 { "100644" } else { "100755" }
}

fn permissions(mode: u32) -> Permissions {
    Permissions::from_std(std::fs::Permissions::from_mode(mode & 0o7777))
}

fn is_venv(root: &Dir, folder: &Path) -> bool {
    root.symlink_metadata(folder.join("pyvenv.cfg")).is_ok()
}
