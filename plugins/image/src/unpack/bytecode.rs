//! Keeps an image's Python bytecode valid.
//!
//! All files of an image get one modification time, so that images can share equal files. A `.pyc` file records the time
//! of its source. Unless that record is changed too, Python compiles the source again in every sandbox.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use prebake_api::Result;
use prebake_util::STORED_MTIME;

/// Where a `.pyc` file has its source's time and length: since Python 3.7, and before.
const STAMP_OFFSETS: [u64; 2] = [8, 4];

/// Returns `a/b.py` for `a/__pycache__/b.cpython-311.pyc`, and `None` for a file that is not bytecode.
pub(super) fn source_of(path: &Path) -> Option<PathBuf> {
    let folder = path.parent().filter(|folder| folder.ends_with("__pycache__"))?;
    let (module, _) = path.file_name()?.to_str()?.strip_suffix(".pyc")?.split_once('.')?;
    Some(folder.with_file_name(format!("{module}.py")))
}

/// Writes [`STORED_MTIME`] into the file `bytecode`, if it was valid for a source of this time and length.
pub(super) fn restamp(bytecode: &Path, source_mtime: u64, source_length: u64) -> Result<()> {
    let expected = [source_mtime, source_length].map(|number| (number as u32).to_le_bytes()).concat();
    let file = std::fs::OpenOptions::new().read(true).write(true).open(bytecode)?;
    for offset in STAMP_OFFSETS {
        let mut stamp = [0; 8];
        if file.read_exact_at(&mut stamp, offset).is_ok() && stamp[..] == expected {
            return Ok(file.write_all_at(&(STORED_MTIME as u32).to_le_bytes(), offset)?);
        }
    }
    Ok(())
}
