//! Stops all of a sandbox's processes, and lets them go on again. This runs in the resident process.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, getpid, kill_process};

use super::processes::{self, Process};
use super::sys;

/// A process that is in a system call stops when the call returns. One that is stuck there is not waited for.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Pause {
    stopped_before: HashSet<i32>,
}

fn all() -> impl Iterator<Item = Process> {
    processes::descendants(getpid().as_raw_pid())
}

fn signal(process: &Process, signal: Signal) {
    if let Some(id) = Pid::from_raw(process.id) {
        let _ = kill_process(id, signal);
    }
}

impl Pause {
    pub fn begin() -> Self {
        let stopped_before = all().filter(Process::is_stopped).map(|process| process.id).collect();
        if getpid().is_init() {
            sys::signal_all(Signal::STOP);
        }
        let began = Instant::now();
        loop {
            let mut all_stopped = true;
            for process in all().filter(|process| !process.is_stopped()) {
                signal(&process, Signal::STOP);
                all_stopped = false;
            }
            if all_stopped || began.elapsed() > PATIENCE {
                return Self { stopped_before };
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    pub fn end(self) {
        // The list is complete before any process runs again and changes it.
        let paused: Vec<Process> =
            all().filter(|process| !self.stopped_before.contains(&process.id)).collect();
        for process in paused.iter().rev() {
            signal(process, Signal::CONT);
        }
    }
}
