//! How much memory the host gives this process and those that it starts.

use std::path::{Path, PathBuf};

/// Returns the host's memory in bytes, or the limit of our control group if that is less.
pub fn total() -> u64 {
    let host = field(Path::new("/proc/meminfo"), "MemTotal:").map_or(u64::MAX, |kib| kib << 10);
    groups().map(|group| group.limit).fold(host, u64::min)
}

/// Returns how many more bytes can be used before the kernel starts to kill processes.
pub fn available() -> u64 {
    let host = field(Path::new("/proc/meminfo"), "MemAvailable:").map_or(u64::MAX, |kib| kib << 10);
    groups().map(|group| group.limit.saturating_sub(group.used)).fold(host, u64::min)
}

/// Returns how many more bytes this process may allocate under `ulimit -d` and `ulimit -v`.
pub fn allocatable() -> u64 {
    use rustix::process::{Resource, getrlimit};
    let left = |(resource, name)| {
        let limit = getrlimit(resource).current?;
        Some(limit.saturating_sub(field(Path::new("/proc/self/status"), name)? << 10))
    };
    [(Resource::Data, "VmData:"), (Resource::As, "VmSize:")]
        .into_iter()
        .filter_map(left)
        .fold(u64::MAX, u64::min)
}

struct Group {
    limit: u64,
    /// This leaves out cached files, which the kernel drops when it needs the room.
    used: u64,
}

/// Lists the control groups that limit our memory, in either version of the kernel's interface.
fn groups() -> impl Iterator<Item = Group> {
    control_groups("memory").into_iter().filter_map(|folder| {
        let versions = [("memory.max", "anon "), ("memory.limit_in_bytes", "total_rss ")];
        versions.into_iter().find_map(|(limit, used)| {
            let limit = field(&folder.join(limit), "")?;
            Some(Group { limit, used: field(&folder.join("memory.stat"), used).unwrap_or(0) })
        })
    })
}

/// Lists the folders of our control group for `controller`, and of all groups above it.
pub fn control_groups(controller: &str) -> Vec<PathBuf> {
    let membership = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mut folders = Vec::new();
    for line in membership.lines() {
        let [_, name, path] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        if name.is_empty() || name == controller {
            let root = Path::new("/sys/fs/cgroup").join(name);
            let own = root.join(path.trim_start_matches('/'));
            folders
                .extend(own.ancestors().take_while(|folder| folder.starts_with(&root)).map(Path::to_owned));
        }
    }
    folders
}

/// Returns the number that follows `name` at the start of a line.
pub fn field(file: &Path, name: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}
