//! Facts about the system that the tests run on. They are saved with each grading result.

use prebake_api::{Io, Result, Session};
use serde::Serialize;

/// The note that the user gets for a result whose [`HostFacts::network`] is true.
pub(crate) const NETWORK_NOTE: &str = "the tests ran with the network on";

/// The system as a sandbox sees it. This differs from the real host if the sandbox runs an image.
#[derive(Clone, Default, Serialize)]
pub(crate) struct HostFacts {
    /// The name and version of the operating system.
    system: String,
    kernel: String,
    libc: String,
    processor: String,
    /// The number of cores matters because some tests skip on a single core.
    cores: Option<u32>,
    /// Whether the sandbox could reach the network, which happens if its backend cannot isolate it.
    pub network: bool,
    /// The version of prebake.
    prebake: &'static str,
}

impl HostFacts {
    pub(super) fn read(session: &mut Session) -> Result<Self> {
        let mut output = Vec::new();
        let argv = ["sh", "-c", include_str!("scripts/host_facts.sh")];
        session.run_attached(&argv, Io::Capture(&mut |bytes| output.extend(bytes)), None)?;
        let output = String::from_utf8_lossy(&output);
        let mut lines = output.lines();
        let mut next_line = || lines.next().unwrap_or_default().to_owned();
        Ok(Self {
            system: next_line(),
            kernel: next_line(),
            libc: next_line(),
            processor: next_line(),
            cores: next_line().parse().ok(),
            network: session.reaches_network(),
            prebake: env!("CARGO_PKG_VERSION"),
        })
    }
}

/// Returns how many processes the kernel has killed for lack of memory since the host booted.
pub(super) fn count_oom_kills() -> u64 {
    let counters = std::fs::read_to_string("/proc/vmstat").unwrap_or_default();
    counters.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok()).unwrap_or(0)
}
