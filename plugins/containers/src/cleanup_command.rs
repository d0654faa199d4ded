//! Runs a command, such as `docker rm`, when a value is dropped or when this process dies, even by SIGKILL.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use prebake_api::{Explain, Result};

/// Waits until standard input closes, and then runs its arguments. Signals such as Ctrl-C do not end the wait.
const WAIT_THEN_RUN: &str = r#"trap '' HUP INT TERM; read -r _; exec "$@""#;

/// A shell that runs the command once its input pipe closes. The kernel closes that pipe if this process dies.
pub(crate) struct CleanupCommand {
    shell: Child,
}

impl CleanupCommand {
    /// Arranges for `command` to run later. Only its program and its arguments are used.
    pub fn schedule(command: &Command) -> Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", WAIT_THEN_RUN, "prebake-cleanup"]);
        shell.arg(command.get_program()).args(command.get_args());
        shell.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        Ok(Self { shell: shell.spawn().explain("cannot start /bin/sh")? })
    }
}

impl Drop for CleanupCommand {
    fn drop(&mut self) {
        // `wait` first closes the shell's input, which starts the command.
        let _ = self.shell.wait();
    }
}
