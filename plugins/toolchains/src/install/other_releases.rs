//! Keeps other releases of a task's project out of its environment.
//!
//! A dependency may bring in a later release of the project, or carry a copy of one inside itself (a vendored copy).
//! Such a release would hold the fix that an agent is meant to find. The script `other_releases.py` does the removing.

use std::collections::BTreeMap;
use std::path::PathBuf;

use prebake_api::{Context, Result, Session};
use prebake_util::files;
use serde::Serialize;

use crate::{PYTHON_PATH, PYTHON_TREE, VENV_PATH, scripts};

/// Tells the script which project to look for.
#[derive(Default, Serialize)]
pub(super) struct Request {
    /// The path of the project's checkout in the sandbox, or an empty string.
    pub checkout: String,
    /// The text of the project's build files, by path. If `checkout` is empty, the script reads the project's name from
    /// these files.
    pub build_files: BTreeMap<String, String>,
    /// The project's name, if the build files do not state it.
    pub fallback_name: String,
    /// Whether the project has yet to be installed. If so, the script removes only installed releases, and leaves the
    /// vendored copies, which the install may need.
    pub before_install: bool,
}

/// Uninstalls any published release of the project whose source is at `checkout`. Returns whether a release was found.
pub(super) fn remove_before_install(session: &mut Session, checkout: &str) -> Result<bool> {
    let request = Request {
        checkout: session.resolve_mount_paths(checkout),
        before_install: true,
        ..Request::default()
    };
    Ok(remove(session, &request)?.lines().any(|line| line.starts_with("uninstalled ")))
}

/// Cleans the venv of releases and vendored copies of the project whose source is at `checkout`. The interpreter's
/// folder may hold copies too. Their paths are returned, relative to that folder, for [`mask_in_interpreter`].
pub(super) fn remove_after_install(session: &mut Session, checkout: Option<&str>) -> Result<Vec<PathBuf>> {
    let Some(checkout) = checkout else { return Ok(Vec::new()) };
    let request = Request { checkout: session.resolve_mount_paths(checkout), ..Request::default() };
    let output = remove(session, &request)?;
    let paths = output.lines().filter_map(|line| line.strip_prefix("mask ")).map(PathBuf::from);
    Ok(paths.filter(|path| files::is_below(path)).collect())
}

/// Makes the files and folders at `paths` look empty in later sandboxes. They cannot be deleted, because they lie in
/// the interpreter's folder, which all tasks share.
pub(super) fn mask_in_interpreter(paths: Vec<PathBuf>, context: &mut dyn Context) {
    // A tree is a named folder that sandboxes mount. `PYTHON_TREE` is the interpreter's folder.
    if let Some(python) = context.trees_mut().get_mut(PYTHON_TREE) {
        python.mount.masked.extend(paths);
    }
}

/// Runs `other_releases.py`, and returns what it printed.
pub(super) fn remove(session: &mut Session, request: &Request) -> Result<String> {
    let request_file = session.write_temp_file("other_releases.json", serde_json::to_string(request)?)?;
    let venv = session.resolve_mount_paths(VENV_PATH);
    let python = session.resolve_mount_paths(PYTHON_PATH);
    // If pip has a vendored copy of the project, removing that copy breaks pip. `pip_by_uv.py` then replaces pip, and
    // forwards its commands to uv.
    let pip_by_uv = session.write_temp_file("pip_by_uv.py", include_str!("../scripts/pip_by_uv.py"))?;
    let output = scripts::REMOVE_OTHER_RELEASES.run(
        session,
        VENV_PATH,
        &[&request_file, &venv, &python, &pip_by_uv],
    )?;
    Ok(output.require_success("removing other releases of the project")?.text)
}
