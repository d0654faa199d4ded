//! Identifies the host's operating system. The host's compilers and libraries affect what a step builds and what its
//! tests give. So if a step runs the host's programs, the system's name is part of that step's cache key.

use std::process::Command;
use std::sync::LazyLock;

/// Returns the operating system's release and its C library, as in `debian 12, glibc 2.36`.
pub(crate) fn fingerprint() -> &'static str {
    static FINGERPRINT: LazyLock<String> = LazyLock::new(|| {
        let script = r#"[ ! -r /etc/os-release ] || . /etc/os-release
            echo "$ID $VERSION_ID, $(getconf GNU_LIBC_VERSION)""#;
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", script]).env_clear().env("PATH", prebake_util::SYSTEM_PATH);
        let output = shell.output().map(|output| output.stdout).unwrap_or_default();
        String::from_utf8_lossy(&output).trim().to_owned()
    });
    &FINGERPRINT
}
