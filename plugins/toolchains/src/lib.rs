//! The steps that provide toolchains, and that build a Python environment.
//!
//! - `install-system` (in `install_system`) adds Debian packages to a root file system.
//! - `select-conda` (in `interpreter`) provides a Python interpreter, or any other toolchain.
//! - `create-venv` (in `venv`) makes a venv on that interpreter.
//! - `install-deps` and `remove-project` (in `install`) change the packages in that venv.
//!
//! The module `recipe` works out the parameters of these steps from a project's own files.
//!
//! The interpreter and the venv are trees: named folders that steps pass on, and that sandboxes mount at fixed paths.

mod caches;
mod conda;
mod index_settings;
mod install;
mod install_system;
mod installer;
mod interpreter;
mod recipe;
mod requirements;
mod scripts;
mod venv;

use prebake_api::Registry;

pub use self::index_settings::download_settings;
pub use self::recipe::{ProjectFiles, Recipe};
use self::venv::restore::restore;

/// The name of the interpreter's tree, and its path in a sandbox.
const PYTHON_TREE: &str = "python";
const PYTHON_PATH: &str = "/opt/prebake/python";

/// The name of the venv's tree, and its path in a sandbox.
const VENV_TREE: &str = "venv";
const VENV_PATH: &str = "/opt/prebake/venv";

/// Adds this crate's steps to `registry`.
pub fn register(registry: &mut Registry) {
    registry.add_step(install_system::InstallSystem);
    registry.add_step(interpreter::SelectConda);
    registry.add_step(venv::CreateVenv);
    registry.add_step(install::InstallDeps);
    registry.add_step(install::RemoveProject);
    // `prebake restore` calls this function to copy the trees out of the cache, for use without a sandbox.
    registry.restorers.push(restore);
}
