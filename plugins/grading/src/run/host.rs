//! What a verdict records of the system that it was earned on.

use prebake_api::{Io, Result, Session};
use serde_json::{Value, json};

const FACTS: &str = r#"[ ! -r /etc/os-release ] || . /etc/os-release
printf '%s\n' "$PRETTY_NAME" "$(uname -r)" "$(getconf GNU_LIBC_VERSION)" "$(uname -m)" "$(nproc)""#;

/// The sandbox is asked, since it may run an image. Its cores are recorded because some tests skip on a single one.
pub(super) fn facts(session: &mut Session) -> Result<Value> {
    let mut answer = Vec::new();
    let script = format!("{{ {FACTS}; }} 2> /dev/null");
    session.attach(&["sh", "-c", &script], Io::Capture(&mut |bytes| answer.extend(bytes)), None)?;
    let answer = String::from_utf8_lossy(&answer);
    let line = |number| answer.lines().nth(number).unwrap_or_default();
    Ok(json!({
        "system": line(0),
        "kernel": line(1),
        "libc": line(2),
        "processor": line(3),
        "cores": line(4).parse::<u32>().ok(),
        "network": session.reaches_network(),
        "prebake": env!("CARGO_PKG_VERSION"),
    }))
}

/// How many processes the kernel has killed for lack of memory since it started.
pub(super) fn oom_kills() -> u64 {
    let counters = std::fs::read_to_string("/proc/vmstat").unwrap_or_default();
    counters.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok()).unwrap_or(0)
}
