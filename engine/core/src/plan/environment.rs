//! Finds the nodes of the plan's DAG that make up a row's environment, which is the set of files that a sandbox for
//! that row starts with. A step is "turned off" for a row if the step's condition is false for that row.

use std::collections::BTreeSet;

use super::{Node, Plan};
use crate::ids::{NodeId, RowId, StepId};

/// Says which rows use a node's result. `prebake cache du` uses this to attribute disk space.
pub(crate) struct Usage {
    /// The groups, such as repositories, of the rows that need the node.
    pub groups: Vec<String>,
    /// The number of rows whose environment ends with this node. Each row is counted for one node only.
    pub row_count: usize,
}

impl<'a> Plan<'a> {
    /// Returns the step that provides the row's environment. The pipeline lists the steps that can provide one.
    /// This is the first listed step that is turned on for the row, or the first listed step if all are turned off.
    fn providing_step(&self, row: RowId) -> Option<StepId> {
        let candidates = &self.pipeline.final_environment_steps;
        candidates.iter().find(|&&step| self.node_of(row, step).is_some()).or(candidates.first()).copied()
    }

    /// Returns the node that runs the row's tests on its environment, if such a step is turned on.
    pub(crate) fn validating_node(&self, row: RowId) -> Option<&Node<'a>> {
        let step =
            self.providing_step(row).filter(|&step| self.pipeline.steps[step].description.validates)?;
        Some(self.node(self.node_of(row, step)?))
    }

    /// Returns the node of `step` for `row`. Returns `None` if the step is turned off for the row.
    fn node_of(&self, row: RowId, step: StepId) -> Option<NodeId> {
        self.rows[row].nodes.iter().find(|&&(other, _)| other == step).map(|&(_, node)| node)
    }

    /// Returns the nodes whose files make up a row's environment. If the providing step runs the row's tests, the
    /// environment is the files that this step receives. Otherwise the environment is the files that this step builds.
    pub(crate) fn environment_of(&self, row: RowId) -> BTreeSet<NodeId> {
        let steps = &self.pipeline.steps;
        let mut pending = match self.providing_step(row) {
            Some(step) if steps[step].description.validates => steps[step].needs.clone(),
            Some(step) => vec![step],
            None => Vec::new(),
        };
        let mut visited = BTreeSet::new();
        let mut nodes = BTreeSet::new();
        while let Some(step) = pending.pop() {
            if !visited.insert(step) {
                continue;
            }
            // A step that is turned off, or whose file changes are discarded, passes on the files that it received.
            match self.node_of(row, step) {
                Some(node) if steps[step].keeps_changes => _ = nodes.insert(node),
                _ => pending.extend(&steps[step].needs),
            }
        }
        nodes
    }

    pub(crate) fn usage_of(&self, node: NodeId) -> Usage {
        let rows = &self.node(node).rows;
        let groups: BTreeSet<_> = rows.iter().filter_map(|&row| self.rows[row].group.as_ref()).collect();
        let row_count = rows.iter().filter(|&&row| self.environment_of(row).last() == Some(&node)).count();
        Usage { groups: groups.into_iter().cloned().collect(), row_count }
    }
}
