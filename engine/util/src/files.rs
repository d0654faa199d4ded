//! File operations that every crate needs done the same way.

use std::fs::{File, Permissions, TryLockError};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use rustix::fs::{Access, AtFlags, CWD, Timespec, Timestamps};
use rustix::io::Errno;

use crate::walk::walk;
use crate::{CancelToken, Explain, Result};

/// The modification time of stored files. One time for all lets equal files be stored once.
pub const STAMP: i64 = 1_577_836_800;

/// A file whose time is in this range keeps it when stored; any other gets [`STAMP`].
pub const STAMP_RANGE: std::ops::Range<i64> = STAMP..STAMP + 86_400;

/// What the name of a file starts with while it is being written.
const PART: &str = ".part-";

/// Builds a file beside `path` and renames it into place, so that readers see all of it or none. It is on the
/// disk when this returns. A file that has this content already is left as it is.
pub fn publish(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let dir = path.parent().filter(|dir| *dir != Path::new("")).unwrap_or(Path::new("."));
    // The next writer takes over what a killed one left. Hosts keep apart, since their locks may not meet.
    let mut name = DefaultHasher::new();
    (path.file_name(), rustix::system::uname().nodename()).hash(&mut name);
    let part = dir.join(format!("{PART}{:016x}", name.finish()));
    let attempt = || -> Result<()> {
        let mut lock = lock(&part, &CancelToken::default())?;
        let fill = || -> Result<bool> {
            let file = &mut lock.0;
            if file.metadata()?.len() > 0 {
                file.set_len(0)?;
            }
            write(file)?;
            if has_same_content(file, path).unwrap_or(false) {
                return Ok(false);
            }
            file.sync_all()?;
            std::fs::rename(&part, path)?;
            Ok(true)
        };
        match fill() {
            Ok(true) => Ok(sync(dir)?),
            other => other.map(drop).and(std::fs::remove_file(&part).map_err(Into::into)),
        }
    };
    attempt().explain(format_args!("cannot write {}", path.display()))
}

/// Removes the files in `dir` that [`publish`] began in a process which is gone.
pub fn remove_parts(dir: &Path) {
    let entries = std::fs::read_dir(dir).into_iter().flatten().flatten();
    for part in entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(PART)) {
        if let Ok(Some(_lock)) = try_lock(&part.path()) {
            let _ = std::fs::remove_file(part.path());
        }
    }
}

fn has_same_content(ours: &mut File, path: &Path) -> io::Result<bool> {
    if !path.symlink_metadata().is_ok_and(|meta| meta.is_file())
        || path.metadata()?.len() != ours.metadata()?.len()
    {
        return Ok(false);
    }
    ours.rewind()?;
    let (mut ours, mut theirs, mut block) = (BufReader::new(ours), File::open(path)?, Vec::new());
    while let bytes @ [_, ..] = ours.fill_buf()? {
        block.resize(bytes.len(), 0);
        theirs.read_exact(&mut block)?;
        if bytes != block {
            return Ok(false);
        }
        ours.consume(block.len());
    }
    Ok(true)
}

/// Waits until a file, or a folder's list of names, is on the disk.
pub fn sync(path: &Path) -> io::Result<()> {
    match fs_err::File::open(path)?.sync_all() {
        // Some network file systems do not do this for folders.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        other => other,
    }
}

/// The same for all below `dir`, by way of its whole file system.
pub fn sync_all_in(dir: &Path) -> io::Result<()> {
    Ok(rustix::fs::syncfs(File::open(dir)?)?)
}

/// [`publish`] for content that is at hand.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let content = content.as_ref();
    let is_there =
        path.symlink_metadata().is_ok_and(|meta| meta.is_file() && meta.len() == content.len() as u64)
            && std::fs::read(path).is_ok_and(|old| old == content);
    if is_there { Ok(()) } else { publish(path, |file| Ok(file.write_all(content)?)) }
}

/// Writes a new file for temporary use, in place of whatever has that name.
pub fn replace(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs_err::create_dir_all(path.parent().unwrap_or(Path::new(".")))?;
    let _ = std::fs::remove_file(path);
    Ok(fs_err::File::create_new(path)?.write_all(content.as_ref())?)
}

/// Held until dropped, or until its process dies.
pub struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the descriptor.
        let _ = self.0.unlock();
    }
}

