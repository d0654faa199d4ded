//! Reads the process tree from `/proc`, to find a sandbox's processes and their state.
//!
//! This folder is named after the resident process, which stays in a sandbox and starts each command there.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use rustix::process::Pid;

/// `/proc` counts CPU time in hundredths of a second on every architecture that prebake runs on.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// What `/proc/PID/stat` said about a process when it was read.
pub(super) struct Process {
    pub pid: Pid,
    parent: Option<Pid>,
    /// The state of the main thread, as the letter that `ps` shows.
    state: u8,
    pub thread_count: u32,
    /// The CPU time of the process, and of the children that it has waited for.
    pub cpu_time: Duration,
}

impl Process {
    /// Returns `None` if the process is gone.
    fn read(pid: Pid) -> Option<Self> {
        Self::parse(pid, &std::fs::read(format!("/proc/{pid}/stat")).ok()?)
    }

    /// Parses a `stat` file, whose fields `man proc_pid_stat` lists.
    fn parse(pid: Pid, stat: &[u8]) -> Option<Self> {
        // The program's name is in parentheses, and may contain any character. So fields are counted from the last `)`,
        // and field 0 is the state.
        let after_name = stat.rsplit(|&byte| byte == b')').next()?;
        let fields: Vec<&str> = str::from_utf8(after_name).ok()?.split_ascii_whitespace().take(18).collect();
        // These four fields are the user time and the system time, of the process and of its children.
        let cpu_ticks = fields.get(11..15)?.iter().filter_map(|field| field.parse().ok());
        Some(Self {
            pid,
            parent: parse_pid(fields[1]),
            state: fields[0].bytes().next()?,
            thread_count: fields.get(17)?.parse().ok()?,
            cpu_time: CLOCK_TICK * cpu_ticks.fold(0, u32::wrapping_add),
        })
    }

    fn thread_ids(&self) -> Vec<Pid> {
        if self.thread_count == 1 { vec![self.pid] } else { list_pids(&format!("/proc/{}/task", self.pid)) }
    }

    /// Returns whether `predicate` holds for the state of any thread.
    fn any_thread_state(&self, predicate: impl Fn(u8) -> bool) -> bool {
        if self.thread_count == 1 {
            return predicate(self.state);
        }
        self.thread_ids().into_iter().any(|thread_id| {
            let stat = std::fs::read(format!("/proc/{}/task/{thread_id}/stat", self.pid)).unwrap_or_default();
            Self::parse(thread_id, &stat).is_some_and(|thread| predicate(thread.state))
        })
    }

    /// Returns whether any thread is on a CPU, or is waiting for one.
    pub fn is_runnable(&self) -> bool {
        self.any_thread_state(|state| state == b'R')
    }

    /// Returns whether every thread is stopped (`T`, `t`) or has exited (`Z`, `X`).
    pub fn is_stopped(&self) -> bool {
        !self.any_thread_state(|state| !b"TtZX".contains(&state))
    }

    /// Returns the child processes that are listed in each thread's `children` file in `/proc`.
    fn read_children_files(&self) -> Vec<Self> {
        let mut children = Vec::new();
        for thread_id in self.thread_ids() {
            let list = std::fs::read_to_string(format!("/proc/{}/task/{thread_id}/children", self.pid));
            children
                .extend(list.unwrap_or_default().split_whitespace().flat_map(parse_pid).flat_map(Self::read));
        }
        children
    }
}

fn parse_pid(text: &str) -> Option<Pid> {
    Pid::from_raw(text.parse().ok().filter(|number| *number > 0)?)
}

/// Returns the entries of a folder in `/proc` whose names are process or thread ids.
fn list_pids(folder: &str) -> Vec<Pid> {
    let Ok(entries) = std::fs::read_dir(folder) else { return Vec::new() };
    entries.flatten().filter_map(|entry| parse_pid(entry.file_name().to_str()?)).collect()
}

/// Lists the descendants of `root`, with parents before their children. Each is read as the iterator advances.
pub(super) fn descendants(root: Pid) -> impl Iterator<Item = Process> {
    static KERNEL_LISTS_CHILDREN: LazyLock<bool> =
        LazyLock::new(|| Path::new("/proc/thread-self/children").exists());

    // If the kernel does not list each process's children, all of the host's processes have to be read.
    let mut children_by_parent: HashMap<Option<Pid>, Vec<Process>> = HashMap::new();
    if !*KERNEL_LISTS_CHILDREN {
        for process in list_pids("/proc").into_iter().filter_map(Process::read) {
            children_by_parent.entry(process.parent).or_default().push(process);
        }
    }
    let mut unvisited = Vec::from_iter(Process::read(root));
    let mut seen = HashSet::new();
    let root_and_descendants = std::iter::from_fn(move || {
        let process = unvisited.pop()?;
        let children = if *KERNEL_LISTS_CHILDREN {
            process.read_children_files()
        } else {
            children_by_parent.remove(&Some(process.pid)).unwrap_or_default()
        };
        // An orphan can show under both its old parent and its new one.
        unvisited.extend(children.into_iter().filter(|child| seen.insert(child.pid)));
        Some(process)
    });
    root_and_descendants.skip(1)
}

/// Lists the children of `parent`. This scans all of `/proc`, so unlike [`descendants`] it misses no child while other
/// processes start and exit.
pub(super) fn children(parent: Pid) -> impl Iterator<Item = Process> {
    let all_processes = list_pids("/proc").into_iter().filter_map(Process::read);
    all_processes.filter(move |process| process.parent == Some(parent))
}
