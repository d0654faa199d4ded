//! Atomic, durable writes: a reader sees all of the new file or none of it, even after a crash.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::Path;

use super::locks::{lock, try_lock};
use super::parent_folder;
use crate::{CancelToken, Explain, Result};

/// The name of a file starts with this while the file is being written.
const PARTIAL_PREFIX: &str = ".part-";

/// Writes a file atomically. `fill` writes the content to a temporary file beside `path`, called the partial file,
/// which is then renamed to `path`. The file is on the disk when this function returns. A file that already has the new
/// content is left untouched.
pub fn write_atomically_with(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    write_via_partial_file(path, fill).explain(format_args!("cannot write {}", path.display()))
}

fn write_via_partial_file(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    // The partial file's name is not random, so that the next writer reuses the file of a writer that was killed. The
    // name differs between hosts, since a network file system may not show one host's locks to another.
    let mut hasher = DefaultHasher::new();
    (path.file_name(), rustix::system::uname().nodename()).hash(&mut hasher);
    let partial_path = parent_folder(path).join(format!("{PARTIAL_PREFIX}{:016x}", hasher.finish()));
    let mut partial_lock = lock(&partial_path, &CancelToken::default())?;

    match replace_if_changed(&mut partial_lock.file, &partial_path, path, fill) {
        Ok(WriteOutcome::Replaced) => Ok(sync(parent_folder(path))?),
        Ok(WriteOutcome::Unchanged) => Ok(std::fs::remove_file(&partial_path)?),
        Err(failure) => {
            let _ = std::fs::remove_file(&partial_path);
            Err(failure)
        }
    }
}

/// What became of the file at the destination.
enum WriteOutcome {
    Replaced,
    Unchanged,
}

/// Calls `fill` to write the file `partial`, whose path is `partial_path`. Then renames that file to `path`, unless
/// `path` has the same content already.
fn replace_if_changed(
    partial: &mut File,
    partial_path: &Path,
    path: &Path,
    fill: impl FnOnce(&mut File) -> Result<()>,
) -> Result<WriteOutcome> {
    if partial.metadata()?.len() > 0 {
        partial.set_len(0)?;
    }
    fill(partial)?;
    if has_same_content(partial, path).unwrap_or(false) && !path.is_symlink() {
        return Ok(WriteOutcome::Unchanged);
    }
    partial.sync_all()?;
    std::fs::rename(partial_path, path)?;
    Ok(WriteOutcome::Replaced)
}

/// Writes `content` atomically, as [`write_atomically_with`] does.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let content = content.as_ref();
    let has_same_size =
        path.symlink_metadata().is_ok_and(|meta| meta.is_file() && meta.len() == content.len() as u64);
    if has_same_size && std::fs::read(path).is_ok_and(|old_content| old_content == content) {
        return Ok(());
    }
    write_atomically_with(path, |file| Ok(file.write_all(content)?))
}

/// Removes the partial files that [`write_atomically_with`] left in `dir` when its process was killed.
pub fn remove_partial_files(dir: &Path) {
    let Ok(entries) = std::fs::read_dir(dir) else { return };
    for entry in entries.flatten() {
        let is_partial = entry.file_name().to_string_lossy().starts_with(PARTIAL_PREFIX);
        // A writer that is still alive holds the lock.
        if is_partial && let Ok(Some(_lock)) = try_lock(&entry.path()) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

/// Returns whether `other_path` leads to a regular file with the same bytes as `file`. This moves `file`'s position.
pub fn has_same_content(file: &mut File, other_path: &Path) -> io::Result<bool> {
    let other_meta = other_path.metadata()?;
    if !other_meta.is_file() || other_meta.len() != file.metadata()?.len() {
        return Ok(false);
    }
    file.rewind()?;
    let mut reader = BufReader::new(file);
    let mut other_file = File::open(other_path)?;
    let mut other_block = Vec::new();
    while !reader.fill_buf()?.is_empty() {
        other_block.resize(reader.buffer().len(), 0);
        other_file.read_exact(&mut other_block)?;
        if reader.buffer() != other_block {
            return Ok(false);
        }
        reader.consume(other_block.len());
    }
    Ok(true)
}

/// Waits until a file, or a folder's list of names, is on the disk.
pub fn sync(path: &Path) -> io::Result<()> {
    match fs_err::File::open(path)?.sync_all() {
        // Some network file systems cannot sync a folder.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        result => result,
    }
}

/// Waits until everything below `dir` is on the disk. This syncs the whole file system that holds `dir`.
pub fn sync_file_system_of(dir: &Path) -> io::Result<()> {
    Ok(rustix::fs::syncfs(File::open(dir)?)?)
}
