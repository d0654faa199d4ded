//! Room on a disk. Commands fail in all sorts of ways when there is none, and that is no result of theirs.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use crate::{CancelToken, Failure, Result};

/// With less than this, a disk counts as full.
const FULL: u64 = 4 << 20;

/// With less than this, a command that speaks of a full disk is believed.
const LOW: u64 = 1 << 30;

/// Returns the free bytes on the file system of `path` or of its nearest existing parent, or `u64::MAX` if unknown.
pub fn free_bytes(path: &Path) -> u64 {
    match path.ancestors().find_map(|dir| rustix::fs::statvfs(dir).ok()) {
        Some(stat) if stat.f_files > 0 && stat.f_favail < 16 => 0,
        Some(stat) if stat.f_blocks > 0 => stat.f_bavail.saturating_mul(stat.f_frsize),
        _ => u64::MAX,
    }
}

#[derive(Debug)]
pub struct Disk {
    path: PathBuf,
    checked: Mutex<Option<Instant>>,
}

impl Disk {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), checked: Mutex::default() }
    }

    /// It looks at most once a tick.
    pub fn poll(&self) -> Result<()> {
        let mut checked = self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        if checked.is_some_and(|time| time.elapsed() < CancelToken::TICK) {
            return Ok(());
        }
        *checked = Some(Instant::now());
        self.after("")
    }

    /// Checks the disk after a command that printed `output`, and may have removed what it could not finish writing.
    /// A command can print anything, so its words count only where the disk confirms them.
    pub fn after(&self, output: &str) -> Result<()> {
        let free = free_bytes(&self.path);
        let is_full = free < FULL
            || (free < LOW && output.contains("No space left on device"))
            || (output.contains("Disk quota exceeded") && self.is_near_quota());
        if is_full { Err(Failure::new("no space is left on the store's disk")) } else { Ok(()) }
    }

    /// A user's quota does not show in the free space, so this tries to take some room.
    fn is_near_quota(&self) -> bool {
        let take_room = || -> io::Result<()> {
            let mut file = tempfile::tempfile_in(&self.path)?;
            match fallocate(&file, FallocateFlags::empty(), 0, LOW) {
                Err(Errno::OPNOTSUPP) => {
                    file.write_all(&vec![1; FULL as usize]).and_then(|()| file.sync_all())
                }
                reserved => Ok(reserved?),
            }
        };
        take_room().is_err_and(|error| error.kind() == io::ErrorKind::QuotaExceeded)
    }
}
