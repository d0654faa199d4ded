//! The first job of `install-deps`: everything that comes before the project itself.

use prebake_api::{Context, Result, fail};

use super::{Params, lock};
use crate::installer::{InstallMode, Installer};
use crate::requirements::RequirementsFile;

/// Installs the parameters `lock`, `environment`, `requirements` and `pip`, in that order, and then runs `setup`.
pub(super) fn install(installer: &mut Installer, params: &Params, context: &mut dyn Context) -> Result<()> {
    if let Some(text) = &params.lock {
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
    let mode = if params.frozen { InstallMode::Locked } else { InstallMode::Resolve };
    installer.install_file(&file, mode, context)?;
    installer.install_list("the packages", &params.pip, context)?;
    if let Some(setup) = &params.setup {
        installer.run_script("the set-up script", setup, context)?;
    }
    Ok(())
}

/// Returns all paths of the parameter `requirements`, and the first path of `first_of` that exists.
fn requirements_paths(params: &Params) -> Result<Vec<&str>> {
    let first_existing = params.first_of.iter().find(|path| params.files.contains_key(*path));
    if first_existing.is_none() && !params.first_of.is_empty() {
        fail!("the repository has none of: {}", params.first_of.join(", "));
    }
    Ok(params.requirements.iter().chain(first_existing).map(String::as_str).collect())
}
