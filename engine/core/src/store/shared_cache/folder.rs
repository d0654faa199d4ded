//! Stores the shared cache in a folder that several machines mount. Each named object of the cache is one file. The
//! file system must support hard links and renames. It need not support locks.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Explain, Result};
use prebake_util::files;

use super::{IfExists, ObjectStorage};

pub(super) struct FolderStorage {
    pub root: PathBuf,
}

impl ObjectStorage for FolderStorage {
    fn exists(&self, name: &str, _: &CancelToken) -> Result<bool> {
        succeeded(fs_err::metadata(self.root.join(name)), ErrorKind::NotFound)
    }

    fn get(&self, name: &str, target: &mut File, _: &CancelToken) -> Result<bool> {
        let copied =
            fs_err::File::open(self.root.join(name)).and_then(|mut file| io::copy(&mut file, target));
        succeeded(copied, ErrorKind::NotFound)
    }

    fn put(&self, name: &str, content: &File, if_exists: IfExists, _: &CancelToken) -> Result<bool> {
        let path = self.root.join(name);
        write_atomically(&path, content, if_exists).explain(format_args!("cannot write {}", path.display()))
    }

    fn remove(&self, name: &str, _: &CancelToken) -> Result<()> {
        succeeded(fs_err::remove_file(self.root.join(name)), ErrorKind::NotFound).map(drop)
    }
}

/// Writes a temporary file and then gives it the name `path`. Returns `false` if an existing file was kept.
fn write_atomically(path: &Path, mut content: &File, if_exists: IfExists) -> Result<bool> {
    let dir = path.parent().unwrap_or(path);
    std::fs::create_dir_all(dir)?;
    // The umask decides who may read the file, as for any other new file.
    let permissions = Permissions::from_mode(0o666);
    let mut temp = tempfile::Builder::new().prefix(".part-").permissions(permissions).tempfile_in(dir)?;
    io::copy(&mut content, temp.as_file_mut())?;
    temp.as_file().sync_all()?;
    let was_written = match if_exists {
        IfExists::Replace => temp.persist(path).map(|_| true)?,
        // Unlike a rename, a hard link fails if the name is taken.
        IfExists::Keep => succeeded(std::fs::hard_link(temp.path(), path), ErrorKind::AlreadyExists)?,
    };
    files::sync(dir)?;
    Ok(was_written)
}

/// Returns `true` if `result` is a success, and `false` if it is the `expected_error`. Other errors are passed on.
fn succeeded<T>(result: io::Result<T>, expected_error: ErrorKind) -> Result<bool> {
    match result {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == expected_error => Ok(false),
        Err(error) => Err(error.into()),
    }
}
