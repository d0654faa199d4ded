//! The steps that make a Python environment: `select-conda`, `create-venv`, `install-deps` and `remove-project`.

mod adopt;
mod caches;
mod conda;
mod conda_file;
mod credentials;
mod install;
mod installer;
mod interpreter;
mod lock;
mod moving;
mod other_releases;
mod project;
mod requirements;
mod restore;
mod settings;
mod tools;
mod venv;

use prebake_api::Registry;

pub use self::restore::restore;

/// The names of the trees, and where sandboxes have them.
const PYTHON: (&str, &str) = ("python", "/opt/prebake/python");
const VENV: (&str, &str) = ("venv", "/opt/prebake/venv");

pub fn register(registry: &mut Registry) {
    registry.add_step(interpreter::SelectConda);
    registry.add_step(venv::CreateVenv);
    registry.add_step(install::InstallDeps);
    registry.add_step(other_releases::RemoveProject);
}