impl Lock {
    /// The lock's own file, for notes to those who find it taken.
    pub fn file(&self) -> &File {
        &self.0
    }
}

fn open_lock(path: &Path) -> Result<File> {
    let open = || fs_err::OpenOptions::new().create(true).truncate(false).read(true).write(true).open(path);
    let again = |_| fs_err::create_dir_all(path.parent().unwrap_or(Path::new("."))).and_then(|()| open());
    Ok(open().or_else(again)?.into())
}

/// Takes the lock named by `path`, unless another thread or process holds it. Its holder may remove the file.
pub fn try_lock(path: &Path) -> Result<Option<Lock>> {
    loop {
        let file = open_lock(path)?;
        let lock = match file.try_lock() {
            Ok(()) => Lock(file),
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => {
                return Err(error).explain(format_args!("cannot lock {}", path.display()));
            }
        };
        let own = lock.0.metadata()?.ino();
        if path.metadata().is_ok_and(|meta| meta.ino() == own) {
            return Ok(Some(lock));
        }
    }
}

/// Waits for a share of the lock named by `path`. Many can have one at once, and they keep [`lock`] out.
pub fn lock_shared(path: &Path) -> Result<Lock> {
    let file = open_lock(path)?;
    file.lock_shared().explain(format_args!("cannot lock {}", path.display()))?;
    Ok(Lock(file))
}

/// Waits for the lock named by `path`.
pub fn lock(path: &Path, cancel: &CancelToken) -> Result<Lock> {
    loop {
        if let Some(lock) = try_lock(path)? {
            return Ok(lock);
        }
        cancel.check().explain(format_args!("waiting for {}", path.display()))?;
        std::thread::sleep(CancelToken::TICK);
    }
}

/// Removes a folder if it exists, however deep it is, and even where its owner has taken away their own permissions.
pub fn remove_all(dir: &Path) -> io::Result<()> {
    let mut retries = 0;
    loop {
        let Err(error) = remove_tree(dir) else { return Ok(()) };
        match Errno::from_io_error(&error) {
            Some(Errno::NOENT) => return Ok(()),
            // A dying process may have written once more, or other threads may hold all descriptors for a moment.
            Some(Errno::NOTEMPTY | Errno::MFILE | Errno::NFILE) if retries < 10 => retries += 1,
            _ => {
                return Err(io::Error::new(
                    error.kind(),
                    format!("cannot remove {}: {error}", dir.display()),
                ));
            }
        }
        std::thread::sleep(CancelToken::TICK);
    }
}

fn remove_tree(dir: &Path) -> io::Result<()> {
    if dir.symlink_metadata()?.is_symlink() {
        return std::fs::remove_file(dir);
    }
    walk(dir, Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK, |found| {
        let flags = if found.is_folder { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        match rustix::fs::unlinkat(found.parent, found.name, flags) {
            Err(Errno::NOENT) => Ok(()),
            other => Ok(other?),
        }
    })?;
    std::fs::remove_dir(dir)
}

/// The extended attribute by which an overlay marks a folder that was removed and made again.
pub const OPAQUE: &str = "user.overlay.opaque";

/// Whether this folder of an overlay hides the folder of the same name in the layers below.
pub fn is_opaque(dir: &Path) -> bool {
    let mut flag = [0];
    rustix::fs::lgetxattr(dir, OPAQUE, &mut flag).is_ok() && flag == *b"y"
}

pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    fs_err::set_permissions(path, Permissions::from_mode(mode))
}

/// Sets the modification time, in seconds, without following a symbolic link.
pub fn set_mtime(path: &Path, seconds: i64) -> io::Result<()> {
    let time = Timespec { tv_sec: seconds, tv_nsec: 0 };
    let times = Timestamps { last_access: time, last_modification: time };
    Ok(rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}

/// Whether `path` is relative, and has only plain names.
pub fn is_below(path: &Path) -> bool {
    path != Path::new("") && path.components().all(|part| matches!(part, std::path::Component::Normal(_)))
}

/// Whether joining `path` to a folder gives something inside that folder.
pub fn stays_inside(path: &str) -> bool {
    !path.is_empty()
        && !path.starts_with('/')
        && !path.contains('\0')
        && path.split('/').all(|part| part != "..")
}
