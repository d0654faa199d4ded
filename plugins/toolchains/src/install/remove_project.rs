//! The step `remove-project`, which removes published releases of a task's project from a venv. Use it for a venv that
//! is archived without the project's checkout.
//!
//! A dependency may have installed a later release of the project. That release would reveal the fix that the agent has
//! to write.

use std::collections::BTreeMap;

use prebake_api::{Context, Description, KeepsChanges, Outputs, Result, Retry, Step};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::other_releases::{self, Request};
use crate::installer::Installer;

pub(crate) struct RemoveProject;

/// Removes a project's published releases from a venv, when the project's checkout is not present. Also removes copies
/// of the project that other packages have vendored.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The text of `pyproject.toml`, `setup.cfg` and `setup.py`, by path. The project's name is read from these files.
    #[serde(default)]
    files: BTreeMap<String, String>,
    /// The project's name, for when `files` does not state it.
    name: String,
}

impl Step for RemoveProject {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            keeps_changes: KeepsChanges::Always,
            sandboxed: true,
            has_fixed_times: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("remove-project", 1)
        }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let mut installer = Installer::start(&params, context)?;
        let request = Request { build_files: params.files, fallback_name: params.name, ..Request::default() };
        other_releases::remove(&mut installer.session, &request)?;
        installer.finish(None, context)?;
        Ok(Outputs::new())
    }
}
