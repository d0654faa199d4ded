//! Estimates how long a sandbox was ready to run but got no CPU, so that a busy host does not cause false timeouts.

use std::time::{Duration, Instant};

use rustix::process::Pid;

use super::processes::{self, Process};

/// Adds up the time that a sandbox has waited for a CPU. All of the sandbox's processes are sampled, because a test may
/// be waiting for a background process that is itself waiting for a CPU.
pub(super) struct CpuWaitMeter {
    /// The ancestor of all of the sandbox's processes.
    root: Pid,
    last_sample: Instant,
    /// The CPU time that the sandbox had used at the last sample.
    last_cpu_time: Duration,
    total_wait: Duration,
}

impl CpuWaitMeter {
    pub fn new(root: Pid) -> Self {
        let last_cpu_time = processes::descendants(root).map(|process| process.cpu_time).sum();
        Self { root, last_sample: Instant::now(), last_cpu_time, total_wait: Duration::ZERO }
    }

    /// Takes a sample, and returns the total wait so far.
    ///
    /// If a thread is runnable at this moment, the wait grows by the time since the last sample, minus the CPU time
    /// that the sandbox used in that interval. So a sandbox that sleeps, or that has a CPU, adds nothing.
    pub fn sample(&mut self) -> Duration {
        let processes: Vec<Process> = processes::descendants(self.root).collect();
        let cpu_time: Duration = processes.iter().map(|process| process.cpu_time).sum();
        let now = Instant::now();
        if processes.iter().any(Process::is_runnable) {
            let cpu_time_used = cpu_time.saturating_sub(self.last_cpu_time);
            self.total_wait += (now - self.last_sample).saturating_sub(cpu_time_used);
        }
        self.last_sample = now;
        self.last_cpu_time = cpu_time;
        self.total_wait
    }
}
