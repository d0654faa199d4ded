//! Kernel settings that protect the host from a sandbox's runaway commands.
//!
//! prebake enforces a sandbox's limits by polling, so it notices a violation a moment late. These settings protect the
//! host during that moment. They apply to the calling process and to all that it starts. Each is skipped if the host
//! forbids it.

use std::num::NonZeroU32;

use rustix::process::{Resource, Rlimit, getpid, getrlimit, setrlimit};

/// Makes the kernel kill the largest process of any sandbox, and not prebake, if the host runs out of memory.
pub(super) fn become_first_oom_victim() {
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
}

/// Makes `fork` fail once the sandbox has somewhat more than `limit` processes. The cap is above `limit` because
/// prebake's polling detects a fork bomb only when the number of processes exceeds `limit`.
///
/// The caller must be PID 1 of a PID namespace, in a user namespace that it shares with no other sandbox.
pub(super) fn cap_processes(limit: NonZeroU32) {
    // The margin is 25% plus 400. The 400 makes up for the lowest 300 PIDs, which the kernel does not reuse after the
    // namespace's PIDs have wrapped around.
    let cap = u64::from(limit.get()) * 5 / 4 + 400;
    let kernel = kernel_version();
    // Before Linux 5.14, `RLIMIT_NPROC` counts the user's processes outside the namespace too. On every version, the
    // host's root user is exempt from that limit.
    if kernel >= (5, 14) {
        let cap = getrlimit(Resource::Nproc).current.map_or(cap, |current| current.min(cap));
        let _ = setrlimit(Resource::Nproc, Rlimit { current: Some(cap), maximum: Some(cap) });
    }
    // Before Linux 6.14, writing `pid_max` would change the setting for the whole host.
    if kernel >= (6, 14) && getpid().is_init() {
        let _ = std::fs::write("/proc/sys/kernel/pid_max", cap.to_string());
    }
}

/// Returns the major and the minor version of the running kernel.
fn kernel_version() -> (u32, u32) {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}
