//! The options of the commands that start a sandbox.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use prebake_util::options::Seconds;

use super::{BackendArgs, Places, job_count, parsed};

#[derive(Args)]
pub struct RowArgs {
    /// The id of a row in the output folder [default: none, so the backend's own image or host]
    pub id: Option<String>,
    /// Give a row's sandbox the network. One with no row has it, unless --offline
    #[arg(long)]
    pub network: bool,
    #[command(flatten)]
    pub sandbox: SandboxArgs,
}

#[derive(Args)]
pub struct SandboxArgs {
    #[command(flatten)]
    pub backend: BackendArgs,
    /// Download nothing, even for a row that installs itself when it starts
    #[arg(long)]
    pub offline: bool,
    #[command(flatten)]
    pub places: Places,
}

#[derive(Args)]
pub struct ServeArgs {
    /// How many grades run at once. The others wait their turn [default: one for each core]
    #[arg(short, long, value_name = "N", env = "PREBAKE_GRADE_JOBS", value_parser = job_count)]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    pub sandbox: SandboxArgs,
}

impl ServeArgs {
    pub fn jobs(&self) -> usize {
        super::host::jobs(self.jobs)
    }
}

#[derive(Args)]
pub struct RestoreArgs {
    /// The id of a row in the output folder
    pub id: String,
    /// The folder that gets `venv` and `testbed`
    #[arg(long, value_name = "DIR")]
    pub to: PathBuf,
    #[command(flatten)]
    pub sandbox: SandboxArgs,
}

#[derive(Args)]
pub struct ExecArgs {
    #[command(flatten)]
    pub row: RowArgs,
    /// End the command after this many seconds
    #[arg(long, value_name = "S", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Print {output, returncode, exception_info}, and exit with 0
    #[arg(long)]
    pub json: bool,
    /// The program and its arguments
    #[arg(last = true, required = true)]
    pub argv: Vec<String>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = parsed(text).ok().map(|Seconds(time)| time);
    time.filter(|time| !time.is_zero()).ok_or("expected a number of seconds above 0, or such as `30m`")
}
