//! The first job of `install-deps`: everything that comes before the project itself.

use std::collections::BTreeMap;

use prebake_api::{Context, Result, fail};

use super::{Params, lock};
use crate::installer::{InstallMode, Installer};
use crate::requirements::RequirementsFile;

/// Installs the parameters `lock`, `environment`, `requirements` and `pip`, in that order, and then runs `setup`.
pub(super) fn install(installer: &mut Installer, params: &Params, context: &mut dyn Context) -> Result<()> {
    let mut lock = params.lock.as_ref();
    if lock.take_if(|text| !lock::fits(text, installer.interpreter.minor_version)).is_some() {
        context.log().note("the lock is for another Python, so it is left out");
    }
    let mut install_files = |paths: &[&str], files: &BTreeMap<String, String>, mode| {
        let file = RequirementsFile::read(paths, files, &params.exclude)?;
        install_and_log(installer, &paths.join(", "), &file, mode, context)
    };
    // These two parameters hold the text itself, which is treated as a file with the parameter's name.
    if let Some(text) = lock {
        install_files(&["lock"], &[("lock".into(), text.clone())].into(), InstallMode::Locked)?;
    }
    if let Some(text) = &params.environment {
        install_files(
            &["environment"],
            &[("environment".into(), text.clone())].into(),
            InstallMode::Resolve,
        )?;
    }
    let mode = if params.frozen { InstallMode::Locked } else { InstallMode::Resolve };
    install_files(&requirements_paths(params)?, &params.files, mode)?;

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

/// Logs what `file` asks for and what was skipped, and installs the file unless it is empty.
fn install_and_log(
    installer: &mut Installer,
    label: &str,
    file: &RequirementsFile,
    mode: InstallMode,
    context: &mut dyn Context,
) -> Result<()> {
    if !file.skipped.is_empty() {
        context
            .log()
            .note(format_args!("not from a package index, so left out: {}", file.skipped.join(", ")));
    }
    if file.requirements.is_empty() {
        return Ok(());
    }
    context.log().note(format_args!("{label} asks for: {}", file.requirements.join(", ")));
    installer.install_file(label, file, mode, context)
}
