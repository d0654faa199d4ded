//! Refuses a run that would replace a file which prebake did not write.

use std::path::Path;

use prebake_api::{Failure, Registry, Result};
use prebake_util::overwrite;
use rayon::prelude::*;

use super::node::Node;
use super::{MAX_REPORTED_MISTAKES, Plan};
use crate::diagnostic::Diagnostic;
use crate::output::check_step_files;

impl Plan<'_> {
    /// Checks each file that the run would write outside the store: the files in the output folder, and the
    /// files that steps export elsewhere.
    pub fn check_overwrites(&self, output_dir: &Path, registry: &Registry) -> Result<(), Vec<Diagnostic>> {
        let plugins = self.plugins(registry);
        let mut refusals: Vec<Failure> =
            check_step_files(output_dir, None, &plugins).err().into_iter().collect();
        refusals.par_extend(
            self.rows
                .raw
                .par_iter()
                .filter_map(|row| check_step_files(&output_dir.join(&row.id), Some(&row.id), &plugins).err()),
        );
        let nodes: Vec<_> = self.nodes_to_run().collect();
        refusals.par_extend(nodes.par_iter().filter_map(|node| self.check_export(node, registry).err()));
        if refusals.is_empty() {
            return Ok(());
        }
        let omitted = refusals.len().saturating_sub(MAX_REPORTED_MISTAKES);
        let mut mistakes: Vec<_> =
            refusals.into_iter().take(MAX_REPORTED_MISTAKES).map(Diagnostic::from).collect();
        if omitted > 0 {
            mistakes.push(Diagnostic::new(format!("and {omitted} more files are in the way")));
        }
        Err(mistakes)
    }

    fn check_export(&self, node: &Node<'_>, registry: &Registry) -> Result<()> {
        let plugin = registry.step(self.step_of(node).description.name);
        match (&node.expanded.export, plugin) {
            // A step may export a folder of its own, and only the step knows which files in it are replaced.
            (Some(path), Some(plugin)) if !(path.is_dir() && plugin.recognizes_file(path)) => {
                overwrite::check(path, overwrite::MOVE_HINT, |file| plugin.recognizes_file(file))
            }
            _ => Ok(()),
        }
    }
}
