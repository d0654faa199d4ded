//! How much memory the host gives this process and the processes that it starts.

use std::path::Path;

use rustix::process::{Resource, getrlimit};

use crate::procfs::{cgroup_folders, read_number};

/// Returns the host's memory in bytes, or the limit of this process's cgroup if that is less.
pub fn total() -> u64 {
    let host_bytes = read_kib_as_bytes("/proc/meminfo", "MemTotal:").unwrap_or(u64::MAX);
    cgroups_with_memory_limit().map(|cgroup| cgroup.limit_bytes).fold(host_bytes, u64::min)
}

/// Returns how many more bytes can be used before the kernel starts to kill processes.
pub fn available() -> u64 {
    let host_bytes = read_kib_as_bytes("/proc/meminfo", "MemAvailable:").unwrap_or(u64::MAX);
    cgroups_with_memory_limit()
        .map(|cgroup| cgroup.limit_bytes.saturating_sub(cgroup.used_bytes))
        .fold(host_bytes, u64::min)
}

/// Returns how many more bytes this process may allocate under `ulimit -d` and `ulimit -v`.
pub fn allocatable() -> u64 {
    let bytes_left = |resource, usage_label| {
        let limit = getrlimit(resource).current?;
        Some(limit.saturating_sub(read_kib_as_bytes("/proc/self/status", usage_label)?))
    };
    let data_bytes = bytes_left(Resource::Data, "VmData:").unwrap_or(u64::MAX);
    data_bytes.min(bytes_left(Resource::As, "VmSize:").unwrap_or(u64::MAX))
}

/// Reads the number of KiB that follows `label` in `file`, and returns it in bytes.
fn read_kib_as_bytes(file: &str, label: &str) -> Option<u64> {
    Some(read_number(file, label)? << 10)
}

/// The memory limit and usage of one cgroup.
struct CgroupMemory {
    limit_bytes: u64,
    /// The memory in use, not counting cached files, which the kernel drops when it needs the room.
    used_bytes: u64,
}

/// Lists the cgroups that limit this process's memory.
fn cgroups_with_memory_limit() -> impl Iterator<Item = CgroupMemory> {
    let read = |folder: &Path, limit_file, usage_label| {
        let limit_bytes = read_number(folder.join(limit_file), "")?;
        let used_bytes = read_number(folder.join("memory.stat"), usage_label).unwrap_or(0);
        Some(CgroupMemory { limit_bytes, used_bytes })
    };
    // `memory.max` and `anon` are the names in cgroups version 2. The fallback uses the names of version 1.
    cgroup_folders("memory").into_iter().filter_map(move |folder| {
        read(&folder, "memory.max", "anon ").or_else(|| read(&folder, "memory.limit_in_bytes", "total_rss "))
    })
}
