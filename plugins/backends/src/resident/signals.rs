//! Pauses, resumes and kills all descendants of the calling process. The caller is the resident process, which stays in
//! a sandbox and starts each command there. So its descendants are the sandbox's commands.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use rustix::process::{
    Pid, Signal, WaitOptions, getpgid, getpgrp, getpid, kill_process, kill_process_group, waitpid,
};

use super::processes::{self, Process, descendants};
use crate::syscalls;

/// How long a pause waits for all processes to stop. A process that is stuck in a system call stops only when the call
/// returns.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// The state that is needed to undo a pause.
pub(super) struct Pause {
    /// The processes that were stopped before the pause, and must stay stopped after it.
    already_stopped: HashSet<Pid>,
}

impl Pause {
    /// Stops all descendants, and waits until they have stopped.
    pub fn begin() -> Self {
        let stopped = descendants(getpid()).filter(Process::is_stopped);
        let already_stopped = stopped.map(|process| process.pid).collect();
        // `signal_all` is safe only in PID 1 of the sandbox's namespace. Elsewhere it would stop the host's processes.
        if getpid().is_init() {
            syscalls::signal_all(Signal::STOP);
        }
        let started = Instant::now();
        loop {
            let mut all_stopped = true;
            for process in descendants(getpid()).filter(|process| !process.is_stopped()) {
                let _ = kill_process(process.pid, Signal::STOP);
                all_stopped = false;
            }
            if all_stopped || started.elapsed() > STOP_TIMEOUT {
                return Self { already_stopped };
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Continues the processes that `begin` stopped.
    pub fn resume(self) {
        // All PIDs are collected first, because a process that runs again could start or end other processes.
        let pids: Vec<Pid> = descendants(getpid()).map(|process| process.pid).collect();
        for pid in pids.into_iter().rev().filter(|pid| !self.already_stopped.contains(pid)) {
            let _ = kill_process(pid, Signal::CONT);
        }
    }
}

/// Kills all descendants, one generation at a time. The caller must be a subreaper, so that it adopts the children of
/// each killed process.
pub(super) fn kill_descendants() {
    loop {
        let mut killed = Vec::new();
        for child in processes::children(getpid()) {
            // The whole process group is killed at once. A fork bomb could otherwise outrun this loop.
            if let Some(group) = getpgid(Some(child.pid)).ok().filter(|group| *group != getpgrp()) {
                let _ = kill_process_group(group, Signal::KILL);
            }
            if kill_process(child.pid, Signal::KILL).is_ok() {
                killed.push(child.pid);
            }
        }
        if killed.is_empty() {
            return;
        }
        for pid in killed {
            let _ = waitpid(Some(pid), WaitOptions::empty());
        }
    }
}
