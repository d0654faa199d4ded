//! The step `fresh-commit`.

use prebake_api::{Builds, Context, Description, Outputs, Result, Step, fail, files};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::TREE;

pub(crate) struct FreshCommit;

/// Serves an installed checkout as one new commit, from which its earlier content cannot be found.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// A patch to apply first.
    patch: Option<String>,
    /// Paths to remove.
    #[serde(default)]
    hide: Vec<String>,
}

impl Step for FreshCommit {
    type Params = Params;

    fn describe(&self) -> Description {
        Description { builds: Builds::Always, sandboxed: true, ..Description::new("fresh-commit", 1) }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        if !context.trees().contains_key(TREE) {
            fail!("it has no checkout: `fetch-repo` must be among what it needs");
        }
        let mut session = context.sandbox(false, &[])?;
        let mut patch = params.patch.unwrap_or_default();
        if !patch.is_empty() && !patch.ends_with('\n') {
            patch.push('\n');
        }
        let mut arguments = vec![session.put("change.diff", patch)?];
        arguments.extend(params.hide.into_iter().filter(|path| files::stays_inside(path)));
        let changed =
            session.quiet_script(include_str!("change.sh"), &arguments)?.success("changing the checkout")?;
        let changed: Vec<_> = changed.text.lines().filter_map(|line| line.strip_prefix("changed ")).collect();
        // An install that made a copy of the code must lose it.
        let scripts = context.trees().values().filter_map(|tree| tree.mount.after_edit.as_ref());
        for script in scripts.filter(|_| !changed.is_empty()) {
            session.quiet_script(script, &changed)?.success("installing the project again")?;
        }
        session.quiet_script(include_str!("recommit.sh"), &[""; 0])?.success("making the commit")?;
        context.keep(session)?;
        Ok(Outputs::new())
    }
}
