//! Keeps prebake from replacing files that it did not write.

use std::io::Read;
use std::path::Path;

use crate::{Failure, Result};

/// Fails if writing to `path` would destroy something that is not prebake's. `is_ours` is asked only about a regular
/// file that is not empty. `advice` tells the user how to go on.
pub fn check(path: &Path, advice: &str, is_ours: impl FnOnce(&Path) -> bool) -> Result<()> {
    if path.symlink_metadata().is_err() {
        return Ok(());
    }
    let problem = match path.metadata() {
        Ok(meta) if meta.is_file() && (meta.len() == 0 || is_ours(path)) => return Ok(()),
        Ok(meta) if meta.is_file() => format!("exists, and prebake did not write it: {advice}"),
        _ => "exists, and is not a regular file".to_owned(),
    };
    Err(Failure::new(format!("{} {problem}", path.display())))
}

/// The advice for a file whose name the user cannot choose on the command line.
pub const MOVE_IT: &str = "move or delete it first";

/// The advice for the file of `--to`.
pub const FORCE_IT: &str = "name another file, or pass --force to replace it";

/// The first `limit` bytes of a file, as text. The text is empty if the file cannot be read.
pub fn start_of(path: &Path, limit: u64) -> String {
    let mut bytes = Vec::new();
    if let Ok(file) = std::fs::File::open(path) {
        let _ = file.take(limit).read_to_end(&mut bytes);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
