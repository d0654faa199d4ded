//! Detects a full disk. Commands fail in all sorts of ways when the disk is full, and such a failure must not be
//! taken for the command's own result.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use crate::{Result, fail};

/// A disk with less free space than this counts as full.
const MIN_FREE_BYTES: u64 = 4 << 20;

/// A disk with fewer free inodes than this has no usable space.
const MIN_FREE_INODES: u64 = 16;

/// A disk with less free space than this is nearly full. Only then is a command's "No space left on device" believed.
const LOW_SPACE_BYTES: u64 = 1 << 30;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Returns the free bytes on the file system of `path` or of its nearest existing parent, or `u64::MAX` if unknown.
pub fn free_bytes(path: &Path) -> u64 {
    match path.ancestors().find_map(|dir| rustix::fs::statvfs(dir).ok()) {
        Some(stat) if stat.f_files > 0 && stat.f_favail < MIN_FREE_INODES => 0,
        Some(stat) if stat.f_blocks > 0 => stat.f_bavail.saturating_mul(stat.f_frsize),
        _ => u64::MAX,
    }
}

/// Checks whether the disk that holds a folder is full.
#[derive(Debug)]
pub struct DiskMonitor {
    folder: PathBuf,
    last_poll: Mutex<Option<Instant>>,
}

impl DiskMonitor {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), last_poll: Mutex::default() }
    }

    /// Fails if the disk is full. Frequent calls are cheap: they look at the disk once in each `POLL_INTERVAL`.
    pub fn poll(&self) -> Result<()> {
        let mut last_poll = self.last_poll.lock();
        if last_poll.is_some_and(|time| time.elapsed() < POLL_INTERVAL) {
            return Ok(());
        }
        *last_poll = Some(Instant::now());
        self.check_space("")
    }

    /// Fails if the disk is full, or if a command's `output` shows that the command ran out of space.
    ///
    /// The output matters because a command may remove what it could not finish writing, which frees some space.
    /// But a command can print anything, so its message is believed only if the disk is nearly full.
    pub fn check_after_command(&self, output: &str) -> Result<()> {
        self.check_space(output)
    }

    /// Fails if the disk is full, or if it is nearly full and `output` reports a lack of space. `output` may be empty.
    fn check_space(&self, output: &str) -> Result<()> {
        let free = free_bytes(&self.folder);
        if free < MIN_FREE_BYTES
            || (free < LOW_SPACE_BYTES && output.contains("No space left on device"))
            || (output.contains("Disk quota exceeded") && self.is_near_quota())
        {
            fail!("no space is left on the store's disk");
        }
        Ok(())
    }

    /// Returns whether the user's disk quota is nearly used up. A quota does not show in the free space, so this
    /// function tries to reserve space in a temporary file.
    fn is_near_quota(&self) -> bool {
        let reserve_space = || -> io::Result<()> {
            let mut file = tempfile::tempfile_in(&self.folder)?;
            match fallocate(&file, FallocateFlags::empty(), 0, LOW_SPACE_BYTES) {
                Err(Errno::OPNOTSUPP) => {
                    file.write_all(&vec![1; MIN_FREE_BYTES as usize])?;
                    file.sync_all()
                }
                result => Ok(result?),
            }
        };
        reserve_space().is_err_and(|error| error.kind() == io::ErrorKind::QuotaExceeded)
    }
}
