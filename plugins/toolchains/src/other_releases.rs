//! Keeps other releases of a row's project out of its environment, and the step `remove-project`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use prebake_api::{Builds, Context, Description, Outputs, Result, Retry, Session, Step};
use prebake_util::files;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::installer::Installer;
use crate::{PYTHON, VENV};

/// What `other_releases.py` reads. The project is the one in `checkout`, or else the one that `files` or `name` names.
#[derive(Default, Serialize)]
struct Request {
    checkout: String,
    files: BTreeMap<String, String>,
    name: String,
    /// Removes only installed releases, and leaves vendored copies.
    before_install: bool,
    venv: String,
    python: String,
    /// The path of `pip_by_uv.py`.
    pip_by_uv: String,
}

/// Removes the releases of the project in `checkout`, before that is installed. Returns whether there were any.
pub(crate) fn uninstall(session: &mut Session, checkout: &str) -> Result<bool> {
    let request = Request { checkout: checkout.into(), before_install: true, ..Request::default() };
    Ok(run_script(session, request)?.lines().any(|line| line.starts_with("uninstalled ")))
}

/// Removes the releases and vendored copies of the project in `checkout`, once that is installed.
/// Returns those in the interpreter's folder, relative to it. All rows share that folder, so they can only be masked.
pub(crate) fn remove(session: &mut Session, checkout: &str) -> Result<Vec<PathBuf>> {
    let printed = run_script(session, Request { checkout: checkout.into(), ..Request::default() })?;
    let paths = printed.lines().filter_map(|line| line.strip_prefix("mask ")).map(PathBuf::from);
    Ok(paths.filter(|path| files::is_below(path)).collect())
}

fn run_script(session: &mut Session, request: Request) -> Result<String> {
    let request = Request {
        checkout: session.locate(&request.checkout),
        venv: session.locate(VENV.1),
        python: session.locate(PYTHON.1),
        pip_by_uv: session.put("pip_by_uv.py", include_str!("scripts/pip_by_uv.py"))?,
        ..request
    };
    let file = session.put("other_releases.json", serde_json::to_string(&request)?)?;
    let script = session.put("other_releases.py", include_str!("scripts/other_releases.py"))?;
    let output = session.run(&[&format!("{}/bin/python", request.venv), "-IS", &script, &file])?;
    Ok(output.success("removing other releases of the project")?.text)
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
        let request = Request { files: params.files, name: params.name, ..Request::default() };
        run_script(&mut installer.session, request)?;
        installer.finish(None, context)?;
        Ok(Outputs::new())
    }
}
