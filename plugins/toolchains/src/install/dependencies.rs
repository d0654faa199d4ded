//! The first half of the step `install-deps`, which installs a project's dependencies. `project.rs` then installs the
//! project itself.

use prebake_api::{Context, Result, fail};

use super::{Params, lock};
use crate::installer::{InstallMode, Installer};
use crate::requirements::RequirementsFile;

/// Installs the packages that the step's parameters name, in this order: `lock` (a list of exact versions),
/// `environment` (a conda `environment.yml`), the `requirements` files and the `pip` list. Then runs the `setup`
/// script.
pub(super) fn install(installer: &mut Installer, params: &Params, context: &mut dyn Context) -> Result<()> {
    if let Some(text) = &params.lock {
        // A lock applies only to the Python version that it was made for.
        if lock::fits(text, installer.interpreter.minor_version) {
            let file = RequirementsFile::parse("lock", text, &params.exclude)?;
            installer.install_file(&file, InstallMode::Locked, context)?;
        } else {
            context.log().note("the lock is for another Python, so it is left out");
        }
    }
    if let Some(text) = &params.environment {
        let file = RequirementsFile::parse("environment", text, &params.exclude)?;
        installer.install_file(&file, InstallMode::Resolve, context)?;
    }
    let file = RequirementsFile::read(&requirements_paths(params)?, &params.files, &params.exclude)?;
    // `frozen` means that the requirements files list every package, so no dependencies are resolved.
    let mode = if params.frozen { InstallMode::Locked } else { InstallMode::Resolve };
    installer.install_file(&file, mode, context)?;
    installer.install_list("the packages", &params.pip, context)?;
    if let Some(setup) = &params.setup {
        installer.run_script("the set-up script", setup, context)?;
    }
    Ok(())
}

/// Returns the requirements files to install: all paths in the parameter `requirements`, and the first path in the
/// parameter `first_of` that the repository has.
fn requirements_paths(params: &Params) -> Result<Vec<&str>> {
    let first_existing = params.first_of.iter().find(|path| params.files.contains_key(*path));
    if first_existing.is_none() && !params.first_of.is_empty() {
        fail!("the repository has none of: {}", params.first_of.join(", "));
    }
    Ok(params.requirements.iter().chain(first_existing).map(String::as_str).collect())
}
