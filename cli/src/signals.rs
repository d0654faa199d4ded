//! Turns the signals that ask the process to stop into a cancellation: SIGINT from Ctrl-C, SIGTERM from a job
//! scheduler, and SIGHUP from a closed terminal.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use prebake_api::{CancelToken, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

use crate::exit_code;

/// Installs the signal handlers, and returns a token that the first signal cancels.
pub fn cancel_token() -> Result<CancelToken> {
    stop_flag().map(CancelToken::new)
}

/// Installs the signal handlers, and returns a flag that the first signal sets. Once the flag is set, a further Ctrl-C
/// ends the process at once.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    flag::register_conditional_shutdown(SIGINT, exit_code::INTERRUPTED.into(), stop.clone())?;
    flag::register(SIGINT, stop.clone())?;
    flag::register(SIGTERM, stop.clone())?;
    // `nohup` starts a process with SIGHUP ignored, and a handler would undo that.
    if !is_ignored(SIGHUP) {
        flag::register(SIGHUP, stop.clone())?;
    }
    Ok(stop)
}

/// Returns whether this process ignores `signal`. The kernel lists ignored signals as a hexadecimal bit mask, whose
/// lowest bit stands for signal 1.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let hex_mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap_or_default();
    let mask = u64::from_str_radix(hex_mask.trim(), 16).unwrap_or(0);
    mask & (1 << (signal - 1)) != 0
}
