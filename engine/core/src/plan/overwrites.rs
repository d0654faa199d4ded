//! Refuses a run that would replace a file which prebake did not write.

use std::path::Path;

use prebake_api::{AnyStep, Failure, Registry, Result, fail};
use prebake_util::overwrite;
use rayon::prelude::*;

use super::gather::MAX_MISTAKES;
use super::{Node, Plan, State};
use crate::diagnostic::Diagnostic;

impl Plan<'_> {
    /// Looks at each file that the run would write outside the store: the exports, and those in the output folder.
    pub fn check_overwrites(&self, output_dir: &Path, registry: &Registry) -> Result<(), Vec<Diagnostic>> {
        let kinds = self.kinds(registry);
        let mut refusals: Vec<Failure> = check_folder(output_dir, None, &kinds).err().into_iter().collect();
        refusals.par_extend(
            self.rows
                .par_iter()
                .filter_map(|row| check_folder(&output_dir.join(&row.id), Some(&row.id), &kinds).err()),
        );
        let nodes: Vec<_> = self.nodes().filter(|node| node.state != State::Cached).collect();
        refusals.par_extend(nodes.par_iter().filter_map(|node| self.check_export(node, registry).err()));
        if refusals.is_empty() {
            return Ok(());
        }
        let more = refusals.len().saturating_sub(MAX_MISTAKES);
        let mut mistakes: Vec<_> = refusals.into_iter().take(MAX_MISTAKES).map(Diagnostic::from).collect();
        if more > 0 {
            mistakes.push(Diagnostic::new(format!("and {more} more files are in the way")));
        }
        Err(mistakes)
    }

    fn check_export(&self, node: &Node<'_>, registry: &Registry) -> Result<()> {
        let kind = registry.step(self.pipeline.steps[node.work.step].description.name);
        match (&node.work.export, kind) {
            // A step of a plugin may export a folder. Only the step knows which files in it are replaced.
            (Some(path), Some(kind)) if !(path.is_dir() && kind.is_own_file(path)) => {
                overwrite::check(path, overwrite::MOVE_IT, |file| kind.is_own_file(file))
            }
            _ => Ok(()),
        }
    }
}

/// `dir` is the folder of the row `id`, or with no `id` the output folder itself.
fn check_folder(dir: &Path, id: Option<&str>, kinds: &[&dyn AnyStep]) -> Result<()> {
    if dir.symlink_metadata().is_err() {
        return Ok(());
    }
    if !dir.is_dir() {
        fail!("{} exists, and the run needs a folder there: {}", dir.display(), overwrite::MOVE_IT);
    }
    for kind in kinds {
        for name in kind.output_file_names(id) {
            overwrite::check(&dir.join(name), overwrite::MOVE_IT, |file| kind.is_own_file(file))?;
        }
    }
    Ok(())
}
