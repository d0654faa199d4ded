//! `prebake exec`: runs one command in a fresh sandbox.

use std::time::Duration;

use clap::Args;
use prebake_api::Failure;

use super::CommandResult;
use super::attach::{OpenArgs, forward_exit_code, open_sandbox, run_attached};
use crate::app::App;
use crate::app::live::ExecResult;
use crate::args::parse;
use crate::console::{print_line, print_warning};
use crate::{exit_code, signals};

#[derive(Args)]
pub struct ExecArgs {
    #[command(flatten)]
    open: OpenArgs,
    /// Stop the command after this many seconds
    #[arg(long, value_name = "S", value_parser = parse::timeout)]
    timeout: Option<Duration>,
    /// Print the result as JSON with the fields output, returncode and exception_info, and exit with 0
    #[arg(long)]
    json: bool,
    /// The program and its arguments
    #[arg(last = true, required = true)]
    argv: Vec<String>,
}

pub fn main(args: ExecArgs, app: App<'_>) -> CommandResult {
    let mut sandbox = open_sandbox(&args.open, app, &signals::cancel_token()?)?;
    let command = sandbox.command(&args.argv);
    // The command has a timeout only if the user set one, with `--timeout` or in the backend's options.
    // `common_options()` returns the options that all backends share.
    let mut timeout = args.timeout;
    if timeout.is_none() && sandbox.config.backend.common_options()?.timeout.is_some() {
        timeout = Some(sandbox.default_timeout);
    }
    if args.json {
        // Only `prebake serve` reports the field `fault`. Setting it to `None` leaves it out of the JSON.
        let result = ExecResult { fault: None, ..sandbox.run_captured(&command, timeout)? };
        print_line(serde_json::to_string(&result).map_err(Failure::from)?);
        return Ok(exit_code::SUCCESS);
    }
    let has_pending_input = || rustix::io::ioctl_fionread(std::io::stdin()).is_ok_and(|bytes| bytes > 0);
    if !sandbox.session.supports_interactive_io() && has_pending_input() {
        print_warning(format_args!("the {} backend gives commands no input", sandbox.config.backend.name));
    }
    forward_exit_code(run_attached(&mut sandbox, &command, timeout))
}
