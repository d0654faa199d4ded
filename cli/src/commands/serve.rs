//! `prebake serve`: keeps sandboxes open for a client program, which sends requests and reads replies over standard
//! input and output.

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::AsFd;

use clap::Args;
use prebake_api::CancelToken;

use super::CommandResult;
use crate::app::App;
use crate::app::host::{job_count, new_host};
use crate::app::serve::{Connection, Server, serve};
use crate::args::{SandboxArgs, parse};
use crate::console::print_line;
use crate::{exit_code, signals};

#[derive(Args)]
pub struct ServeArgs {
    /// How many patches are graded at once. Further requests wait [default: one for each core]
    #[arg(short, long, value_name = "N", env = "PREBAKE_GRADE_JOBS", value_parser = parse::job_count)]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    sandbox: SandboxArgs,
}

pub fn main(ServeArgs { jobs, sandbox }: ServeArgs, app: App<'_>) -> CommandResult {
    let stop = signals::stop_flag()?;
    let host = new_host(sandbox.offline, CancelToken::new(stop.clone()))?;
    let server =
        Server::new(&sandbox.locations, sandbox.backend.to_options()?, job_count(jobs), app.registry);
    // A server that was killed may have left the files of its sandboxes in the store (prebake's cache folder).
    if let Ok(store) = sandbox.locations.store(None) {
        store.remove_abandoned_temp_dirs();
    }
    let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let output = io::stdout();
    let connection = Connection { input: &input, send_line: print_line, output: output.as_fd() };
    // After this call, an error message does not claim that nothing was run.
    app.reporter.work_started();
    match serve(&server, connection, &host, &stop) {
        Ok(()) => Ok(exit_code::SUCCESS),
        // A signal is a normal way for the client to stop the server, so no error is printed.
        Err(_) if host.cancel.stopped() => Ok(exit_code::INTERRUPTED),
        Err(failure) => Err(failure.into()),
    }
}
