//! Enforces a sandbox's disk limit, by scanning the one folder in which the sandbox's commands can write.
//!
//! A scan is slow, but reading the disk's free space is fast. So between scans, any drop in free space is
//! counted as growth of the sandbox. That gives an upper bound on the sandbox's size.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prebake_api::{Result, SandboxSpec};
use prebake_util::free_bytes;
use prebake_util::options::Size;
use prebake_util::walk::{WalkEntry, walk};
use rustix::fs::{Access, AtFlags, FileType, Mode, OFlags, Stat, fstat, ftruncate, openat, statat};

use super::{LimitMonitor, MonitoredSandbox, Schedule, UpperBound, lock};
use crate::snapshot::PRIVATE_FOLDER;

/// Every file counts as at least this size, even an empty one, because a disk can run out of inodes too.
const MIN_FILE_BYTES: u64 = 4096;

/// A sandbox that is over its limit may grow by this much more, so that a command can still run and delete files.
const CLEANUP_ALLOWANCE_BYTES: u64 = 1 << 20;

/// If a sandbox exceeds its limit and the disk has less than this free, the sandbox's large files are emptied. A single
/// system call can fill a disk, and on a full disk no sandbox can start or be graded.
const MIN_FREE_BYTES: u64 = 1 << 30;
const LARGE_FILE_BYTES: u64 = 16 << 20;

/// How long killed processes get to finish their last write.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// Tracks the size of one sandbox's files.
pub(super) struct DiskMonitor {
    limit: Size,
    /// Whether the user set no limit. The default limit is large, and matters only if the disk fills up. So it needs no
    /// periodic scans: a scan happens only when `used_bytes` exceeds `kill_threshold_bytes`.
    is_default_limit: bool,
    folder: PathBuf,
    /// The id of the file system that `folder` is on.
    device: u64,
    /// The limit, plus the size of the files that the sandbox started with.
    allowed_bytes: u64,
    /// Commands are killed when the files exceed this size. It equals `allowed_bytes`, except after a violation, when
    /// it is raised so that a command can clean up.
    kill_threshold_bytes: u64,
    /// The size at the last scan, plus the growth in the whole disk's use since then.
    used_bytes: UpperBound,
    /// The sandbox's `command_event_count()` at the last scan, or `None` if a process was running then. That count
    /// grows each time a command starts or ends. While the count stays the same, no file has changed.
    event_count_at_idle_scan: Option<u64>,
    /// Says when a scan is overdue, and when it is too soon for another scan.
    schedule: Schedule,
}

/// Scans each sandbox that may have exceeded its limit, or that has not been scanned for too long.
pub(super) fn check_all(monitors: &[Arc<LimitMonitor>]) {
    let mut disk_use_by_device = BTreeMap::new();
    let now = Instant::now();
    for LimitMonitor { sandbox, disk, .. } in monitors.iter().map(Arc::as_ref) {
        // Another thread holds the lock while it reads the sandbox's files, as for a snapshot. The sandbox is then
        // skipped.
        let Some(mut disk) = disk.as_ref().and_then(|disk| disk.try_lock().ok()) else { continue };
        let disk_use = *disk_use_by_device.entry(disk.device).or_insert_with(|| disk.whole_disk_use());
        if disk.event_count_at_idle_scan == Some(sandbox.command_event_count()) {
            disk.used_bytes.last_host_use = Some(disk_use);
            continue;
        }
        let is_overdue = !disk.is_default_limit && disk.schedule.is_overdue(now, sandbox);
        if (disk.may_exceed_limit(disk_use) || is_overdue) && !disk.schedule.is_too_soon(now) {
            disk.measure_and_enforce(sandbox);
        }
    }
}

impl DiskMonitor {
    pub fn new(limit: Size, spec: &SandboxSpec<'_>, sandbox: &MonitoredSandbox) -> Result<Self> {
        let folder = spec.scratch.join(PRIVATE_FOLDER);
        let mut monitor = Self {
            limit,
            is_default_limit: spec.limits.disk.is_none(),
            device: fs_err::metadata(&folder)?.dev(),
            folder,
            allowed_bytes: limit.0,
            kill_threshold_bytes: limit.0,
            used_bytes: UpperBound::default(),
            event_count_at_idle_scan: Some(0),
            schedule: Schedule::new(),
        };
        monitor.used_bytes.last_host_use = Some(monitor.whole_disk_use());
        if !monitor.is_default_limit {
            monitor.used_bytes.value = monitor.measure_up_to(u64::MAX, sandbox);
            monitor.allowed_bytes = limit.0.saturating_add(monitor.used_bytes.value);
            monitor.kill_threshold_bytes = monitor.allowed_bytes;
        }
        Ok(monitor)
    }

    /// Scans the files after a command. With the default limit, the scan is skipped if the sandbox cannot be over it.
    pub fn check_after_command(&mut self, sandbox: &MonitoredSandbox) {
        let was_over_limit = self.kill_threshold_bytes > self.allowed_bytes;
        if self.may_exceed_limit(self.whole_disk_use()) || was_over_limit || !self.is_default_limit {
            self.measure_and_enforce(sandbox);
        }
    }

