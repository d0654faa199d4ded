//! Enforces each sandbox's limits on memory, processes and disk, without root and without control groups. It polls
//! what a sandbox uses, and kills all of the sandbox's commands when a limit is exceeded.
//!
//! Two threads serve all sandboxes: one checks processes and memory, and the other checks the disk. Measuring one
//! sandbox is costly, but reading the whole host's usage is cheap. So a sandbox is measured when the host's usage has
//! grown enough that the sandbox could be over a limit. Another program can hide that growth by freeing memory or disk
//! space, so each sandbox is also measured at fixed intervals.

mod disk;
mod memory_and_threads;

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use prebake_api::{Limits, Result, SandboxSpec};
use prebake_util::process;
use rustix::net::SendFlags;
use rustix::process::Pid;

use self::disk::DiskMonitor;
use self::memory_and_threads::MemoryAndThreadMonitor;
use super::Message;
use super::processes::{self, Process};

/// How often the whole host's usage is read.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How often a sandbox is measured while a command runs, even if the host's usage has not grown.
const BUSY_INTERVAL: Duration = Duration::from_millis(500);

/// How often a sandbox is measured between commands, even if the host's usage has not grown.
const IDLE_INTERVAL: Duration = Duration::from_secs(20);

/// The pause after a measurement is at least the measurement's duration times this factor.
const COOLDOWN_FACTOR: u32 = 20;

/// The longest wait that `COOLDOWN_FACTOR` can cause.
const MAX_COOLDOWN: Duration = Duration::from_secs(2);

/// The monitors of all sandboxes that this process has opened.
static MONITORS: Mutex<Vec<Weak<LimitMonitor>>> = Mutex::new(Vec::new());

/// Enforces the limits of one sandbox, until it is closed or dropped.
pub(super) struct LimitMonitor {
    sandbox: MonitoredSandbox,
    memory_and_threads: Mutex<MemoryAndThreadMonitor>,
    disk: Option<Mutex<DiskMonitor>>,
}

/// The state of a sandbox that the polling threads share with the thread that runs its commands.
struct MonitoredSandbox {
    /// The ancestor of all of the sandbox's processes.
    root: Pid,
    /// How many descendants of `root` are prebake's own helper processes, which run even when no command does.
    helper_count: usize,
    /// The socket to the helper that can kill the sandbox's commands.
    socket: Arc<UnixStream>,
    /// Counts the starts and the ends of commands, and so is odd while one runs.
    command_event_count: AtomicU64,
    is_closed: AtomicBool,
    /// The message about an exceeded limit. It is kept until `begin_command` or `end_command` returns it.
    violation: Mutex<Option<String>>,
}

impl LimitMonitor {
    /// Starts to monitor the descendants of `root`. Returns `None` for a sandbox that has no limit at all.
    pub fn start(
        spec: &SandboxSpec<'_>,
        root: Pid,
        helper_count: usize,
        socket: &Arc<UnixStream>,
    ) -> Result<Option<Arc<Self>>> {
        let limits = spec.limits.or(spec.default_limits);
        if limits == Limits::default() {
            return Ok(None);
        }
        start_polling_threads()?;
        let sandbox = MonitoredSandbox {
            root,
            helper_count,
            socket: socket.clone(),
            command_event_count: AtomicU64::new(0),
            is_closed: AtomicBool::new(false),
            violation: Mutex::new(None),
        };
        let disk = limits.disk.map(|limit| DiskMonitor::new(limit, spec, &sandbox)).transpose()?;
        let memory_and_threads = Mutex::new(MemoryAndThreadMonitor::new(limits));
        let monitor = Arc::new(Self { sandbox, memory_and_threads, disk: disk.map(Mutex::new) });
        lock(&MONITORS).push(Arc::downgrade(&monitor));
        Ok(Some(monitor))
    }

    /// Notes that a command starts. Returns a message if background processes have exceeded a limit since the previous
    /// command ended.
    pub fn begin_command(&self) -> Option<String> {
        self.sandbox.command_event_count.fetch_add(1, Ordering::SeqCst);
        lock(&self.sandbox.violation).take()
    }

    /// Notes that a command has ended. Returns a message if the command exceeded a limit.
    pub fn end_command(&self) -> Option<String> {
        self.sandbox.command_event_count.fetch_add(1, Ordering::SeqCst);
        // Files remain after a command ends, so the disk is checked even if the command ended between two polls.
        if let Some(disk) = &self.disk {
            lock(disk).check_after_command(&self.sandbox);
        }
        lock(&self.sandbox.violation).take()
    }

