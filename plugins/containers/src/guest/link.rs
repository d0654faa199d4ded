//! The way into a guest, and the one for an engine whose client is a program on this host.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use prebake_api::{CancelToken, Log, Result};
use prebake_util::process;

use super::HOME;
use crate::janitor::Janitor;

/// Dropping it ends the guest.
pub(crate) trait Link: Send {
    /// Runs `sh -c script` on `input`, and adds its output to `reply`. Any exit code but 0 is a failure.
    fn call(&mut self, script: &str, input: &[u8], reply: &mut File, cancel: &CancelToken) -> Result<()>;

    /// Sees that the next call finds `file` at `to`, which is in [`HOME`].
    fn send(&mut self, file: &Path, to: &str, cancel: &CancelToken) -> Result<()>;

    /// How much longer than its command a call may take.
    fn grace(&self) -> Duration {
        Duration::from_secs(30)
    }

    /// Ends all of the guest's processes from outside, for when they keep calls from working. Its files stay.
    /// Returns false if this link has no way to do that.
    fn end_processes(&mut self, _cancel: &CancelToken) -> Result<bool> {
        Ok(false)
    }

    fn client(&self) -> Option<&Client> {
        None
    }
}

pub(crate) struct Client {
    /// What runs a command in the guest, up to where `terminal_flag` goes.
    pub exec: Vec<OsString>,
    /// The command for [`Link::end_processes`], if the engine has one.
    pub restart: Option<Vec<OsString>>,
    /// Has the engine make a terminal. Without one, the caller's is passed through.
    pub terminal_flag: Option<&'static str>,
    pub guest: String,
    pub _janitor: Janitor,
}

impl Client {
    pub fn argv(&self, terminal: bool, script: &str) -> Vec<OsString> {
        let rest =
            self.terminal_flag.filter(|_| terminal).into_iter().chain([&self.guest, "sh", "-c", script]);
        self.exec.iter().cloned().chain(rest.map(Into::into)).collect()
    }

    fn run(&self, script: &str, input: File, reply: Stdio, cancel: &CancelToken) -> Result<()> {
        let argv = self.argv(false, script);
        let mut command = Command::new(&argv[0]);
        let output =
            process::finish(command.args(&argv[1..]).stdin(input).stdout(reply), &Log::default(), cancel)?;
        output.success(&Path::new(&argv[0]).file_name().unwrap_or_default().to_string_lossy()).map(drop)
    }
}

impl Link for Client {
    fn call(&mut self, script: &str, input: &[u8], reply: &mut File, cancel: &CancelToken) -> Result<()> {
        let mut file = process::memory_file()?;
        file.write_all(input).and_then(|()| file.rewind())?;
        self.run(script, file, reply.try_clone()?.into(), cancel)
    }

    fn send(&mut self, file: &Path, to: &str, cancel: &CancelToken) -> Result<()> {
        self.run(
            &format!("mkdir -p {HOME} && cat > {to}"),
            fs_err::File::open(file)?.into(),
            Stdio::null(),
            cancel,
        )
    }

    fn end_processes(&mut self, cancel: &CancelToken) -> Result<bool> {
        let Some(argv) = &self.restart else { return Ok(false) };
        process::run(Command::new(&argv[0]).args(&argv[1..]), &[], &Log::default(), cancel)?;
        // The signal has been sent, but the processes may take a moment to go.
        let patience = cancel.within(self.grace());
        while self.call(":", &[], &mut process::memory_file()?, &patience).is_err() {
            patience.sleep(4 * CancelToken::TICK)?;
        }
        Ok(true)
    }

    fn client(&self) -> Option<&Client> {
        Some(self)
    }
}
