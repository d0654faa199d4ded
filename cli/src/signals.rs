//! Ctrl-C, and its kin from job schedulers and closed terminals.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use prebake_api::{CancelToken, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

/// A watch that the first such signal ends. A second Ctrl-C ends the process at once.
pub fn cancel() -> Result<CancelToken> {
    flag().map(CancelToken::new)
}

/// The flag behind such a watch.
pub fn flag() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    flag::register_conditional_shutdown(SIGINT, crate::INTERRUPTED.into(), stop.clone())?;
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        // As under `nohup`.
        if signal != SIGHUP || !is_ignored(signal) {
            flag::register(signal, stop.clone())?;
        }
    }
    Ok(stop)
}

fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}
