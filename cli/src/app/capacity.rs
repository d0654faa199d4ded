//! Keeps a server from taking on more work than the host can do.
//!
//! Grades wait their turn for a core, in the order of their arrival. Work that needs more open files or memory than are
//! left waits for the work in progress, and is refused if that frees too little.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use prebake_api::{CancelToken, Failure, Result};
use prebake_util::memory;
use rustix::process::{Resource, getrlimit, setrlimit};

/// The most files that are open at once to start a sandbox or to grade a patch.
const FILES_TO_START: u64 = 24;

/// The files that each open sandbox needs while it runs a command.
const FILES_TO_EXECUTE: u64 = 3;

/// No work starts when the host has less memory than this.
const HOST_MEMORY: u64 = 256 << 20;

/// No work starts when this process may allocate less than this.
const OWN_MEMORY: u64 = 64 << 20;

/// A thread that is not first in its line wakes this often, to see whether it should stop.
const PATIENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    /// A grade that runs on this host's cores.
    Grade,
    /// A grade that runs on another machine.
    RemoteGrade,
    /// The start of a sandbox that will stay open.
    Open,
}

pub struct Capacity {
    cores: usize,
    /// The number of open sandboxes.
    sandboxes: Arc<AtomicUsize>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// For each kind of [`Work`], the threads that wait for it.
    lines: [VecDeque<Thread>; 3],
    /// For each kind of [`Work`], how much of it is in progress.
    running: [usize; 3],
}

/// Work is in progress for as long as this lasts.
pub struct Turn<'a> {
    capacity: &'a Capacity,
    work: Work,
}

/// A sandbox counts as open for as long as this lasts.
pub struct Counted(Arc<AtomicUsize>);

impl Capacity {
    /// This also raises the process's limit of open files.
    pub fn new(cores: usize) -> Self {
        let mut files = getrlimit(Resource::Nofile);
        files.current = files.maximum.map(|most| most.min(1 << 16)).max(files.current);
        let _ = setrlimit(Resource::Nofile, files);
        Self { cores, sandboxes: Arc::default(), state: Mutex::default() }
    }

    pub fn count_sandbox(&self) -> Counted {
        self.sandboxes.fetch_add(1, Ordering::Relaxed);
        Counted(self.sandboxes.clone())
    }

    /// Waits until `work` can start.
    pub fn turn(&self, work: Work, cancel: &CancelToken) -> Result<Turn<'_>> {
        let own = thread::current();
        let mut state = self.state();
        state.lines[work as usize].push_back(own.clone());
        let admitted = loop {
            let is_first = state.lines[work as usize].front().is_some_and(|first| first.id() == own.id());
            let has_core = work != Work::Grade || state.running[work as usize] < self.cores;
            if let Err(failure) = cancel.check() {
                break Err(failure);
            }
            if is_first && has_core {
                let in_progress = state.running.iter().sum();
                match self.shortage(work, in_progress) {
                    None => break Ok(()),
                    Some(shortage) if in_progress == 0 => break Err(Failure::new(shortage)),
                    // Grades may be in progress for ever, so a sandbox does not wait for them to end.
                    Some(shortage) if work == Work::Open && state.running[work as usize] == 0 => {
                        break Err(Failure::new(shortage));
                    }
                    Some(_) => {}
                }
            }
            drop(state);
            thread::park_timeout(PATIENCE);
            state = self.state();
        };
        state.lines[work as usize].retain(|waiting| waiting.id() != own.id());
        state.running[work as usize] += usize::from(admitted.is_ok());
        state.wake();
        admitted.map(|()| Turn { capacity: self, work })
    }

    /// Says what there is too little of. A new sandbox must leave room for the others' commands, and for one grade.
    fn shortage(&self, work: Work, in_progress: usize) -> Option<String> {
        let sandboxes = self.sandboxes.load(Ordering::Relaxed) as u64;
        let for_all_work = FILES_TO_START * (in_progress as u64 + 1) + FILES_TO_EXECUTE * sandboxes;
        let needed = match work {
            Work::Open => for_all_work + FILES_TO_START,
            // Each sandbox left room for one grade beside all commands. The files of the commands that are running now
            // count as open below, so adding them here would count them twice and refuse a grade that fits.
            Work::Grade | Work::RemoteGrade if in_progress == 0 => FILES_TO_START,
            Work::Grade | Work::RemoteGrade => for_all_work,
        };
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let open = std::fs::read_dir("/proc/self/fd").map_or(limit, |files| files.count() as u64);
        if open.saturating_add(needed) > limit {
            return Some(format!(
                "too many open files: {sandboxes} sandboxes are open, and the limit is {limit} files; close some, or raise `ulimit -n`"
            ));
        }
        if memory::available() < HOST_MEMORY {
            return Some(format!(
                "the host is nearly out of memory: less than {} MiB are left",
                HOST_MEMORY >> 20
            ));
        }
        (memory::allocatable() < OWN_MEMORY)
            .then(|| "prebake is nearly out of memory: raise `ulimit -d` or `ulimit -v`".into())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn wake(&self) {
        for first in self.lines.iter().filter_map(VecDeque::front) {
            first.unpark();
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.capacity.state();
        state.running[self.work as usize] -= 1;
        state.wake();
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