    /// Does `work` while no scan of the sandbox's files runs. A scan and `work` may each briefly change the mode of an
    /// unreadable folder, so they must not overlap.
    pub fn without_disk_scans<T>(&self, work: impl FnOnce() -> T) -> T {
        let _disk_lock = self.disk.as_ref().map(lock);
        work()
    }

    /// Stops monitoring, and waits for any scan of the sandbox's files to end.
    pub fn close(&self) {
        self.sandbox.is_closed.store(true, Ordering::SeqCst);
        self.without_disk_scans(|| ());
    }
}

impl MonitoredSandbox {
    fn command_event_count(&self) -> u64 {
        self.command_event_count.load(Ordering::SeqCst)
    }

    fn is_running_a_command(&self) -> bool {
        self.command_event_count() % 2 == 1
    }

    fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::SeqCst)
    }

    /// Lists the sandbox's processes, without prebake's permanent helpers.
    fn processes(&self) -> impl Iterator<Item = Process> {
        processes::descendants(self.root).skip(self.helper_count)
    }

    fn has_processes(&self) -> bool {
        self.processes().next().is_some()
    }

    /// Records that `limit`, such as "512 MiB of memory", was exceeded, and has all commands killed.
    fn kill_for_exceeding(&self, limit: &str) {
        // The lock is held until the message is sent, so that the kill cannot hit a command that starts later.
        let mut violation = lock(&self.violation);
        *violation = Some(format!(
            "the sandbox went over its limit of {limit} (`environment.limits`), so its processes were ended"
        ));
        let flags = SendFlags::NOSIGNAL | SendFlags::DONTWAIT;
        let _ = rustix::net::send(&self.socket, &[Message::KillAll as u8], flags);
    }
}

/// An upper bound on a sandbox's use of a resource, such as memory. It is the last measured value, plus every increase
/// in the whole host's usage since that measurement.
#[derive(Default)]
struct UpperBound {
    value: u64,
    last_host_use: Option<u64>,
}

impl UpperBound {
    /// Adds any growth of the host's use since the last call, and returns the new bound.
    fn update(&mut self, host_use: u64) -> u64 {
        let growth = self.last_host_use.map_or(0, |last| host_use.saturating_sub(last));
        self.value = self.value.saturating_add(growth);
        self.last_host_use = Some(host_use);
        self.value
    }
}

/// Decides when a sandbox may be measured again, and when it must be.
struct Schedule {
    last_measured: Instant,
    cooldown: Duration,
}

impl Schedule {
    fn new() -> Self {
        Self { last_measured: Instant::now(), cooldown: Duration::ZERO }
    }

    fn is_too_soon(&self, now: Instant) -> bool {
        now < self.last_measured + self.cooldown
    }

    fn is_overdue(&self, now: Instant, sandbox: &MonitoredSandbox) -> bool {
        let interval = if sandbox.is_running_a_command() { BUSY_INTERVAL } else { IDLE_INTERVAL };
        now >= self.last_measured + interval
    }

    /// Notes that a measurement has just ended, and how long it took.
    fn record_measurement(&mut self, duration: Duration) {
        self.last_measured = Instant::now();
        self.cooldown = (duration * COOLDOWN_FACTOR).min(MAX_COOLDOWN);
    }
}

/// Starts the polling thread for memory and processes and the one for the disk, unless they are running already. The
/// disk has a thread of its own, since a scan of many files takes long and must not delay the check of memory.
fn start_polling_threads() -> Result<()> {
    static STARTED_COUNT: Mutex<usize> = Mutex::new(0);
    let mut started_count = lock(&STARTED_COUNT);
    for check_all in [memory_and_threads::check_all, disk::check_all].into_iter().skip(*started_count) {
        let spawned = std::thread::Builder::new().name("limit-guard".into()).spawn(move || poll(check_all));
        spawned.map_err(|error| process::cannot_start("a thread", error))?;
        *started_count += 1;
    }
    Ok(())
}

/// Calls `check_all` every [`POLL_INTERVAL`] with the monitors that have not been dropped. Never returns.
fn poll(check_all: fn(&[Arc<LimitMonitor>])) {
    loop {
        std::thread::sleep(POLL_INTERVAL);
        lock(&MONITORS).retain(|monitor| monitor.strong_count() > 0);
        let monitors: Vec<_> = lock(&MONITORS).iter().filter_map(Weak::upgrade).collect();
        if !monitors.is_empty() {
            check_all(&monitors);
        }
    }
}

/// Locks `mutex`, even if another thread panicked while holding it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
