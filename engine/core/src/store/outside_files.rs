//! What the store (prebake's on-disk cache of step results) remembers about files outside the store: the output folders
//! of runs, and the dataset files that `prebake export` wrote.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use prebake_api::Result;
use prebake_util::files;

use super::{Store, hash_file, is_absent};
use crate::key::Key;

impl Store {
    /// Registers the existing output folder of a run. Garbage collection then keeps the step results that the dataset
    /// rows in that folder use.
    pub fn register_output_dir(&self, output_dir: &Path) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        let path = fs_err::canonicalize(output_dir)?;
        let bytes = path.as_os_str().as_bytes();
        files::write(&self.keyed_path("outputs", Key::from_hash(blake3::hash(bytes)), "path"), bytes)
    }

    /// Returns the registered output folders, without those that are gone. A folder that is gone stays registered,
    /// since it may be on a disk that is not mounted at the moment.
    pub(crate) fn registered_output_dirs(&self) -> Result<Vec<PathBuf>> {
        let mut dirs = Vec::new();
        for (_, registration) in self.list_files_with_keys("outputs")? {
            let dir = PathBuf::from(OsString::from_vec(fs_err::read(registration)?));
            let is_gone = dir.metadata().map_or_else(|error| is_absent(&error), |meta| !meta.is_dir());
            if !is_gone {
                dirs.push(dir);
            }
        }
        Ok(dirs)
    }

    /// Remembers the hash of a file that prebake wrote, so that prebake may replace the file later. This is for file
    /// formats that have no place for a "written by prebake" note.
    pub fn register_written(&self, file: &Path) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        files::write(&self.written_marker_path(file)?, "")
    }

    /// Whether a file with the same content as `file` was passed to [`Store::register_written`].
    pub fn has_written(&self, file: &Path) -> bool {
        self.written_marker_path(file).is_ok_and(|marker| marker.exists())
    }

    /// Returns the path of the marker for the content of `file`. A marker is an empty file in the store. It exists if
    /// prebake has written a file with that content.
    fn written_marker_path(&self, file: &Path) -> Result<PathBuf> {
        Ok(self.keyed_path("written", Key::from_hash(hash_file(file)?), "mark"))
    }
}
