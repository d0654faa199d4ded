//! Estimates how long a sandbox was ready to run but got no CPU, so that a busy host does not cause false timeouts.

use std::time::{Duration, Instant};

use rustix::process::Pid;

use super::processes::{self, Process};

/// Samples all of a sandbox's processes, since a test may be waiting for a service that is waiting for a CPU.
pub(super) struct CpuWait {
    /// The ancestor of all of the sandbox's processes.
    root: Pid,
    last_sample: Instant,
    /// The CPU time that the sandbox had used at the last sample.
    last_cpu_time: Duration,
    total_wait: Duration,
}

impl CpuWait {
    pub fn new(root: Pid) -> Self {
        let last_cpu_time = processes::descendants(root).map(|process| process.cpu_time).sum();
        Self { root, last_sample: Instant::now(), last_cpu_time, total_wait: Duration::ZERO }
    }

    /// Takes a sample, and returns the total wait so far.
    ///
    /// If a thread is runnable at this moment, the time since the last sample counts as waiting, less the CPU time
    /// that the sandbox used. So a sandbox that sleeps, or that has a CPU, adds nothing.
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
