//! The default limits of a sandbox, worked out from the size of this host. They leave about half of the host to
//! everything else.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};

use crate::procfs::{cgroup_folders, read_number};
use crate::{free_bytes, memory};

/// Large builds need several gigabytes of memory and of disk, so the default limits are at least this size. The
/// exception is the memory limit on a host with little memory.
const LARGE_BUILD_BYTES: u64 = 8 << 30;

/// The default limit on memory.
pub static MEMORY_BYTES: LazyLock<u64> = LazyLock::new(|| memory_limit(memory::total()));

/// The default limit on processes. Each thread counts as a process.
pub static PROCESSES: LazyLock<u32> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    process_limit(host_max_threads(), cores)
});

/// Returns the default limit on disk space, for a sandbox whose files are on the disk of `folder`.
pub fn disk_bytes(folder: &Path) -> u64 {
    (free_bytes(folder) / 2).max(LARGE_BUILD_BYTES)
}

/// Returns the default memory limit: half of the host's memory, but at least [`LARGE_BUILD_BYTES`] so that a large
/// build fits. The limit is never more than three quarters of the host's memory.
fn memory_limit(host_bytes: u64) -> u64 {
    (host_bytes / 2).max(LARGE_BUILD_BYTES.min(host_bytes / 4 * 3))
}

/// Returns the default process limit: enough for parallel tests, but at most half of what the host allows.
fn process_limit(host_max_threads: u64, cores: usize) -> u32 {
    // Parallel tests may start a worker for each core, and each worker a few threads for each core.
    let needed = (4 * (cores as u64).pow(2)).max(4096);
    u32::try_from(needed.min(host_max_threads / 2)).unwrap_or(u32::MAX)
}

/// Returns how many threads the kernel, this process's cgroups and `ulimit -u` allow.
fn host_max_threads() -> u64 {
    let kernel_files = ["/proc/sys/kernel/pid_max", "/proc/sys/kernel/threads-max"].map(PathBuf::from);
    let cgroup_files = cgroup_folders("pids").into_iter().map(|folder| folder.join("pids.max"));
    let limits = cgroup_files.chain(kernel_files).filter_map(|file| read_number(file, ""));
    limits.chain(getrlimit(Resource::Nproc).current).fold(u64::MAX, u64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_leave_room_for_a_build_and_for_the_host() {
        assert_eq!([4, 12, 256].map(|gib| memory_limit(gib << 30) >> 30), [3, 8, 128]);
        assert_eq!(process_limit(32_768, 2), 4096);
        assert_eq!(process_limit(4_194_304, 64), 16_384);
        assert_eq!(process_limit(1000, 64), 500);
    }
}