    /// Returns a number that grows by one for each byte written to the disk. Only its changes have a meaning.
    fn whole_disk_use(&self) -> u64 {
        u64::MAX - free_bytes(&self.folder)
    }

    /// Adds the growth of the whole disk's use to `used_bytes`, and returns whether the sum is above the kill
    /// threshold.
    fn may_exceed_limit(&mut self, disk_use: u64) -> bool {
        self.used_bytes.update(disk_use) > self.kill_threshold_bytes
    }

    fn measure_and_enforce(&mut self, sandbox: &MonitoredSandbox) {
        let started = Instant::now();
        let command_event_count = sandbox.command_event_count();
        let is_idle = !sandbox.is_running_a_command() && !sandbox.has_processes();
        self.event_count_at_idle_scan = if is_idle { Some(command_event_count) } else { None };
        self.used_bytes.value = self.measure_up_to(self.kill_threshold_bytes, sandbox);
        self.schedule.record_measurement(started.elapsed());
        if self.used_bytes.value > self.kill_threshold_bytes {
            self.handle_violation(sandbox);
        } else if self.used_bytes.value <= self.allowed_bytes {
            self.kill_threshold_bytes = self.allowed_bytes;
        }
    }

    /// Kills the commands, frees space if the disk is nearly full, and leaves the next command room to clean up.
    fn handle_violation(&mut self, sandbox: &MonitoredSandbox) {
        sandbox.kill_for_exceeding(&format!("{} of disk", self.limit));
        let killed_at = Instant::now();
        while sandbox.has_processes() && killed_at.elapsed() < EXIT_TIMEOUT {
            std::thread::sleep(Duration::from_millis(5));
        }
        if free_bytes(&self.folder) < MIN_FREE_BYTES
            && self.empty_large_files(sandbox)
            && let Some(message) = &mut *lock(&sandbox.violation)
        {
            let size = Size(LARGE_FILE_BYTES);
            *message += &format!("; the disk was nearly full, so its files of over {size} were emptied");
        }
        self.used_bytes.value = self.measure_up_to(u64::MAX, sandbox);
        self.kill_threshold_bytes = self.allowed_bytes.max(self.used_bytes.value + CLEANUP_ALLOWANCE_BYTES);
    }

    /// Returns the size of the sandbox's files. Counting stops once the size is above `max_bytes`.
    fn measure_up_to(&self, max_bytes: u64, sandbox: &MonitoredSandbox) -> u64 {
        let mut bytes = 0;
        let mut seen_inodes = HashSet::new();
        self.scan(sandbox, |_, stat| {
            let is_repeated_link = stat.st_nlink > 1 && is_file(stat) && !seen_inodes.insert(stat.st_ino);
            bytes += if is_repeated_link { MIN_FILE_BYTES } else { disk_bytes(stat).max(MIN_FILE_BYTES) };
            if bytes > max_bytes { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        bytes
    }

    /// Truncates the large files, and returns whether there were any. Removing them would free nothing while an overlay
    /// mount has them cached.
    fn empty_large_files(&self, sandbox: &MonitoredSandbox) -> bool {
        // A file with a second hard link is spared. If the sandbox can see the host's files, a command may have linked
        // to one of the user's own files.
        let should_empty =
            |stat: &Stat| is_file(stat) && stat.st_nlink == 1 && disk_bytes(stat) > LARGE_FILE_BYTES;
        let flags = OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut has_emptied = false;
        self.scan(sandbox, |entry, stat| {
            // The open file is checked again, since a process may have replaced it between `stat` and `open`.
            if should_empty(stat)
                && let Ok(file) = openat(entry.parent, entry.name, flags, Mode::empty())
                && fstat(&file).is_ok_and(|stat| should_empty(&stat))
            {
                has_emptied |= ftruncate(&file, 0).is_ok();
            }
            ControlFlow::Continue(())
        });
        has_emptied
    }

    /// Calls `visit` for each readable entry of the folder, until `visit` breaks or the sandbox is closed.
    fn scan(
        &self,
        sandbox: &MonitoredSandbox,
        mut visit: impl FnMut(&WalkEntry<'_>, &Stat) -> ControlFlow<()>,
    ) {
        if sandbox.is_closed() {
            return;
        }
        let _ = walk(&self.folder, Access::READ_OK | Access::EXEC_OK, |entry| {
            let stat = statat(entry.parent, entry.name, AtFlags::SYMLINK_NOFOLLOW);
            let should_stop = stat.is_ok_and(|stat| visit(&entry, &stat).is_break()) || sandbox.is_closed();
            // Only an error ends a walk early.
            if should_stop { Err(io::ErrorKind::Interrupted.into()) } else { Ok(()) }
        });
    }
}

fn is_file(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_file()
}

/// Returns the space that a file takes on the disk, which for a sparse file is less than its length.
fn disk_bytes(stat: &Stat) -> u64 {
    stat.st_blocks as u64 * 512
}
