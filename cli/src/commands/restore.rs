//! `prebake restore`: copies the environment of a row (a task) out of prebake's cache, to ordinary folders that work
//! without a sandbox.

use std::path::PathBuf;

use clap::Args;

use super::CommandResult;
use crate::app::App;
use crate::app::host::new_host;
use crate::app::live::SandboxConfig;
use crate::app::output::find_row;
use crate::args::SandboxArgs;
use crate::console::{print_line, print_warning};
use crate::{exit_code, signals};

#[derive(Args)]
pub struct RestoreArgs {
    /// The id of a row in the output folder
    id: String,
    /// The folder in which to create `venv` and `testbed` (the project's checkout)
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
    #[command(flatten)]
    sandbox: SandboxArgs,
}

pub fn main(RestoreArgs { id, to, sandbox }: RestoreArgs, app: App<'_>) -> CommandResult {
    let SandboxArgs { backend, offline, locations } = sandbox;
    let row = find_row(&locations.output_dir, &id)?;
    let host = new_host(offline, signals::cancel_token()?)?;
    let config = SandboxConfig::new(Some(row), &backend.to_options()?, &locations, app.registry, &host)?;
    fs_err::create_dir_all(&to)?;
    let destination = fs_err::canonicalize(to)?;
    // A tree is one named folder of the environment, such as the venv or the checkout. Each plugin's restore function
    // copies the trees that the plugin made.
    let trees = config.environment.trees();
    for restore in &app.registry.restorers {
        for folder in restore(trees, &destination, config.store.path(), &host.cancel)? {
            print_line(folder.display());
        }
    }
    // `on_start` is a script that starts a tree's services when a sandbox starts.
    if trees.values().any(|tree| tree.mount.on_start.is_some()) {
        print_warning("the row's tests need a service, which only its sandboxes start");
    }
    Ok(exit_code::SUCCESS)
}
