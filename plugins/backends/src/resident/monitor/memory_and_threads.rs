//! Enforces a sandbox's limits on memory and on processes, by reading `/proc`. Each thread counts as a process.
//!
//! Measuring a sandbox is costly. So between measurements, only the whole host's usage is read. Any growth in that
//! usage is assumed to come from the sandbox, which gives an upper bound on the sandbox's usage.

use std::sync::Arc;
use std::time::Instant;

use prebake_api::Limits;
use rustix::process::Pid;

use super::{LimitMonitor, MonitoredSandbox, Schedule, UpperBound, lock};

/// A helper process of prebake waits for each command, and has this many threads. They do not count against the limit.
const HELPER_THREADS: u64 = 2;

/// Tracks the memory and the threads of one sandbox.
pub(super) struct MemoryAndThreadMonitor {
    limits: Limits,
    threads: UpperBound,
    memory_bytes: UpperBound,
    schedule: Schedule,
}

/// Measures each sandbox that may have exceeded a limit, or that has not been measured for too long.
pub(super) fn check_all(monitors: &[Arc<LimitMonitor>]) {
    let host_threads = host_thread_count().unwrap_or_default();
    let host_memory_bytes = sum_memory_fields("/proc/meminfo", &["AnonPages:", "Shmem:"]).unwrap_or_default();
    let now = Instant::now();
    for LimitMonitor { sandbox, memory_and_threads, .. } in monitors.iter().map(Arc::as_ref) {
        if sandbox.is_closed() {
            continue;
        }
        let mut monitor = lock(memory_and_threads);
        let may_exceed_limit = monitor.may_exceed_limit(host_threads, host_memory_bytes);
        let is_due = may_exceed_limit || monitor.schedule.is_overdue(now, sandbox);
        // Each measurement is followed by a cooldown, which limits the CPU time that measuring takes.
        if is_due && !monitor.schedule.is_too_soon(now) {
            let started = Instant::now();
            monitor.measure_and_enforce(sandbox);
            monitor.schedule.record_measurement(started.elapsed());
        }
    }
}

impl MemoryAndThreadMonitor {
    pub fn new(limits: Limits) -> Self {
        let schedule = Schedule::new();
        Self { limits, threads: UpperBound::default(), memory_bytes: UpperBound::default(), schedule }
    }

    /// Adds the growth of the host's totals to `threads` and `memory_bytes`, and returns whether either may be above
    /// its limit.
    fn may_exceed_limit(&mut self, host_threads: u64, host_memory_bytes: u64) -> bool {
        // The first reading has no earlier reading to compare with, so the growth is unknown.
        let is_first_reading = self.threads.last_host_use.is_none();
        let threads_upper_bound = self.threads.update(host_threads);
        let memory_upper_bound = self.memory_bytes.update(host_memory_bytes);
        is_first_reading
            || self.limits.processes.is_some_and(|limit| threads_upper_bound > limit.get().into())
            || self.limits.memory.is_some_and(|limit| memory_upper_bound > limit.0)
    }

    /// Measures the sandbox, and kills its commands if it exceeds a limit.
    fn measure_and_enforce(&mut self, sandbox: &MonitoredSandbox) {
        let mut pids = Vec::new();
        self.threads.value = 0;
        for process in sandbox.processes() {
            pids.push(process.pid);
            self.threads.value += u64::from(process.thread_count);
            // The check is inside the loop, since a fork bomb can grow faster than it can be listed.
            if let Some(limit) = self.limits.processes
                && self.threads.value > u64::from(limit.get()) + HELPER_THREADS
            {
                return sandbox.kill_for_exceeding(&format!("{limit} processes"));
            }
        }

        let Some(limit) = self.limits.memory else { return };
        self.memory_bytes.value = pids.iter().filter_map(|&pid| rss_bytes(pid)).sum();
        if self.memory_bytes.value > limit.0 {
            // RSS counts a shared page several times, so the slower but exact PSS decides. A process can make its PSS
            // unreadable, and its RSS is then used.
            let exact_bytes = |&pid: &Pid| pss_bytes(pid).or_else(|| rss_bytes(pid));
            self.memory_bytes.value = pids.iter().filter_map(exact_bytes).sum();
        }
        if self.memory_bytes.value > limit.0 {
            sandbox.kill_for_exceeding(&format!("{limit} of memory"));
        }
    }
}

/// Returns the resident set size (RSS) with swap, and without mapped files. It is quick to read, but a page that
/// forked processes share counts in full for each of them.
fn rss_bytes(pid: Pid) -> Option<u64> {
    sum_memory_fields(&format!("/proc/{pid}/status"), &["RssAnon:", "RssShmem:", "VmSwap:"])
}

/// Returns the proportional set size (PSS), which divides each shared page among its processes. It is slow to read.
fn pss_bytes(pid: Pid) -> Option<u64> {
    sum_memory_fields(&format!("/proc/{pid}/smaps_rollup"), &["Pss_Anon:", "Pss_Shmem:", "SwapPss:"])
}

fn host_thread_count() -> Option<u64> {
    // The file looks like `0.20 0.18 0.12 1/80 11206`, where 80 is the number of threads.
    let text = std::fs::read_to_string("/proc/loadavg").ok()?;
    let (_, after_slash) = text.split_once('/')?;
    after_slash.split(' ').next()?.parse().ok()
}

/// Adds up lines such as `Shmem: 12 kB`, and returns bytes. Returns `None` if the file lacks the first field.
fn sum_memory_fields(path: &str, fields: &[&str]) -> Option<u64> {
    let content = std::fs::read(path).ok()?;
    let text = String::from_utf8_lossy(&content);
    let kib_of = |field: &&str| -> Option<u64> {
        let value = text.lines().find_map(|line| line.strip_prefix(field))?;
        value.split_whitespace().next()?.parse().ok()
    };
    let (required, optional) = fields.split_first()?;
    Some((kib_of(required)? + optional.iter().filter_map(kib_of).sum::<u64>()) * 1024)
}
