//! Holds a sandbox to its quota, with no help from root: it measures often, and ends all commands on a breach.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use prebake_api::{Quota, Result};

use super::END_ALL;

const INTERVAL: Duration = Duration::from_millis(25);

/// Measuring takes at most one part in this many of a core.
const REST: u32 = 20;

pub(super) struct Guard {
    state: Arc<Mutex<State>>,
    /// Dropping it ends the thread.
    _alive: Sender<()>,
}

struct State {
    quota: Quota,
    /// The process from which all others descend.
    root: u32,
    /// How many levels below it are the sandbox's own, and no commands.
    own_levels: usize,
    folder: PathBuf,
    /// The size of `folder` that is too much. After a breach it is higher, so that a command can tidy up.
    most_bytes: u64,
    allowed_bytes: u64,
    socket: UnixStream,
    breach: Option<String>,
}

/// The limits that can be held on this host.
pub(crate) fn held() -> &'static [&'static str] {
    match Path::new("/proc/thread-self/children").exists() {
        true => &["memory", "processes", "disk"],
        false => &["disk"],
    }
}

impl Guard {
    pub fn start(
        quota: Quota,
        root: u32,
        own_levels: usize,
        folder: PathBuf,
        socket: UnixStream,
    ) -> Result<Self> {
        let allowed_bytes = quota.disk.map_or(u64::MAX, |size| size.0.saturating_add(bytes_in(&folder)));
        let state = State {
            quota,
            root,
            own_levels,
            folder,
            most_bytes: allowed_bytes,
            allowed_bytes,
            socket,
            breach: None,
        };
        let (state, (alive, ended)) = (Arc::new(Mutex::new(state)), mpsc::channel());
        let shared = state.clone();
        std::thread::Builder::new().spawn(move || {
            let checks: [fn(&mut State); 2] = [State::check_processes, State::check_disk];
            let mut due = [Instant::now(); 2];
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                for (check, due) in checks.iter().zip(&mut due).filter(|(_, due)| **due <= Instant::now()) {
                    let (mut state, began) = (lock(&shared), Instant::now());
                    check(&mut state);
                    *due = began + (began.elapsed() * REST).min(Duration::from_secs(2));
                }
            }
        })?;
        Ok(Self { state, _alive: alive })
    }

    /// What was exceeded since the last call.
    pub fn breach(&self) -> Option<String> {
        lock(&self.state).breach.take()
    }

    /// The same at a command's end, since files outlast a command that was too quick to be seen.
    pub fn final_breach(&self) -> Option<String> {
        lock(&self.state).check_disk();
        self.breach()
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl State {
    fn check_processes(&mut self) {
        let Quota { memory, processes, .. } = self.quota;
        if memory.is_none() && processes.is_none() {
            return;
        }
        let (mut left, mut all, mut count) = (vec![(self.root, 0)], Vec::new(), 0);
        while let Some((pid, level)) = left.pop() {
            // A runner, which is the last of the sandbox's own levels, is this program still.
            let is_command = level > self.own_levels + 1 || (level > self.own_levels && !is_runner(pid));
            all.extend(is_command.then_some(pid));
            for task in std::fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten() {
                count += u32::from(is_command);
                let children = std::fs::read_to_string(task.path().join("children")).unwrap_or_default();
                left.extend(
                    children.split_whitespace().filter_map(|pid| Some((pid.parse().ok()?, level + 1))),
                );
            }
            if let Some(most) = processes.filter(|most| count > most.get()) {
                return self.end_all(format!("{most} processes"));
            }
        }
        // The first sum is quick, and counts a page that forks share many times.
        let sum = |file, fields| all.iter().map(|pid| bytes_of(*pid, file, fields)).sum::<u64>();
        if let Some(most) = memory
            && sum("status", ["RssAnon:", "RssShmem:"]) > most.0
            && sum("smaps_rollup", ["Pss_Anon:", "Pss_Shmem:"]) > most.0
        {
            self.end_all(format!("{most} of memory"));
        }
    }

    fn check_disk(&mut self) {
        let Some(most) = self.quota.disk else { return };
        let mut bytes = bytes_in(&self.folder);
        if bytes > self.most_bytes {
            self.end_all(format!("{most} of disk"));
            std::thread::sleep(INTERVAL);
            bytes = bytes_in(&self.folder);
            self.most_bytes = bytes + (1 << 20);
        } else if bytes <= self.allowed_bytes {
            self.most_bytes = self.allowed_bytes;
        }
    }

    fn end_all(&mut self, limit: String) {
        self.breach =
            Some(format!("the sandbox went over its limit of {limit}, so its processes were ended"));
        let _ = self.socket.write_all(&[END_ALL]);
    }
}

fn is_runner(pid: u32) -> bool {
    let line = std::fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    line.split(|byte| *byte == 0).nth(1) == Some(super::HELPER.as_bytes())
}

fn bytes_of(pid: u32, file: &str, fields: [&str; 2]) -> u64 {
    let text = std::fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default();
    let kibibytes = |line: &str| {
        fields
            .iter()
            .find_map(|field| line.strip_prefix(field)?.split_whitespace().next()?.parse::<u64>().ok())
    };
    String::from_utf8_lossy(&text).lines().filter_map(kibibytes).sum::<u64>() << 10
}

fn bytes_in(folder: &Path) -> u64 {
    let (mut left, mut bytes) = (vec![folder.to_owned()], 0);
    while let Some(folder) = left.pop() {
        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            let Ok(meta) = entry.metadata() else { continue };
            bytes += meta.blocks() * 512;
            left.extend(meta.is_dir().then(|| entry.path()));
        }
    }
    bytes
}
