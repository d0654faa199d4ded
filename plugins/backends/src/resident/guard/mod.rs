//! Holds sandboxes to their limits, with no help from root: it measures them, and ends all commands on a breach.
//!
//! Two threads serve all sandboxes, one for processes and memory and one for the disk. Measuring a sandbox is costly,
//! and reading the host's totals is cheap. A sandbox grows only as fast as the host's totals do, so it is measured when
//! their growth could have taken it over a limit. Others that shrink can hide that growth, so it is also measured now
//! and then.

mod disk;
mod usage;

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use prebake_api::{Limits, Result, SandboxSpec};
use prebake_util::process;
use rustix::net::SendFlags;

use self::disk::DiskGuard;
use self::usage::UsageGuard;
use super::{END_ALL, processes};

const TICK: Duration = Duration::from_millis(50);

/// How often a sandbox is measured whatever the host's totals say: while a command runs, and between commands.
const BUSY_PERIOD: Duration = Duration::from_millis(500);
const IDLE_PERIOD: Duration = Duration::from_secs(20);

/// After a measurement, a sandbox is left alone for this many times as long, up to `MAX_REST`.
const REST: u32 = 20;
const MAX_REST: Duration = Duration::from_secs(2);

static GUARDED: Mutex<Vec<Weak<Guard>>> = Mutex::new(Vec::new());

pub(super) struct Guard {
    target: Target,
    usage: Mutex<UsageGuard>,
    disk: Option<Mutex<DiskGuard>>,
}

/// The sandbox that is guarded.
struct Target {
    /// The process that the owner spawned.
    root: i32,
    /// How many of its descendants are there when no command has left a process.
    own_processes: usize,
    socket: Arc<UnixStream>,
    /// Counts the starts and the ends of commands, and so is odd while one runs.
    events: AtomicU64,
    is_closed: AtomicBool,
    breach: Mutex<Option<String>>,
}

impl Guard {
    /// Returns `None` for a sandbox that has no limit at all.
    pub fn start(
        spec: &SandboxSpec<'_>,
        root: i32,
        own_processes: usize,
        socket: &Arc<UnixStream>,
    ) -> Result<Option<Arc<Self>>> {
        let quota = spec.limits.or(spec.default_limits);
        if quota == Limits::default() {
            return Ok(None);
        }
        start_threads()?;
        let target = Target {
            root,
            own_processes,
            socket: socket.clone(),
            events: AtomicU64::new(0),
            is_closed: AtomicBool::new(false),
            breach: Mutex::new(None),
        };
        let disk = quota.disk.map(|limit| DiskGuard::new(limit, spec, &target)).transpose()?;
        let guard =
            Arc::new(Self { target, usage: Mutex::new(UsageGuard::new(quota)), disk: disk.map(Mutex::new) });
        lock(&GUARDED).push(Arc::downgrade(&guard));
        Ok(Some(guard))
    }

    /// Returns the limit that background processes have broken since the last command.
    pub fn begin_command(&self) -> Option<String> {
        self.target.events.fetch_add(1, Ordering::SeqCst);
        lock(&self.target.breach).take()
    }

    /// Returns the limit that the command broke. Its files outlast it, so they count however quick it was.
    pub fn end_command(&self) -> Option<String> {
        self.target.events.fetch_add(1, Ordering::SeqCst);
        if let Some(disk) = &self.disk {
            lock(disk).check_after_command(&self.target);
        }
        lock(&self.target.breach).take()
    }

    /// Keeps the guard out of the sandbox's files during `work`, since both may unlock a folder for a moment.
    pub fn without_walks<T>(&self, work: impl FnOnce() -> T) -> T {
        let _disk = self.disk.as_ref().map(lock);
        work()
    }

    /// Returns once the guard has left the sandbox's files for good.
    pub fn close(&self) {
        self.target.is_closed.store(true, Ordering::SeqCst);
        self.without_walks(|| ());
    }
}

impl Target {
    fn events(&self) -> u64 {
        self.events.load(Ordering::SeqCst)
    }

    fn is_running_a_command(&self) -> bool {
        self.events() % 2 == 1
    }

    fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::SeqCst)
    }

    fn has_processes(&self) -> bool {
        processes::descendants(self.root).nth(self.own_processes).is_some()
    }

    /// The lock is held until the order is sent, so that it cannot reach a command that follows the one blamed.
    fn end_all(&self, limit: &str) {
        let mut breach = lock(&self.breach);
        *breach = Some(format!(
            "the sandbox went over its limit of {limit} (`environment.limits`), so its processes were ended"
        ));
        let _ = rustix::net::send(&self.socket, &[END_ALL], SendFlags::NOSIGNAL | SendFlags::DONTWAIT);
    }
}

/// The most that a sandbox can be using of something: its last measurement, and all that the host's use has grown since.
#[derive(Default)]
struct UpperBound {
    value: u64,
    host_use: Option<u64>,
}

impl UpperBound {
    fn follow(&mut self, host_use: u64) -> u64 {
        let growth = self.host_use.map_or(0, |before| host_use.saturating_sub(before));
        self.value = self.value.saturating_add(growth);
        self.host_use = Some(host_use);
        self.value
    }
}

/// Decides when a sandbox is measured next.
struct Schedule {
    last: Instant,
    rest: Duration,
}

impl Schedule {
    fn new() -> Self {
        Self { last: Instant::now(), rest: Duration::ZERO }
    }

    fn is_resting(&self, now: Instant) -> bool {
        now < self.last + self.rest
    }

    fn is_overdue(&self, now: Instant, target: &Target) -> bool {
        now >= self.last + if target.is_running_a_command() { BUSY_PERIOD } else { IDLE_PERIOD }
    }

    fn measured_since(&mut self, began: Instant) {
        self.last = Instant::now();
        self.rest = (began.elapsed() * REST).min(MAX_REST);
    }
}

/// A walk over many files takes long, and must not delay the check of memory. So each has a thread.
fn start_threads() -> Result<()> {
    static STARTED: Mutex<usize> = Mutex::new(0);
    let checks: [fn(&[Arc<Guard>]); 2] = [usage::check_all, disk::check_all];
    let mut started = lock(&STARTED);
    for check_all in checks.into_iter().skip(*started) {
        let spawned = std::thread::Builder::new().name("guard".into()).spawn(move || {
            loop {
                std::thread::sleep(TICK);
                let guards = open_guards();
                if !guards.is_empty() {
                    check_all(&guards);
                }
            }
        });
        spawned.map_err(|error| process::cannot_start("a thread", error))?;
        *started += 1;
    }
    Ok(())
}

fn open_guards() -> Vec<Arc<Guard>> {
    let mut guarded = lock(&GUARDED);
    guarded.retain(|guard| guard.strong_count() > 0);
    guarded.iter().filter_map(Weak::upgrade).collect()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
