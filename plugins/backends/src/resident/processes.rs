//! The processes of a sandbox, as `/proc` shows them.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

/// `/proc` counts CPU time in hundredths of a second on every architecture that we run on.
const CLOCK_TICK: Duration = Duration::from_millis(10);

pub(super) struct Process {
    pub id: i32,
    parent: i32,
    /// The state of its first thread, as the letter that `ps` shows.
    state: u8,
    pub threads: u32,
    /// Includes the time of the children that it has waited for.
    pub cpu: Duration,
}

impl Process {
    fn read(id: i32) -> Option<Self> {
        Self::parse(id, &std::fs::read(format!("/proc/{id}/stat")).ok()?)
    }

    fn parse(id: i32, stat: &[u8]) -> Option<Self> {
        // The name in brackets may hold anything. The fields are counted from the state, which follows it.
        let after_name = stat.rsplit(|&byte| byte == b')').next()?;
        let fields: Vec<&str> = str::from_utf8(after_name).ok()?.split_ascii_whitespace().take(18).collect();
        let ticks: u32 =
            fields.get(11..15)?.iter().filter_map(|field| field.parse().ok()).fold(0, u32::wrapping_add);
        Some(Self {
            id,
            parent: fields[1].parse().ok()?,
            state: fields[0].bytes().next()?,
            threads: fields.get(17)?.parse().ok()?,
            cpu: CLOCK_TICK * ticks,
        })
    }

    fn thread_ids(&self) -> Vec<i32> {
        if self.threads == 1 { vec![self.id] } else { ids_in(&format!("/proc/{}/task", self.id)) }
    }

    fn any_thread(&self, has_state: impl Fn(u8) -> bool) -> bool {
        if self.threads == 1 {
            return has_state(self.state);
        }
        self.thread_ids().into_iter().any(|thread| {
            let stat = std::fs::read(format!("/proc/{}/task/{thread}/stat", self.id)).unwrap_or_default();
            Self::parse(thread, &stat).is_some_and(|thread| has_state(thread.state))
        })
    }

    /// Whether one of its threads is on a core, or is waiting for one.
    pub fn is_runnable(&self) -> bool {
        self.any_thread(|state| state == b'R')
    }

    /// Whether all of its threads are stopped or have exited.
    pub fn is_stopped(&self) -> bool {
        !self.any_thread(|state| !b"TtZX".contains(&state))
    }

    fn children(&self) -> Vec<Self> {
        let mut children = Vec::new();
        for thread in self.thread_ids() {
            let list = std::fs::read_to_string(format!("/proc/{}/task/{thread}/children", self.id));
            let list = list.unwrap_or_default();
            children.extend(list.split_whitespace().filter_map(|id| Self::read(id.parse().ok()?)));
        }
        children
    }
}

fn ids_in(folder: &str) -> Vec<i32> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// Lists the descendants of `root`, with parents before their children. Each is read as the iterator advances.
pub(super) fn descendants(root: i32) -> impl Iterator<Item = Process> {
    static LISTS_CHILDREN: LazyLock<bool> =
        LazyLock::new(|| Path::new("/proc/thread-self/children").exists());

    // A kernel that does not list a process's children makes us read all processes.
    let mut by_parent: HashMap<i32, Vec<Process>> = HashMap::new();
    if !*LISTS_CHILDREN {
        for process in ids_in("/proc").into_iter().filter_map(Process::read) {
            by_parent.entry(process.parent).or_default().push(process);
        }
    }
    let mut left: Vec<Process> = Process::read(root).into_iter().collect();
    let mut seen = HashSet::new();
    let with_root = std::iter::from_fn(move || {
        let process = left.pop()?;
        let children = if *LISTS_CHILDREN {
            process.children()
        } else {
            by_parent.remove(&process.id).unwrap_or_default()
        };
        // An orphan can show under both its old parent and its new one.
        left.extend(children.into_iter().filter(|child| seen.insert(child.id)));
        Some(process)
    });
    with_root.skip(1)
}

/// Lists the children of `parent`. Unlike [`descendants`], it misses none while other processes come and go.
pub(super) fn children(parent: i32) -> impl Iterator<Item = Process> {
    ids_in("/proc").into_iter().filter_map(Process::read).filter(move |process| process.parent == parent)
}
