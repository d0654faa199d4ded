//! Runs scripts in a guest, and copies files into it. A guest is the container or virtual machine that runs a sandbox's
//! image.
//!
//! [`Transport`] is the interface. [`CliTransport`] implements it with a program such as `docker exec`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use prebake_api::{CancelToken, Log, Output, Result};
use prebake_util::process;

use crate::STATE_DIR;
use crate::cleanup_command::CleanupCommand;

/// Runs scripts in one guest. Dropping the transport ends the guest.
pub(crate) trait Transport: Send {
    /// Runs `sh -c script` with `stdin` as its input, and appends its output to `stdout`. Any exit code but 0 is a
    /// failure.
    fn run(&mut self, script: &str, stdin: &[u8], stdout: &mut File, cancel: &CancelToken) -> Result<()>;

    /// Copies the host's `file` to `guest_path`, at the latest when the next script starts. `guest_path` must be
    /// directly in [`STATE_DIR`], the guest's folder for prebake's own files.
    fn upload(&mut self, file: &Path, guest_path: &str, cancel: &CancelToken) -> Result<()>;

    /// Returns the extra time that a call of `run` may take, on top of the script's own running time.
    fn grace_period(&self) -> Duration {
        Duration::from_secs(30)
    }

    /// Kills all of the guest's processes from outside the guest, and keeps its files. This helps when those processes
    /// prevent scripts from running. Returns false if this transport has no way to do that.
    fn kill_processes(&mut self, _cancel: &CancelToken) -> Result<bool> {
        Ok(false)
    }

    /// Returns `self` if this is a [`CliTransport`]. Only that transport can connect a command in the guest to the
    /// caller's standard streams.
    fn as_cli(&self) -> Option<&CliTransport> {
        None
    }
}

/// Runs scripts through the command line of a container engine, such as Docker or Singularity.
pub(crate) struct CliTransport {
    pub program: PathBuf,
    /// The arguments that run a command in a container, such as `exec --interactive`. The container's name follows.
    pub exec_args: Vec<String>,
    /// The arguments for [`Transport::kill_processes`], if the engine can do that. The container's name follows.
    pub kill_args: Option<&'static [&'static str]>,
    /// The flag that tells the container engine to create a terminal. An engine that has no such flag passes the
    /// caller's terminal through.
    pub terminal_flag: Option<&'static str>,
    pub container_name: String,
    /// Stops the container when the transport is dropped.
    pub _cleanup: CleanupCommand,
}

impl CliTransport {
    /// Returns the arguments with which `program` runs `script` in the container.
    pub fn args(&self, extra_flag: Option<&str>, script: &str) -> Vec<OsString> {
        let flags = self.exec_args.iter().map(String::as_str).chain(extra_flag);
        flags.chain([&self.container_name, "sh", "-c", script]).map(OsString::from).collect()
    }

    fn exec(&self, script: &str, stdin: File, stdout: Stdio, cancel: &CancelToken) -> Result<()> {
        let mut command = Command::new(&self.program);
        command.args(self.args(None, script)).stdin(stdin).stdout(stdout);
        require_success(&self.program, process::run_to_end(&mut command, &Log::default(), cancel)?).map(drop)
    }
}

impl Transport for CliTransport {
    fn run(&mut self, script: &str, stdin: &[u8], stdout: &mut File, cancel: &CancelToken) -> Result<()> {
        let mut stdin_file = process::memory_file()?;
        stdin_file.write_all(stdin)?;
        stdin_file.rewind()?;
        self.exec(script, stdin_file, stdout.try_clone()?.into(), cancel)
    }

    fn upload(&mut self, file: &Path, guest_path: &str, cancel: &CancelToken) -> Result<()> {
        let script = format!("mkdir -p {STATE_DIR} && cat > {guest_path}");
        self.exec(&script, fs_err::File::open(file)?.into(), Stdio::null(), cancel)
    }

    fn kill_processes(&mut self, cancel: &CancelToken) -> Result<bool> {
        let Some(kill_args) = self.kill_args else { return Ok(false) };
        let mut kill = Command::new(&self.program);
        process::run(kill.args(kill_args).arg(&self.container_name), &[], &Log::default(), cancel)?;
        // The processes may take a moment to exit, so this waits until an empty script can run.
        let deadline = cancel.with_timeout(self.grace_period());
        while self.run(":", &[], &mut process::memory_file()?, &deadline).is_err() {
            deadline.sleep(Duration::from_millis(200))?;
        }
        Ok(true)
    }

    fn as_cli(&self) -> Option<&CliTransport> {
        Some(self)
    }
}

/// Runs a container engine's command with no input, and returns its exit code and its standard error.
pub(crate) fn run_container_cli(command: &mut Command, cancel: &CancelToken) -> Result<Output> {
    let output =
        process::run_to_end(command.stdin(Stdio::null()).stdout(Stdio::null()), &Log::default(), cancel)?;
    // Docker ends an error with "See 'docker run --help'", and prebake's error message would quote that line instead of
    // the cause.
    let lines: Vec<_> = output.text.lines().filter(|line| !line.contains("run --help")).collect();
    Ok(Output { code: output.code, text: lines.join("\n") })
}

/// Turns a non-zero exit of `program` into a failure that names the program without its folder.
pub(crate) fn require_success(program: &Path, output: Output) -> Result<Output> {
    output.require_success(&program.file_name().unwrap_or_default().to_string_lossy())
}
