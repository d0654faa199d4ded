//! Admission control for `prebake serve`: keeps the server from taking on more work than the host can do.
//!
//! Requests to grade a patch wait for a free core, in the order of their arrival. If too few file descriptors or too
//! little memory are left for a job, the job waits for running jobs to finish. It is refused if the resources are still
//! short after that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use prebake_api::{CancelToken, Result, fail};
use prebake_util::memory;
use rustix::process::{Resource, getrlimit, setrlimit};

/// The most files that are open at once while a sandbox starts or a patch is graded.
const FILES_PER_JOB: u64 = 24;

/// The number of file descriptors that the server holds while a sandbox runs a command.
const FILES_PER_COMMAND: u64 = 3;

/// The server raises its limit of open files to this, if the hard limit allows it.
const WANTED_FILE_LIMIT: u64 = 1 << 16;

/// No job starts while the host has less free memory than this.
const MIN_HOST_MEMORY_BYTES: u64 = 256 << 20;

/// No job starts while this process may allocate less than this.
const MIN_PROCESS_MEMORY_BYTES: u64 = 64 << 20;

/// A waiting thread wakes at least this often, to see whether it has been cancelled.
const CANCEL_CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// The kinds of work that need a [`Permit`].
#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    /// Grading a patch on this host's cores.
    LocalGrade,
    /// Grading a patch on a backend that runs on another machine.
    RemoteGrade,
    /// Starting a sandbox that will stay open.
    OpenSandbox,
}

/// Hands out [`Permit`]s as cores, open files and memory allow.
pub struct Capacity {
    max_local_grades: usize,
    open_sandboxes: Arc<AtomicUsize>,
    queues: Mutex<Queues>,
}

/// The waiting and the running jobs of each kind. Both arrays are indexed by [`Job`].
#[derive(Default)]
struct Queues {
    /// The threads that wait for a permit, in the order of their arrival.
    waiting: [VecDeque<Thread>; 3],
    /// The number of permits that are held.
    running: [usize; 3],
}

/// The permission to do one job. The job counts as running until its permit is dropped.
pub struct Permit<'a> {
    capacity: &'a Capacity,
    job: Job,
}

/// Counts one sandbox as open until it is dropped.
pub struct OpenSandboxGuard(Arc<AtomicUsize>);

impl Capacity {
    /// Creates a `Capacity` that lets `max_local_grades` patches be graded on this host at once. It also raises the
    /// process's limit of open files.
    pub fn new(max_local_grades: usize) -> Self {
        let mut file_limit = getrlimit(Resource::Nofile);
        let wanted = file_limit.maximum.map(|hard_limit| hard_limit.min(WANTED_FILE_LIMIT));
        file_limit.current = wanted.max(file_limit.current);
        let _ = setrlimit(Resource::Nofile, file_limit);
        Self { max_local_grades, open_sandboxes: Arc::default(), queues: Mutex::default() }
    }

    /// Counts one more sandbox as open, until the returned guard is dropped.
    pub fn track_open_sandbox(&self) -> OpenSandboxGuard {
        self.open_sandboxes.fetch_add(1, Ordering::Relaxed);
        OpenSandboxGuard(self.open_sandboxes.clone())
    }

    /// Waits until `job` can start. Fails if resources are short and waiting would not help.
    pub fn acquire(&self, job: Job, cancel: &CancelToken) -> Result<Permit<'_>> {
        let this_thread = thread::current();
        let mut queues = self.queues();
        queues.waiting[job as usize].push_back(this_thread.clone());
        let admission = loop {
            if let Err(failure) = cancel.check() {
                break Err(failure);
            }
            let is_first = queues.waiting[job as usize][0].id() == this_thread.id();
            let has_core = job != Job::LocalGrade || queues.running[job as usize] < self.max_local_grades;
            if is_first && has_core {
                let running_jobs = queues.running.iter().sum();
                // A job that opens a sandbox waits only for other jobs of its own kind. If it also waited for grading
                // jobs, it might wait for ever on a busy server.
                let jobs_to_wait_for =
                    if job == Job::OpenSandbox { queues.running[job as usize] } else { running_jobs };
                let resources = self.check_resources(job, running_jobs);
                if resources.is_ok() || jobs_to_wait_for == 0 {
                    break resources;
                }
            }
            drop(queues);
            thread::park_timeout(CANCEL_CHECK_INTERVAL);
            queues = self.queues();
        };
        queues.waiting[job as usize].retain(|waiting| waiting.id() != this_thread.id());
        if admission.is_ok() {
            queues.running[job as usize] += 1;
        }
        queues.wake_first_waiters();
        admission.map(|()| Permit { capacity: self, job })
    }

    /// Fails if too few open files or too little memory are left to start `job` beside `running_jobs` others.
    fn check_resources(&self, job: Job, running_jobs: usize) -> Result<()> {
        let sandboxes = self.open_sandboxes.load(Ordering::Relaxed) as u64;
        let files_for_all_work = FILES_PER_JOB * (running_jobs as u64 + 1) + FILES_PER_COMMAND * sandboxes;
        let files_needed = match job {
            // Opening a sandbox must leave enough file descriptors for one command in every sandbox, plus one grading
            // job.
            Job::OpenSandbox => files_for_all_work + FILES_PER_JOB,
            // The case above leaves room for one grading job, so a grading job that runs alone always fits. Running
            // commands are not added here: `files_open` below counts their files already, and counting them twice would
            // refuse a job that fits.
            Job::LocalGrade | Job::RemoteGrade if running_jobs == 0 => FILES_PER_JOB,
            Job::LocalGrade | Job::RemoteGrade => files_for_all_work,
        };
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let files_open = std::fs::read_dir("/proc/self/fd").map_or(limit, |files| files.count() as u64);
        if files_open.saturating_add(files_needed) > limit {
            fail!(
                "too many open files: {sandboxes} sandboxes are open, and the limit is {limit} files; close some, or raise `ulimit -n`"
            );
        }
        if memory::available() < MIN_HOST_MEMORY_BYTES {
            fail!("the host is nearly out of memory: less than {} MiB are left", MIN_HOST_MEMORY_BYTES >> 20);
        }
        if memory::allocatable() < MIN_PROCESS_MEMORY_BYTES {
            fail!("prebake is nearly out of memory: raise `ulimit -d` or `ulimit -v`");
        }
        Ok(())
    }

    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.queues.lock()
    }
}

impl Queues {
    fn wake_first_waiters(&self) {
        for thread in self.waiting.iter().filter_map(VecDeque::front) {
            thread.unpark();
        }
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut queues = self.capacity.queues();
        queues.running[self.job as usize] -= 1;
        queues.wake_first_waiters();
    }
}

impl Drop for OpenSandboxGuard {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
