//! What the store knows of files outside it: the output folders whose rows it holds, and the files that were exported.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Result};
use prebake_util::files;

use super::{Store, manifest};
use crate::key::Key;
use crate::output::readable_row_files;

impl Store {
    /// Notes that an existing output folder has rows of this store, so that collecting garbage leaves what they use.
    pub fn register_output_dir(&self, output_dir: &Path) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        let path = fs_err::canonicalize(output_dir)?;
        let bytes = path.as_os_str().as_bytes();
        files::write(&self.file("outputs", Key::from_hash(blake3::hash(bytes)), "path"), bytes)
    }

    /// The nodes of the rows in all registered output folders. A folder that is gone stays registered, since it may
    /// be on a disk that is not mounted just now.
    pub(super) fn nodes_of_output_dirs(&self) -> Result<HashSet<Key>> {
        let mut nodes = HashSet::new();
        for (_, entry) in self.files_in("outputs") {
            let dir = PathBuf::from(OsString::from_vec(fs_err::read(entry)?));
            let is_gone = match dir.metadata() {
                Ok(meta) => !meta.is_dir(),
                Err(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
            };
            if is_gone {
                continue;
            }
            let doing = "cannot tell what an output folder uses";
            // A row whose file is damaged cannot be opened, so it uses nothing.
            for row in readable_row_files(&dir, |_| ()).explain(doing)? {
                nodes.extend(row.explain(doing)?.keys());
            }
        }
        Ok(nodes)
    }

    /// Notes that prebake wrote a file with this content. It is for formats that have no room for a mark.
    pub fn register_written(&self, file: &Path) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        files::write(&self.written_mark(file)?, "")
    }

    pub fn has_written(&self, file: &Path) -> bool {
        self.written_mark(file).is_ok_and(|mark| mark.exists())
    }

    fn written_mark(&self, file: &Path) -> Result<PathBuf> {
        Ok(self.file("written", Key::from_hash(manifest::digest(file)?), "mark"))
    }
}
