//! A command that runs when its owner is dropped, or when this process dies in any way.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use prebake_api::{Explain, Result};

pub(crate) struct Janitor(Child);

impl Janitor {
    pub fn new(command: &Command) -> Result<Self> {
        let mut waiter = Command::new("/bin/sh");
        waiter.args(["-c", r#"trap '' HUP INT TERM; read -r _; exec "$@""#, "prebake-janitor"]);
        waiter.arg(command.get_program()).args(command.get_args()).process_group(0);
        let child = waiter.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self(child.explain("cannot start /bin/sh")?))
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        // Waiting closes its input.
        let _ = self.0.wait();
    }
}
