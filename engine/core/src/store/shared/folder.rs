//! Objects as the files of a shared folder. It takes hard links and renames, and no locks.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use prebake_api::{CancelToken, Explain, Result};
use prebake_util::files;

use super::Objects;

pub(super) struct Folder(pub PathBuf);

/// `false` for an error of this kind.
fn unless<T>(kind: ErrorKind, result: io::Result<T>) -> Result<bool> {
    result.map(|_| true).or_else(|error| if error.kind() == kind { Ok(false) } else { Err(error.into()) })
}

impl Objects for Folder {
    fn has(&self, name: &str, _: &CancelToken) -> Result<bool> {
        unless(ErrorKind::NotFound, fs_err::metadata(self.0.join(name)))
    }

    fn get(&self, name: &str, to: &mut File, _: &CancelToken) -> Result<bool> {
        unless(
            ErrorKind::NotFound,
            fs_err::File::open(self.0.join(name)).and_then(|mut file| io::copy(&mut file, to)),
        )
    }

    fn put(&self, name: &str, mut content: &File, replace: bool, _: &CancelToken) -> Result<bool> {
        let path = self.0.join(name);
        let mut put = || {
            let dir = path.parent().unwrap_or(&self.0);
            std::fs::create_dir_all(dir)?;
            let mut builder = tempfile::Builder::new();
            let mut part =
                builder.prefix(".part-").permissions(Permissions::from_mode(0o666)).tempfile_in(dir)?;
            io::copy(&mut content, part.as_file_mut()).and_then(|_| part.as_file().sync_all())?;
            let placed = match replace {
                true => part.persist(&path).map(|_| true)?,
                false => unless(ErrorKind::AlreadyExists, std::fs::hard_link(part.path(), &path))?,
            };
            files::sync(dir)?;
            Ok::<_, prebake_api::Failure>(placed)
        };
        put().explain(format_args!("cannot write {}", path.display()))
    }

    fn remove(&self, name: &str, _: &CancelToken) -> Result<()> {
        unless(ErrorKind::NotFound, fs_err::remove_file(self.0.join(name))).map(drop)
    }
}
