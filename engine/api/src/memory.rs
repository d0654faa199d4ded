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
    let membership = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mut groups = Vec::new();
    for line in membership.lines() {
        let (root, path, limit, used) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => ("/sys/fs/cgroup", path, "memory.max", "anon "),
            [_, "memory", path] => ("/sys/fs/cgroup/memory", path, "memory.limit_in_bytes", "total_rss "),
            _ => continue,
        };
        let own = PathBuf::from(format!("{root}{path}"));
        for folder in own.ancestors().take_while(|folder| folder.starts_with(root)) {
            if let Some(limit) = field(&folder.join(limit), "") {
                groups.push(Group { limit, used: field(&folder.join("memory.stat"), used).unwrap_or(0) });
            }
        }
    }
    groups.into_iter()
}

/// Returns the number that follows `name` at the start of a line.
fn field(file: &Path, name: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}
