//! Has the kernel protect the host in the moments before the guard sees a breach. This runs in the resident process.
//! Each measure is skipped where the host does not allow it.

use std::num::NonZeroU32;

use rustix::process::{Resource, Rlimit, getpid, getrlimit, setrlimit};

/// If the host runs out of memory, the kernel kills the largest process of any sandbox before it kills their owner.
pub(super) fn prefer_for_oom_kill() {
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
}

/// Makes `fork` fail somewhat above the limit, so that a fork bomb is still seen as a breach. The caller must be the
/// first process of a PID namespace, in a user namespace that it shares with no other sandbox.
pub(crate) fn cap_processes(limit: NonZeroU32) {
    // Once its ids have wrapped around, a namespace no longer uses the first 300.
    let cap = u64::from(limit.get()) * 5 / 4 + 400;
    let kernel = kernel_version();
    // An older kernel counts all of the user's processes. No kernel holds the host's root user to this limit.
    if kernel >= (5, 14) {
        let cap = getrlimit(Resource::Nproc).current.map_or(cap, |present| present.min(cap));
        let _ = setrlimit(Resource::Nproc, Rlimit { current: Some(cap), maximum: Some(cap) });
    }
    // On an older kernel this setting is the host's own, and must not be touched.
    if kernel >= (6, 14) && getpid().is_init() {
        let _ = std::fs::write("/proc/sys/kernel/pid_max", cap.to_string());
    }
}

fn kernel_version() -> (u32, u32) {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}
