//! The limit on a sandbox's files.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prebake_api::{Result, SandboxSpec};
use prebake_util::free_bytes;
use prebake_util::options::Size;
use prebake_util::walk::{Found, walk};
use rustix::fs::{Access, AtFlags, FileType, Mode, OFlags, Stat, fstat, ftruncate, openat, statat};

use super::{Guard, Schedule, Target, UpperBound, lock};
use crate::snapshot::OWN;

/// An empty file counts as this much, since a disk can run out of inodes too.
const MIN_FILE_BYTES: u64 = 4096;

/// After a breach the files may grow by this much more, so that a command can tidy up.
const ROOM_TO_TIDY: u64 = 1 << 20;

/// If a breach leaves less than this free, the sandbox's files of more than `LARGE_FILE` are emptied. One system call
/// can fill a disk, and no sandbox can start or be graded on a full one.
const NEARLY_FULL: u64 = 1 << 30;
const LARGE_FILE: u64 = 16 << 20;

/// How long killed processes get to finish their last write.
const EXIT_WAIT: Duration = Duration::from_secs(5);

pub(super) struct DiskGuard {
    limit: Size,
    /// A default is large, and matters only if the disk fills up. So only the disk's growth leads to a walk.
    is_default: bool,
    folder: PathBuf,
    device: u64,
    /// The limit, plus the size of the copies that the sandbox started with.
    allowed: u64,
    /// This equals `allowed`, except while the files of a breach are still there.
    threshold: u64,
    bytes: UpperBound,
    /// [`Target::events`] at the last walk, if no process was left then. Nothing changes until the next command.
    unchanged_since: Option<u64>,
    schedule: Schedule,
}

pub(super) fn check_all(guards: &[Arc<Guard>]) {
    let mut free_by_device = BTreeMap::new();
    let now = Instant::now();
    for Guard { target, disk, .. } in guards.iter().map(Arc::as_ref) {
        // Its owner holds the lock while it reads the sandbox's files.
        let Some(mut disk) = disk.as_ref().and_then(|disk| disk.try_lock().ok()) else { continue };
        let free = *free_by_device.entry(disk.device).or_insert_with(|| free_bytes(&disk.folder));
        if disk.unchanged_since == Some(target.events()) {
            disk.bytes.host_use = Some(u64::MAX - free);
            continue;
        }
        let is_due = disk.may_be_over(free) || (!disk.is_default && disk.schedule.is_overdue(now, target));
        if is_due && !disk.schedule.is_resting(now) {
            disk.check(target);
        }
    }
}

impl DiskGuard {
    pub fn new(limit: Size, spec: &SandboxSpec<'_>, target: &Target) -> Result<Self> {
        let folder = spec.scratch.join(OWN);
        let mut guard = Self {
            limit,
            is_default: spec.limits.disk.is_none(),
            device: fs_err::metadata(&folder)?.dev(),
            bytes: UpperBound { value: 0, host_use: Some(u64::MAX - free_bytes(&folder)) },
            folder,
            allowed: limit.0,
            threshold: limit.0,
            unchanged_since: Some(0),
            schedule: Schedule::new(),
        };
        if !guard.is_default {
            guard.bytes.value = guard.measure(u64::MAX, target);
            guard.allowed = limit.0.saturating_add(guard.bytes.value);
            guard.threshold = guard.allowed;
        }
        Ok(guard)
    }

    pub fn check_after_command(&mut self, target: &Target) {
        let was_over = self.threshold > self.allowed;
        if self.may_be_over(free_bytes(&self.folder)) || was_over || !self.is_default {
            self.check(target);
        }
    }

    fn may_be_over(&mut self, free: u64) -> bool {
        self.bytes.follow(u64::MAX - free) > self.threshold
    }

    fn check(&mut self, target: &Target) {
        let began = Instant::now();
        let events = target.events();
        let is_quiet = !target.is_running_a_command() && !target.has_processes();
        self.unchanged_since = is_quiet.then_some(events);
        self.bytes.value = self.measure(self.threshold, target);
        self.schedule.measured_since(began);
        if self.bytes.value > self.threshold {
            self.end_breach(target);
        } else if self.bytes.value <= self.allowed {
            self.threshold = self.allowed;
        }
    }

    fn end_breach(&mut self, target: &Target) {
        target.end_all(&format!("{} of disk", self.limit));
        let began = Instant::now();
        while target.has_processes() && began.elapsed() < EXIT_WAIT {
            std::thread::sleep(Duration::from_millis(5));
        }
        if free_bytes(&self.folder) < NEARLY_FULL
            && self.empty_large_files(target)
            && let Some(breach) = &mut *lock(&target.breach)
        {
            *breach += &format!(
                "; the disk was nearly full, so its files of over {} were emptied",
                Size(LARGE_FILE)
            );
        }
        self.bytes.value = self.measure(u64::MAX, target);
        self.threshold = self.allowed.max(self.bytes.value + ROOM_TO_TIDY);
    }

    /// Returns the size of the sandbox's files. It stops counting once they are over `enough`.
    fn measure(&self, enough: u64, target: &Target) -> u64 {
        let mut bytes = 0;
        let mut linked = HashSet::new();
        self.for_each_entry(target, |_, stat| {
            let is_counted = stat.st_nlink > 1 && is_file(stat) && !linked.insert(stat.st_ino);
            bytes += if is_counted { MIN_FILE_BYTES } else { allocated(stat).max(MIN_FILE_BYTES) };
            bytes <= enough
        });
        bytes
    }

    /// Returns whether there were any. Removing them would free nothing while an overlay has them cached.
    fn empty_large_files(&self, target: &Target) -> bool {
        // A file with a second name may be one of the user's, in a sandbox that hides no files.
        let is_large = |stat: &Stat| is_file(stat) && stat.st_nlink == 1 && allocated(stat) > LARGE_FILE;
        let flags = OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut has_emptied = false;
        self.for_each_entry(target, |found, stat| {
            if is_large(stat)
                && let Ok(file) = openat(found.parent, found.name, flags, Mode::empty())
                && fstat(&file).is_ok_and(|stat| is_large(&stat))
            {
                has_emptied |= ftruncate(&file, 0).is_ok();
            }
            true
        });
        has_emptied
    }

    /// Goes on while `visit` returns true and the sandbox is open. What cannot be read is skipped.
    fn for_each_entry(&self, target: &Target, mut visit: impl FnMut(&Found<'_>, &Stat) -> bool) {
        if target.is_closed() {
            return;
        }
        let _ = walk(&self.folder, Access::READ_OK | Access::EXEC_OK, |found| {
            let stat = statat(found.parent, found.name, AtFlags::SYMLINK_NOFOLLOW);
            let goes_on = stat.ok().is_none_or(|stat| visit(&found, &stat)) && !target.is_closed();
            if goes_on { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
        });
    }
}

fn is_file(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_file()
}

fn allocated(stat: &Stat) -> u64 {
    stat.st_blocks as u64 * 512
}
