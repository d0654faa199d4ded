//! The step `fresh-commit`, which changes a checkout after its project was installed, and then erases its git history.
//!
//! This lets many tasks share one installation. Each task applies a patch that introduces its own bug. The history is
//! erased so that an agent cannot find the correct code there.

use std::collections::HashSet;
use std::path::Path;

use prebake_api::{Context, Description, KeepsChanges, Outputs, Problem, Result, Step, fail};
use prebake_util::files;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::REPO_TREE;
use crate::git::COMMIT_DATE;

/// About this many changed paths, at most, are passed to a script (see [`changed_paths`]). A build folder can hold
/// more paths than fit on a command line.
const MAX_PATH_ARGUMENTS: usize = 2000;

/// `apply_changes.sh` exits with this code if the patch does not apply.
const PATCH_REJECTED_EXIT_CODE: i32 = 65;

pub(crate) struct FreshCommit;

/// Changes an installed checkout, and replaces its git history with one new commit that hides the earlier content.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// A patch to apply first.
    patch: Option<String>,
    /// Paths to remove from the checkout.
    #[serde(default)]
    hide: Vec<String>,
}

impl Step for FreshCommit {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            keeps_changes: KeepsChanges::Always,
            sandboxed: true,
            ..Description::new("fresh-commit", 2)
        }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let Some(checkout) = context.trees().get(REPO_TREE) else {
            fail!("it has no checkout: `fetch-repo` must be among what it needs");
        };
        if let Some(path) = params.hide.iter().find(|path| !files::stays_inside(path)) {
            fail!(
                "cannot hide {path:?}: a path in `hide` must be relative to the checkout, and cannot contain `..`"
            );
        }
        let mut session = context.sandbox(/* network */ false, &[])?;
        session.set_cwd(&checkout.mount.path);
        let mut patch = params.patch.unwrap_or_default();
        if !patch.is_empty() && !patch.ends_with('\n') {
            patch.push('\n');
        }
        let mut arguments = vec![session.write_temp_file("change.diff", patch)?];
        arguments.extend(params.hide);
        let applied = session.script_without_echo(include_str!("apply_changes.sh"), &arguments)?;
        let applied =
            applied.require_success("changing the checkout").map_err(|failure| match failure.problem {
                Some(Problem::ExitCode(PATCH_REJECTED_EXIT_CODE)) => {
                    failure.with_problem(Problem::DiffDoesNotApply)
                }
                _ => failure,
            })?;
        let cleaned = session.script_without_echo(include_str!("remove_stale_outputs.sh"), &[""; 0])?;
        let cleaned = cleaned.require_success("removing build outputs")?;

        let changed_paths = changed_paths(applied.text.lines().chain(cleaned.text.lines()));
        if !changed_paths.is_empty() {
            // Installing the project may have copied its code into another mounted folder ("tree"), such as a venv.
            // The copy must not keep the old code, so that tree's `after_edit` script updates it.
            for script in context.trees().values().filter_map(|tree| tree.mount.after_edit.as_ref()) {
                session
                    .script_without_echo(script, &changed_paths)?
                    .require_success("installing the project again")?;
            }
        }
        session
            .script_without_echo(include_str!("recommit.sh"), &[COMMIT_DATE])?
            .require_success("making the commit")?;
        context.store_changes(session)?;
        Ok(Outputs::new())
    }
}

/// Returns the paths that the scripts printed as `changed PATH`. After the first [`MAX_PATH_ARGUMENTS`] paths, only one
/// more path is kept for each file extension. One path is enough to trigger a rebuild.
fn changed_paths<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut paths = Vec::new();
    let mut extensions = HashSet::new();
    for path in lines.filter_map(|line| line.strip_prefix("changed ")) {
        if paths.len() < MAX_PATH_ARGUMENTS || extensions.insert(Path::new(path).extension()) {
            paths.push(path);
        }
    }
    paths
}
