//! The first half of the step `install-deps`, which installs a project's dependencies. `project.rs` then installs the
//! project itself.

use prebake_api::{Context, Result, fail};

use super::{Params, conda_entries, lock};
use crate::installer::{InstallMode, Installer};
use crate::interpreter::Interpreter;
use crate::requirements::RequirementFiles;

/// What the step's parameters ask for in the form of files.
pub(super) struct Dependencies<'a> {
    params: &'a Params,
    /// The files that were given as text, in the order in which they are installed.
    given: Vec<(RequirementFiles, InstallMode)>,
    /// The paths of the requirement files that are read in the checkout.
    in_checkout: Vec<&'a str>,
}

impl<'a> Dependencies<'a> {
    /// Reads the parameters `lock` (a list of exact versions), `environment` (a conda `environment.yml`),
    /// `requirements` and `first_of`. The programs and libraries in conda files are added to the interpreter at once,
    /// so the install's sandbox must be started afterwards.
    pub fn prepare(params: &'a Params, has_checkout: bool, context: &mut dyn Context) -> Result<Self> {
        let mut given = Vec::new();
        if let Some(text) = &params.lock {
            // A lock applies only to the Python version that it was made for.
            if lock::fits(text, Interpreter::from_trees(context.trees())?.minor_version) {
                given.push((RequirementFiles::of_text("lock", text, &params.exclude)?, InstallMode::Locked));
            } else {
                context.log().note("the lock is for another Python, so it is left out");
            }
        }
        if let Some(text) = &params.environment {
            given.push((
                RequirementFiles::of_text("environment", text, &params.exclude)?,
                InstallMode::Resolve,
            ));
        }
        let (in_checkout, paths): (Vec<_>, Vec<_>) = requirements_paths(params, context)?
            .into_iter()
            .partition(|path| has_checkout && params.files.is_empty() && !path.starts_with('-'));
        given.push((RequirementFiles::new(&paths, &params.files, &params.exclude)?, params.files_mode()));
        for (files, _) in &mut given {
            conda_entries::install_native(files, context)?;
        }
        Ok(Self { params, given, in_checkout })
    }

    /// Installs the files and then the `pip` list. Then runs the `setup` script.
    pub fn install(self, installer: &mut Installer, context: &mut dyn Context) -> Result<()> {
        for (mut files, mode) in self.given {
            conda_entries::add_as_requirements(&mut files, mode, installer, context)?;
            installer.install_files(&files, mode, context)?;
        }
        installer.install_from_checkout(&self.in_checkout, self.params.files_mode(), context)?;
        installer.install_list("the packages", &self.params.pip, context)?;
        if let Some(setup) = &self.params.setup {
            installer.run_script("the set-up script", setup, context)?;
        }
        Ok(())
    }
}

impl Params {
    /// Returns how the files of `requirements` and `first_of` are installed.
    fn files_mode(&self) -> InstallMode {
        if self.frozen { InstallMode::Locked } else { InstallMode::Resolve }
    }
}

/// Returns the requirement files to install: the paths in the parameter `requirements`, and the first path in the
/// parameter `first_of` that the repository has.
fn requirements_paths<'a>(params: &'a Params, context: &dyn Context) -> Result<Vec<&'a str>> {
    let exists = |path: &str| params.files.contains_key(path);
    let mut paths: Vec<_> = params.requirements.iter().collect();
    if params.optional {
        for path in paths.extract_if(.., |path| !exists(path)) {
            context.log().note(format_args!("the repository has no {path}, so it counts as empty"));
        }
    }
    match params.first_of.iter().find(|path| exists(path)) {
        Some(path) => paths.push(path),
        None if params.first_of.is_empty() => {}
        None => fail!("the repository has none of: {}", params.first_of.join(", ")),
    }
    Ok(paths.into_iter().map(String::as_str).collect())
}
