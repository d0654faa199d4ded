//! Lists the files in a sandbox's changes. An agent made them, so no link is followed and every search is bounded.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt as _, PermissionsExt};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, Metadata, MetadataExt, OpenOptions, OpenOptionsExt, Permissions};
use prebake_api::{CancelToken, Changes, Entry, Explain, Result};
use prebake_util::files;
use rustix::fs::OFlags;

use super::ignored::Ignored;
use super::{Blob, MAX_FILE_BYTES, MAX_PATH_BYTES};

/// Past this many new names, only the names that the checkout started with are still looked at.
const MAX_NEW_NAMES: usize = 200_000;

/// A new path counts as one more name for each of this many bytes, since a long one costs more time and memory.
const BYTES_PER_NAME: usize = 64;

pub(super) const LINK: &str = "120000";

pub(super) struct Scan<'a> {
    pub base: &'a BTreeMap<PathBuf, Entry>,
    pub ignored: &'a Ignored,
    /// The files and links that may differ from the base.
    pub found: BTreeMap<PathBuf, Metadata>,
    /// Whether some names were too many or too long to look at.
    pub is_cut_short: bool,
    /// Nothing of the base is left at or below these paths, apart from what is in `found`.
    replaced: HashSet<PathBuf>,
    /// This is absent if the checkout's own folder is gone.
    root: Option<Dir>,
    /// The paths that were opened up for their owner, with the modes to give back.
    modes: Vec<(PathBuf, u32)>,
}

impl<'a> Scan<'a> {
    pub fn new(
        changes: &Changes,
        base: &'a BTreeMap<PathBuf, Entry>,
        ignored: &'a Ignored,
        cancel: &CancelToken,
    ) -> Result<Self> {
        let mut scan = Self {
            base,
            ignored,
            found: BTreeMap::new(),
            is_cut_short: false,
            replaced: changes.removed.iter().cloned().collect(),
            root: None,
            modes: Vec::new(),
        };
        let Some(meta) = changes.dir.symlink_metadata().ok().filter(|meta| meta.is_dir()) else {
            scan.replaced.insert(PathBuf::new());
            return Ok(scan);
        };
        if meta.mode() & 0o500 != 0o500 {
            files::set_mode(&changes.dir, meta.mode() | 0o500)?;
            scan.modes.push((".".into(), meta.mode()));
        }
        let root = Dir::open_ambient_dir(&changes.dir, cap_std::ambient_authority())?;
        scan.root = Some(root.try_clone()?);
        scan.walk(&root, &changes.dir, cancel).explain("cannot list the sandbox's changes")?;
        Ok(scan)
    }

    /// The base's own folders come first, and then the new ones from the shallowest, so that clutter cannot hide an edit.
    fn walk(&mut self, root: &Dir, root_path: &Path, cancel: &CancelToken) -> Result<()> {
        let mut folders = VecDeque::from([PathBuf::new()]);
        let mut new_names = 0;
        while let Some(folder) = folders.pop_front() {
            cancel.check()?;
            for entry in root.read_dir(Path::new(".").join(&folder))? {
                let entry = entry?;
                let path = folder.join(entry.file_name());
                let old = self.base.get(&path);
                if old.is_none() {
                    new_names += 1 + path.as_os_str().len() / BYTES_PER_NAME;
                }
                if old.is_none() && (new_names > MAX_NEW_NAMES || path.as_os_str().len() > MAX_PATH_BYTES) {
                    self.is_cut_short = true;
                    continue;
                }
                let meta = entry.metadata()?;
                let was_folder = old.is_some_and(|old| old.meta.is_dir());
                // This covers an overlay's mark for a removed path, which is a device file.
                if old.is_some()
                    && !(was_folder && meta.is_dir() && !files::is_opaque(&root_path.join(&path)))
                {
                    self.replaced.insert(path.clone());
                }
                if meta.is_dir() && !self.ignored.skips_folder(&path) {
                    self.open_up(root, &path, &meta, 0o500)?;
                    if was_folder {
                        folders.push_front(path);
                    } else if !is_a_venv(root, &path) {
                        folders.push_back(path);
                    }
                } else if (meta.is_file() || meta.is_symlink())
                    && !self.ignored.skips_file(&path, old.is_none())
                {
                    self.open_up(root, &path, &meta, 0o400)?;
                    self.found.insert(path, meta);
                }
            }
        }
        Ok(())
    }

    /// A sandbox's root user can read a file of any mode, but its owner outside cannot.
    fn open_up(&mut self, root: &Dir, path: &Path, meta: &Metadata, needed: u32) -> io::Result<()> {
        if meta.mode() & needed != needed {
            root.set_permissions(path, permissions(meta.mode() | needed))?;
            self.modes.push((path.to_owned(), meta.mode()));
        }
        Ok(())
    }

    /// The base's files and links that the sandbox no longer has, ignored ones included.
    pub fn removed(&self) -> impl Iterator<Item = (&'a PathBuf, &'a Entry)> {
        self.base.iter().filter(|(path, entry)| {
            !entry.meta.is_dir()
                && !self.found.contains_key(*path)
                && path.ancestors().any(|above| self.replaced.contains(above))
        })
    }

    /// Reads one of `found`.
    pub fn new_blob(&self, path: &Path, meta: &Metadata) -> Result<Blob> {
        let Some(root) = &self.root else { prebake_api::fail!("the checkout is gone") };
        if meta.is_symlink() {
            return Ok(Blob {
                mode: LINK,
                bytes: root.read_link_contents(path)?.into_os_string().into_vec(),
            });
        }
        // A process that escaped the pause may have put a pipe there, which must not block us.
        let mut options = OpenOptions::new();
        options.read(true).custom_flags(OFlags::NONBLOCK.bits() as i32);
        let mut bytes = Vec::new();
        root.open_with(path, &options)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        Ok(Blob { mode: file_mode(meta.mode()), bytes })
    }
}

impl Drop for Scan<'_> {
    fn drop(&mut self) {
        let Some(root) = &self.root else { return };
        for (path, mode) in self.modes.iter().rev() {
            let _ = root.set_permissions(path, permissions(*mode));
        }
    }
}

pub(super) fn old_blob(entry: &Entry) -> Result<Blob> {
    if entry.meta.is_symlink() {
        return Ok(Blob { mode: LINK, bytes: fs_err::read_link(&entry.source)?.into_os_string().into_vec() });
    }
    Ok(Blob { mode: file_mode(entry.meta.mode()), bytes: fs_err::read(&entry.source)? })
}

fn file_mode(mode: u32) -> &'static str {
    if mode & 0o100 == 0 { "100644" } else { "100755" }
}

fn permissions(mode: u32) -> Permissions {
    Permissions::from_std(std::fs::Permissions::from_mode(mode & 0o7777))
}

fn is_a_venv(root: &Dir, folder: &Path) -> bool {
    root.symlink_metadata(folder.join("pyvenv.cfg")).is_ok()
}
