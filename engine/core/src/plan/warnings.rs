//! Warns of plans that are valid, but probably not what the user meant.
//!
//! A plan is a DAG with one *node* for each distinct cache key. A row is one task of the dataset. If a step has the
//! same key for several rows, those rows share one node.

use std::collections::{HashSet, VecDeque};

use prebake_api::Status;
use typed_index_collections::TiVec;

use super::Plan;
use super::request::Request;
use crate::ids::StepId;
use crate::key::Key;

/// The cache keys of one step for one row: `old` from the row's last run, and `new` from this plan. They may be equal.
#[derive(Clone)]
pub(super) struct KeyChange {
    pub old: Key,
    pub new: Key,
}

impl Plan<'_> {
    /// Returns a warning for each status given to `--rerun` that no selected row has.
    pub(super) fn unused_rerun_warnings(&self, request: &Request<'_>) -> Vec<String> {
        let is_unused =
            |status: &&Status| self.rows.iter().all(|row| row.last_status.as_ref() != Some(status));
        let folder = request.output_dir.display();
        let unused = request.rerun.iter().filter(is_unused);
        unused
            .map(|status| format!("--rerun {status}: no selected row has that status in {folder}"))
            .collect()
    }

    /// Warns of the first step that has far more nodes than in the last run of the same rows. For example, after an
    /// edit to the pipeline, a step may read a column that differs in each row. The rows then cannot share its node.
    pub(super) fn step_shared_by_fewer_rows_warning(
        &self,
        key_changes: &TiVec<StepId, Vec<KeyChange>>,
    ) -> Option<String> {
        for &step in &self.pipeline.run_order {
            let old_count = key_changes[step].iter().map(|keys| keys.old).collect::<HashSet<_>>().len();
            let new_count = key_changes[step].iter().map(|keys| keys.new).collect::<HashSet<_>>().len();
            if new_count >= 2 * old_count && new_count >= old_count + 2 {
                let name = &self.pipeline.steps[step].name;
                let cause = self
                    .cause_of_extra_nodes(step, new_count)
                    .map(|cause| format!(": {cause}"))
                    .unwrap_or_default();
                return Some(format!(
                    "{name} grew from {old_count} to {new_count} nodes for the same rows{cause}"
                ));
            }
        }
        None
    }

    /// Guesses why `step` has grown to `node_count` nodes. If a step that it depends on has at least that many nodes,
    /// the result names that step. Otherwise it names the row-dependent values that the parameters of `step` read.
    fn cause_of_extra_nodes(&self, step: StepId, node_count: usize) -> Option<String> {
        let steps = &self.pipeline.steps;
        let mut inputs = VecDeque::from_iter(steps[step].inputs());
        let mut seen = HashSet::new();
        while let Some(input) = inputs.pop_front() {
            let input_count = self.nodes().filter(|node| node.expanded.step == input).count();
            if input_count >= node_count {
                return Some(format!("it needs {}, which has {input_count} nodes", steps[input].name));
            } else if input_count == 0 && seen.insert(input) {
                // A step that is turned off hands on what it needs.
                inputs.extend(steps[input].inputs());
            }
        }
        let expressions = steps[step].params.values.iter().flat_map(|param| param.template.expressions());
        let paths = expressions.filter(|expr| expr.reads_row).flat_map(|expr| &expr.paths_read);
        let paths: Vec<&str> = paths.map(String::as_str).filter(|path| !path.starts_with("vars.")).collect();
        if paths.is_empty() { None } else { Some(format!("it reads {}", paths.join(", "))) }
    }
}
