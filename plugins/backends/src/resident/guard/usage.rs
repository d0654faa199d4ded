//! The limits on a sandbox's processes and on their memory.

use std::sync::Arc;
use std::time::Instant;

use prebake_api::Limits;

use super::{Guard, Schedule, Target, UpperBound, lock, processes};

/// The runner of a command has this many threads, which do not count against the limit.
const RUNNER_THREADS: u64 = 2;

pub(super) struct UsageGuard {
    limits: Limits,
    threads: UpperBound,
    memory: UpperBound,
    schedule: Schedule,
}

pub(super) fn check_all(guards: &[Arc<Guard>]) {
    let threads = host_threads().unwrap_or_default();
    let memory = host_memory().unwrap_or_default();
    let now = Instant::now();
    for guard in guards.iter().filter(|guard| !guard.target.is_closed()) {
        let mut usage = lock(&guard.usage);
        let may_be_over = usage.may_be_over(threads, memory);
        if !usage.schedule.is_resting(now) && (may_be_over || usage.schedule.is_overdue(now, &guard.target)) {
            let began = Instant::now();
            usage.measure(&guard.target);
            usage.schedule.measured_since(began);
        }
    }
}

impl UsageGuard {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            threads: UpperBound::default(),
            memory: UpperBound::default(),
            schedule: Schedule::new(),
        }
    }

    fn may_be_over(&mut self, host_threads: u64, host_memory: u64) -> bool {
        // Nothing is known of the growth before the first reading.
        let is_first = self.threads.host_use.is_none();
        let threads = self.threads.follow(host_threads);
        let memory = self.memory.follow(host_memory);
        is_first
            || self.limits.processes.is_some_and(|limit| threads > limit.get().into())
            || self.limits.memory.is_some_and(|limit| memory > limit.0)
    }

    fn measure(&mut self, target: &Target) {
        let mut ids = Vec::new();
        let mut threads = 0;
        for process in processes::descendants(target.root).skip(target.own_processes) {
            ids.push(process.id);
            threads += u64::from(process.threads);
            self.threads.value = threads;
            if let Some(limit) = self.limits.processes
                && threads > u64::from(limit.get()) + RUNNER_THREADS
            {
                return target.end_all(&format!("{limit} processes"));
            }
        }
        self.threads.value = threads;

        let Some(limit) = self.limits.memory else { return };
        self.memory.value = ids.iter().filter_map(|&id| resident_bytes(id)).sum();
        if self.memory.value > limit.0 {
            // A process can hide its shares from us, but not its total.
            let bytes = |&id: &i32| proportional_bytes(id).or_else(|| resident_bytes(id));
            self.memory.value = ids.iter().filter_map(bytes).sum();
        }
        if self.memory.value > limit.0 {
            target.end_all(&format!("{limit} of memory"));
        }
    }
}

/// This is quick to read, but counts in full each page that forked processes share.
fn resident_bytes(id: i32) -> Option<u64> {
    sum_of(&format!("/proc/{id}/status"), &["RssAnon:", "RssShmem:", "VmSwap:"])
}

fn proportional_bytes(id: i32) -> Option<u64> {
    sum_of(&format!("/proc/{id}/smaps_rollup"), &["Pss_Anon:", "Pss_Shmem:", "SwapPss:"])
}

fn host_memory() -> Option<u64> {
    sum_of("/proc/meminfo", &["AnonPages:", "Shmem:"])
}

fn host_threads() -> Option<u64> {
    let text = std::fs::read_to_string("/proc/loadavg").ok()?;
    text.split_once('/')?.1.split(' ').next()?.parse().ok()
}

/// Adds up fields that are given in KiB, and returns bytes. It returns `None` if the file lacks the first field.
fn sum_of(file: &str, fields: &[&str]) -> Option<u64> {
    let bytes = std::fs::read(file).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    let value = |field: &&str| {
        text.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse::<u64>().ok())
    };
    let (first, rest) = fields.split_first()?;
    Some((value(first)? + rest.iter().filter_map(value).sum::<u64>()) << 10)
}
