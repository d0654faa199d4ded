//! Code that `prebake exec` and `prebake shell` share. It opens a sandbox, and runs a command there with this process's
//! standard input, output and error.
//!
//! A sandbox usually holds the environment of a row, which is a task that an earlier run has built.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use clap::Args;
use prebake_api::{CancelToken, Command, FailureKind, Io, Result};

use super::CommandResult;
use crate::app::host::new_host;
use crate::app::live::{LiveSandbox, SandboxConfig};
use crate::app::output::find_row;
use crate::app::{App, AppError};
use crate::args::SandboxArgs;
use crate::console::print_error;
use crate::exit_code;

#[derive(Args)]
pub struct OpenArgs {
    /// The id of a row in the output folder. Without it, the sandbox has only the backend's image or the host's system
    pub id: Option<String>,
    /// Allow network access in a row's sandbox. Without a row id, access is allowed unless --offline is given
    #[arg(long)]
    network: bool,
    #[command(flatten)]
    sandbox: SandboxArgs,
}

/// Opens the sandbox that `args` describe, and prints its warnings.
pub fn open_sandbox(args: &OpenArgs, app: App<'_>, cancel: &CancelToken) -> Result<LiveSandbox, AppError> {
    let SandboxArgs { backend, offline, locations } = &args.sandbox;
    let row = args.id.as_deref().map(|id| find_row(&locations.output_dir, id)).transpose()?;
    let has_network = args.network || (row.is_none() && !offline);
    let host = new_host(*offline, cancel.clone())?;
    let config = SandboxConfig::new(row, &backend.to_options()?, locations, app.registry, &host)?;
    let sandbox = LiveSandbox::open(config, has_network.into(), app.registry, &host)?;
    app.reporter.warn_all(&sandbox.warnings());
    app.reporter.work_started();
    Ok(sandbox)
}

/// Runs `command` on this process's standard streams, and returns its exit code. Some backends cannot connect a command
/// to those streams. The command then gets no input, and all its output goes to standard output.
pub fn run_attached(sandbox: &mut LiveSandbox, command: &Command, timeout: Option<Duration>) -> Result<i32> {
    if sandbox.session.supports_interactive_io() {
        let stdin = io::stdin();
        let stdout = io::stdout();
        let stderr = io::stderr();
        sandbox.session.run_command(
            command,
            Io::Attach([stdin.as_fd(), stdout.as_fd(), stderr.as_fd()]),
            timeout,
        )
    } else {
        sandbox.session.run_command(command, Io::Capture(&mut |bytes| _ = print_now(bytes)), timeout)
    }
}

/// Writes to standard output without waiting for the end of a line.
pub fn print_now(bytes: &[u8]) -> io::Result<()> {
    io::stdout().write_all(bytes)?;
    io::stdout().flush()
}

/// Turns the result of a command in the sandbox into prebake's own exit code. The command's exit code is passed
/// through. A timeout prints an error and gives [`exit_code::TIMED_OUT`].
pub fn forward_exit_code(result: Result<i32>) -> CommandResult {
    match result {
        Ok(code) => Ok(code as u8),
        Err(failure) if failure.kind == FailureKind::Timeout => {
            print_error(&failure.into());
            Ok(exit_code::TIMED_OUT)
        }
        Err(failure) => Err(failure.into()),
    }
}
