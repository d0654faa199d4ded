//! What must not pass from one row to another, from the user to a script, or from a later release to a sandbox.

mod caches;
mod credentials;
mod cutoff;
mod index;
mod releases;
mod stale;
mod user_steps;

use serde_json::{Value, json};

use crate::support::Site;

/// Each row has a checkout of its `files`, the packages in `pip` and `lock`, and a `script`.
const PIPELINE: &str = r#"
vars: {seed: [], cutoff: null}
dataset: {source: rows.jsonl, id: id}
steps:
  select-conda: {with: {python: "3.11"}}
  create-venv: {needs: select-conda, with: {seed: "${{ vars.seed }}"}}
  fetch-repo: {with: {files: "${{ row.files }}"}}
  install-deps:
    needs: create-venv
    with: {pip: "${{ row.pip }}", lock: "${{ row.lock }}", cutoff: "${{ vars.cutoff }}"}
  install-deps/project:
    needs: [install-deps, fetch-repo]
    with: {script: "${{ row.script | trusted }}", cutoff: "${{ vars.cutoff }}"}
  mark-status: {}
"#;

/// A row of [`PIPELINE`] that installs nothing unless `changes` say otherwise.
fn row(id: &str, changes: Value) -> Value {
    let mut row = json!({"id": id, "files": {"README": id}, "pip": [], "lock": "", "script": "true"});
    row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    row
}

/// Has [`PIPELINE`] as `p.yaml`, and these rows.
fn site_with(rows: &[Value]) -> Site {
    let site = Site::new();
    site.write("p.yaml", PIPELINE);
    site.write_rows(rows);
    site
}
