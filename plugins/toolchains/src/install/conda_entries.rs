//! Decides where each entry of a conda file comes from.
//!
//! A Python package comes from the package index, so that it lies in the venv, keeps to the cut-off date and goes into
//! the venv's archive. A program or a library comes from conda-forge, and is added to the interpreter's folder.

use prebake_api::{Context, FailureKind, Result};

use crate::installer::{InstallMode, Installer};
use crate::requirements::{EntryKind, RequirementFiles};
use crate::{conda, interpreter};

/// The name of the requirement file that lists the Python packages among the entries.
const FILE_NAME: &str = "conda-entries.txt";

/// Conda's compilers work only in an activated conda environment, so the host's compilers are used instead.
fn is_compiler(name: &str) -> bool {
    let family = name.split('_').next().unwrap_or(name);
    ["compilers", "gcc", "gxx", "gfortran"].contains(&family) || name.ends_with("-compiler")
}

/// Adds the programs and libraries among the conda entries of `files` to the interpreter, and leaves only the Python
/// packages as entries. This must be done before the install's sandbox starts.
pub(super) fn install_native(files: &mut RequirementFiles, context: &mut dyn Context) -> Result<()> {
    files.conda_entries.retain(|entry| entry.kind != EntryKind::ExportedNative);
    let unknown = files.conda_entries.iter().filter(|entry| entry.kind == EntryKind::Unknown);
    let names: Vec<_> = unknown.map(|entry| entry.name.as_str()).collect();
    if names.is_empty() {
        return Ok(());
    }
    let native_names = conda::search::native_packages(&names, context)?;
    let native = files.conda_entries.extract_if(.., |entry| {
        entry.kind == EntryKind::Unknown && (native_names.contains(&entry.name) || is_compiler(&entry.name))
    });
    let specs: Vec<_> = native.filter(|entry| !is_compiler(&entry.name)).map(|entry| entry.spec).collect();
    if specs.is_empty() {
        return Ok(());
    }
    match interpreter::add_packages(&specs, context) {
        Err(failure) if failure.kind == FailureKind::Error && !context.host().offline => {
            context
                .log()
                .note(format_args!("conda cannot install these, so they are left out: {}", specs.join(", ")));
            Ok(())
        }
        added => added,
    }
}

/// Adds the remaining conda entries to `files` as pip requirements. An entry is left out if the index lacks it, or has
/// only a source package that does not build. Conda's own build of such a package needs libraries that only conda has.
pub(super) fn add_as_requirements(
    files: &mut RequirementFiles,
    mode: InstallMode,
    installer: &mut Installer,
    context: &mut dyn Context,
) -> Result<()> {
    let mut requirements: Vec<_> = files.conda_entries.drain(..).map(|entry| entry.requirement).collect();
    if requirements.is_empty() {
        return Ok(());
    }
    let unavailable = installer.find_unavailable(&requirements, mode, context)?;
    if !unavailable.is_empty() {
        let list = unavailable.join(", ");
        context.log().note(format_args!("only conda can install these, so they are left out: {list}"));
    }
    requirements.retain(|requirement| !unavailable.contains(requirement));
    files.add(FILE_NAME.into(), &requirements.join("\n"), &[]);
    Ok(())
}
