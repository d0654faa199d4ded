//! `prebake restore`.

use prebake_api::{Failure, Registry};

use crate::app::live::{SandboxConfig, find_row};
use crate::args::{self, RestoreArgs};
use crate::{Outcome, eprint_line, print_line, signals};

pub fn main(RestoreArgs { id, to, sandbox }: &RestoreArgs, registry: &Registry) -> Outcome {
    let (row, host) = (find_row(id, &sandbox.places)?, args::host(sandbox.offline, signals::cancel()?)?);
    let origin = SandboxConfig::new(Some(row), &sandbox.backend.block()?, &sandbox.places, registry, &host)?;
    let to = fs_err::create_dir_all(to).and_then(|()| fs_err::canonicalize(to)).map_err(Failure::from)?;
    let trees = origin.image.trees();
    for folder in prebake_toolchains::restore(trees, &to, origin.store.path(), &host.cancel)? {
        print_line(folder.display());
    }
    if trees.values().any(|tree| tree.mount.on_start.is_some()) {
        eprint_line("warning: the row's tests need a service, which only its sandboxes start");
    }
    Ok(0)
}
