//! Collects the facts about a row (a task) that are needed to propose repairs for it: its interpreter, its install
//! steps, and the name and date of its project.
//!
//! This is the only file of the command line that knows the plugins' kinds of step and their parameters.

use prebake_api::Result;
use prebake_core::{Plan, RowFile, RowId, Store};
use prebake_grading::Setup;
use serde_json::{Map, Value};

/// `row` is the row's index in `plan`, and `file` is what its earlier run left in the output folder.
pub(super) fn row_setup(plan: &Plan<'_>, row: RowId, file: &RowFile, store: &Store) -> Result<Setup> {
    let mut setup = Setup::default();
    if let Some((step_name, params)) = plan.params(row, "select-conda", store)?.first() {
        setup.interpreter = Some((step_name.to_string(), text_param(params, "python").to_owned()));
    }
    setup.installs =
        plan.params(row, "install-deps", store)?.into_iter().map(|(name, _)| name.into()).collect();
    // A step with the parameter `read` only reads single files, and makes no checkout.
    let fetches = plan.params(row, "fetch-repo", store)?;
    if let Some((step_name, params)) = fetches.iter().find(|(_, params)| !params.contains_key("read")) {
        let finished_step = file.steps(store).into_iter().find(|step| step.name == *step_name);
        setup.committed = finished_step.and_then(|step| step.outputs(store)?.get("time")?.as_u64());
        setup.project = project_name(text_param(params, "repo")).unwrap_or_default().into();
    }
    Ok(setup)
}

fn text_param<'a>(params: &'a Map<String, Value>, name: &str) -> &'a str {
    params.get(name).and_then(Value::as_str).unwrap_or_default()
}

/// Returns the NAME in `OWNER/NAME`, or in `swesmith/OWNER__NAME.COMMIT`, which is how SWE-smith names its mirrors.
fn project_name(repository: &str) -> Option<&str> {
    repository.rsplit('/').next()?.rsplit("__").next()?.split('.').next()
}
