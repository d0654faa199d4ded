//! Refuses a run that would replace a file which prebake did not write.

use std::path::Path;

use prebake_api::{Failure, Registry, Result};
use prebake_util::overwrite;
use rayon::prelude::*;

use super::node::Node;
use super::{MAX_REPORTED_MISTAKES, Plan};
use crate::diagnostic::Diagnostic;
use crate::output::check_step_overwrites;

impl Plan<'_> {
    /// Fails if the run would replace a file that prebake did not write. This covers the files in the output folder,
    /// and exported files. An exported file is one that a step writes outside the cache, at a path that the user chose.
    pub fn check_overwrites(&self, output_dir: &Path, registry: &Registry) -> Result<(), Vec<Diagnostic>> {
        let plugins = self.plugins(registry);
        let mut conflicts: Vec<Failure> =
            check_step_overwrites(output_dir, None, &plugins).err().into_iter().collect();
        conflicts.par_extend(self.rows.raw.par_iter().filter_map(|row| {
            check_step_overwrites(&output_dir.join(&row.id), Some(&row.id), &plugins).err()
        }));
        let nodes: Vec<_> = self.nodes_to_run().collect();
        conflicts.par_extend(nodes.par_iter().filter_map(|node| self.check_export(node, registry).err()));
        if conflicts.is_empty() {
            return Ok(());
        }
        let omitted = conflicts.len().saturating_sub(MAX_REPORTED_MISTAKES);
        let mut mistakes: Vec<_> =
            conflicts.into_iter().take(MAX_REPORTED_MISTAKES).map(Diagnostic::from).collect();
        if omitted > 0 {
            mistakes.push(Diagnostic::new(format!("and {omitted} more files are in the way")));
        }
        Err(mistakes)
    }

    /// Fails if the export path of `node` already holds a file that the node's plugin did not write.
    fn check_export(&self, node: &Node<'_>, registry: &Registry) -> Result<()> {
        let plugin = registry.step(self.step_of(node).description.name);
        match (&node.expanded.export, plugin) {
            // An existing folder is accepted if the plugin recognizes it as its own, because only the plugin knows
            // which files in that folder it replaces.
            (Some(path), Some(plugin)) if !(path.is_dir() && plugin.recognizes_file(path)) => {
                overwrite::check(path, overwrite::MOVE_HINT, |file| plugin.recognizes_file(file))
            }
            _ => Ok(()),
        }
    }
}
