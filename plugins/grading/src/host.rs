//! What a verdict records of the machine that it was earned on.

use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value, json};

/// Sandboxes use the host's C library and programs, and some tests skip on a single core.
pub(crate) fn facts() -> Value {
    static FACTS: LazyLock<Value> = LazyLock::new(|| {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let release = read("/etc/os-release");
        let system = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME="));
        let libc = Command::new("getconf").arg("GNU_LIBC_VERSION").output().map(|output| output.stdout);
        json!({
            "system": system.map(|name| name.trim_matches('"')),
            "kernel": read("/proc/sys/kernel/osrelease").trim(),
            "libc": String::from_utf8_lossy(&libc.unwrap_or_default()).trim(),
            "processor": std::env::consts::ARCH,
            "cores": std::thread::available_parallelism().map_or(1, usize::from),
            "prebake": env!("CARGO_PKG_VERSION"),
        })
    });
    FACTS.clone()
}
