//! The step `remove-project`, which removes published releases of a task's project from a venv. It is for a venv that
//! goes into an archive without the project's source.
//!
//! A dependency may have brought in a later release of the project, with the fix that an agent is meant to find.

use std::collections::BTreeMap;

use prebake_api::{Builds, Context, Description, Outputs, Result, Retry, Step};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::other_releases::{self, Request};
use crate::installer::Installer;

pub(crate) struct RemoveProject;

/// Removes a project's releases, and the copies that other packages vendor, from a venv that has no checkout.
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
        let request = Request { build_files: params.files, fallback_name: params.name, ..Request::default() };
        other_releases::remove(&mut installer.session, &request)?;
        installer.finish(None, context)?;
        Ok(Outputs::new())
    }
}
