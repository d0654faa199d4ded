//! Keeps prebake from replacing files that it did not write.

use std::io::Read;
use std::path::Path;

use crate::{Result, fail};

/// The `advice` to pass to [`check`] for a file whose name the user cannot choose on the command line.
pub const MOVE_HINT: &str = "move or delete it first";

/// The `advice` to pass to [`check`] for a file that the user named with the flag `--to`.
pub const FORCE_HINT: &str = "name another file, or pass --force to replace it";

/// Fails if writing to `path` would destroy something that prebake did not write. `may_replace` decides whether an
/// existing file may be replaced, and is called only for a regular file that is not empty. `advice` ends the error
/// message, and tells the user what to do.
pub fn check(path: &Path, advice: &str, may_replace: impl FnOnce(&Path) -> bool) -> Result<()> {
    if path.symlink_metadata().is_err() {
        return Ok(());
    }
    match path.metadata() {
        Ok(meta) if meta.is_file() && (meta.len() == 0 || may_replace(path)) => Ok(()),
        Ok(meta) if meta.is_file() => {
            fail!("{} exists, and prebake did not write it: {advice}", path.display())
        }
        _ => fail!("{} exists, and is not a regular file", path.display()),
    }
}

/// Returns the first `max_bytes` of a file as text, or empty text if the file cannot be read. Callers look at this text
/// to tell whether prebake wrote the file.
pub fn start_of(path: &Path, max_bytes: u64) -> String {
    let mut bytes = Vec::new();
    if let Ok(file) = std::fs::File::open(path) {
        let _ = file.take(max_bytes).read_to_end(&mut bytes);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
