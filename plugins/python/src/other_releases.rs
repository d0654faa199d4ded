//! Keeps other releases of a row's project out of its environment, and the step `remove-project`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use prebake_api::{Builds, Context, Description, Outputs, Result, Retry, Step, files};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::installer::Installer;
use crate::{PYTHON, VENV};

/// How to tell which project a venv is for.
pub(crate) enum Project<'a> {
    /// The checkout at this path. With `is_installed_now`, this step ran the script that installs it.
    Checkout {
        at: &'a str,
        is_installed_now: bool,
    },
    Described(&'a Params),
}

/// Removes the project's releases and vendored copies from the venv. Returns the paths of those in the interpreter's
/// folder, relative to it, which can only be masked.
pub(crate) fn remove(installer: &mut Installer, project: Project<'_>) -> Result<Vec<PathBuf>> {
    let session = &mut installer.session;
    let venv = session.locate(VENV.1);
    let mut request = json!({
        "venv": venv,
        "python": session.locate(PYTHON.1),
        "pip_by_uv": session.put("pip_by_uv.py", include_str!("scripts/pip_by_uv.py"))?,
        "checkout": "",
        "installs_project": false,
        "name": "",
    });
    match project {
        Project::Checkout { at, is_installed_now } => {
            request["checkout"] = session.locate(at).into();
            request["installs_project"] = is_installed_now.into();
        }
        Project::Described(params) => {
            request["name"] = json!(params.name);
            request["files"] = json!(params.files);
        }
    }
    let request = session.put("other_releases.json", request.to_string())?;
    let script = session.put("other_releases.py", include_str!("scripts/other_releases.py"))?;
    let output = session.run(&[&format!("{venv}/bin/python"), "-IS", &script, &request])?;
    let text = output.success("removing other releases of the project")?.text;
    let masked = text.lines().filter_map(|line| line.strip_prefix("mask ")).map(PathBuf::from);
    Ok(masked.filter(|path| files::is_below(path)).collect())
}

pub(crate) struct RemoveProject;

/// Removes a project's releases and vendored copies from a venv that has no checkout beside it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The text of the project's `pyproject.toml`, `setup.cfg` and `setup.py`, by path. Its name is read from them.
    #[serde(default)]
    files: BTreeMap<String, String>,
    /// The project's name, for when `files` does not state it.
    name: String,
}

impl Step for RemoveProject {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            builds: Builds::Always,
            sandboxed: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("remove-project", 1)
        }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let mut installer = Installer::start(&params, context)?;
        let masked = remove(&mut installer, Project::Described(&params))?;
        installer.finish(None, context)?;
        mask(masked, context);
        Ok(Outputs::new())
    }
}

/// Hides these paths of the interpreter's folder from later sandboxes.
pub(crate) fn mask(paths: Vec<PathBuf>, context: &mut dyn Context) {
    if let Some(python) = context.trees_mut().get_mut(PYTHON.0) {
        python.mount.masked.extend(paths);
    }
}
