//! The step `fresh-commit`.

use std::collections::HashSet;
use std::path::Path;

use prebake_api::{Builds, Context, Description, Outputs, Result, Step, fail};
use prebake_util::files;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::TREE;

/// A build folder can hold more paths than a command line.
const MAX_PATHS: usize = 2000;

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
        Description { builds: Builds::Always, sandboxed: true, ..Description::new("fresh-commit", 2) }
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
        let stale =
            session.quiet_script(include_str!("stale.sh"), &[""; 0])?.success("removing build outputs")?;
        let lines = changed.text.lines().chain(stale.text.lines());
        let mut changed: Vec<_> = lines.filter_map(|line| line.strip_prefix("changed ")).collect();
        // One path with each extension is enough to ask for a rebuild.
        if changed.len() > MAX_PATHS {
            let mut kinds = HashSet::new();
            let removed = changed.split_off(MAX_PATHS);
            changed.extend(removed.into_iter().filter(|path| kinds.insert(Path::new(*path).extension())));
        }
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
