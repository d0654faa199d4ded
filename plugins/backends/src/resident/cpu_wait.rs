//! Estimates how long a sandbox was ready to run and got no core.

use std::time::{Duration, Instant};

use super::processes::{self, Process};

/// The whole sandbox is sampled, since a test may be waiting for a service that is waiting for a core.
pub(super) struct CpuWait {
    root: i32,
    sampled: Instant,
    cpu: Duration,
    pub total: Duration,
}

impl CpuWait {
    pub fn new(root: i32) -> Self {
        let cpu = processes::descendants(root).map(|process| process.cpu).sum();
        Self { root, sampled: Instant::now(), cpu, total: Duration::ZERO }
    }

    /// If a thread is runnable now, the part of the time since the last sample in which the sandbox used no CPU
    /// counts as waiting. A sandbox that sleeps, or that has a core, adds nothing.
    pub fn sample(&mut self) {
        let processes: Vec<Process> = processes::descendants(self.root).collect();
        let cpu: Duration = processes.iter().map(|process| process.cpu).sum();
        let now = Instant::now();
        if processes.iter().any(Process::is_runnable) {
            self.total += (now - self.sampled).saturating_sub(cpu.saturating_sub(self.cpu));
        }
        self.sampled = now;
        self.cpu = cpu;
    }
}
