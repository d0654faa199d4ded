//! Finds the nodes that make up a row's environment, the files that a sandbox for that row opens.

use std::collections::BTreeSet;

use super::Plan;
use crate::ids::{NodeId, RowId, StepId};

impl Plan<'_> {
    /// Returns the step that provides a row's environment, and that step's node. If every step that could
    /// provide the environment is turned off for the row, returns the first of them with no node.
    pub(crate) fn deciding_step(&self, row: RowId) -> Option<(StepId, Option<NodeId>)> {
        let candidates = &self.pipeline.providing_steps;
        let step =
            *candidates.iter().find(|&&step| self.node_of(row, step).is_some()).or(candidates.first())?;
        Some((step, self.node_of(row, step)))
    }

    /// Returns `None` if the step is turned off for the row.
    fn node_of(&self, row: RowId, step: StepId) -> Option<NodeId> {
        self.rows[row].nodes.iter().find(|&&(other, _)| other == step).map(|&(_, node)| node)
    }

    /// Returns the nodes whose files make up a row's environment. A step that runs tests provides what it
    /// receives, and any other step provides what it builds.
    pub(crate) fn environment_of(&self, row: RowId) -> BTreeSet<NodeId> {
        let steps = &self.pipeline.steps;
        let mut pending = match self.deciding_step(row) {
            Some((step, _)) if steps[step].description.validates => steps[step].needs.clone(),
            Some((step, _)) => vec![step],
            None => Vec::new(),
        };
        let mut visited = BTreeSet::new();
        let mut nodes = BTreeSet::new();
        while let Some(step) = pending.pop() {
            if !visited.insert(step) {
                continue;
            }
            // A step that is turned off, or that keeps no changes, passes on the files that it received.
            match self.node_of(row, step) {
                Some(node) if steps[step].builds => _ = nodes.insert(node),
                _ => pending.extend(&steps[step].needs),
            }
        }
        nodes
    }

    /// Returns the groups of the rows that need `node`, and the number of rows whose environment ends with
    /// `node`. `prebake cache du` attributes disk space by these.
    pub(crate) fn served_by(&self, node: NodeId) -> (Vec<String>, usize) {
        let rows = &self.node(node).rows;
        let groups: BTreeSet<_> = rows.iter().filter_map(|&row| self.rows[row].group.as_ref()).collect();
        let environment_count =
            rows.iter().filter(|&&row| self.environment_of(row).last() == Some(&node)).count();
        (groups.into_iter().cloned().collect(), environment_count)
    }
}
