//! Decides which node of the plan's DAG starts first, when several nodes have all their inputs ready.
//!
//! A node is one build step, and serves one or more rows of the dataset. The order unblocks as many rows as possible,
//! and finishes rows that have begun before it begins new ones.

use std::cmp::Reverse;

use typed_index_collections::{TiVec, ti_vec};

use crate::ids::{NodeId, RowId};

/// How urgent a node is. The lowest value starts first, so the variants are listed from most to least urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    /// The node takes almost no time, and may finish a row.
    NoWork { row: RowId },
    /// Several rows wait for the node. The node with the longest chain of dependent work goes first. In a tie, the node
    /// that serves more rows goes first.
    ManyRows { chain_length: Reverse<usize>, row_count: Reverse<usize> },
    /// The node serves one row, and that row has begun: one of the node's inputs builds something for that row alone.
    ContinuesRow { row: RowId },
    /// The node serves one row, and each of its inputs is cached or serves several rows.
    BeginsRow { row: RowId },
}

/// The facts about a node that decide its priority.
pub(super) struct NodeInfo<'a> {
    /// The node's inputs, whose ids are all lower than its own.
    pub needs: Vec<NodeId>,
    /// The rows that the node serves.
    pub rows: &'a [RowId],
    /// Whether the node has to build something. This is `false` for a cached node, and for a step with `always: true`,
    /// which only reports on its row.
    pub has_work: bool,
}

/// Returns the priority of each node.
pub(super) fn priorities(nodes: &TiVec<NodeId, NodeInfo<'_>>) -> Vec<Priority> {
    // For each node, count the nodes with work on the longest path from it to the end of the DAG.
    let mut chain_lengths = ti_vec![0; nodes.len()];
    for (node, info) in nodes.iter_enumerated().rev() {
        chain_lengths[node] += usize::from(info.has_work);
        for &input in &info.needs {
            chain_lengths[input] = chain_lengths[input].max(chain_lengths[node]);
        }
    }
    let works_for_one_row = |&node: &NodeId| nodes[node].has_work && nodes[node].rows.len() == 1;
    let priority = |(info, chain_length): (&NodeInfo<'_>, usize)| match *info.rows {
        [row, ..] if !info.has_work => Priority::NoWork { row },
        [row] if info.needs.iter().any(works_for_one_row) => Priority::ContinuesRow { row },
        [row] => Priority::BeginsRow { row },
        _ => Priority::ManyRows { chain_length: Reverse(chain_length), row_count: Reverse(info.rows.len()) },
    };
    nodes.iter().zip(chain_lengths).map(priority).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_chains_for_many_rows_go_first_and_begun_rows_before_new_ones() {
        let rows = [0, 1, 2].map(RowId::from);
        let node = |needs: &[usize], rows| NodeInfo {
            needs: needs.iter().map(|&need| need.into()).collect(),
            rows,
            has_work: true,
        };
        let nodes = ti_vec![
            node(&[], &rows[..]),    // 0: a short chain for three rows
            node(&[], &rows[1..]),   // 1: a long chain for two rows
            node(&[], &rows[..1]),   // 2: begins row 0
            node(&[1], &rows[2..]),  // 3: begins row 2
            node(&[3], &rows[2..]),  // 4: continues row 2
            node(&[1], &rows[1..2]), // 5: begins row 1
            NodeInfo { has_work: false, ..node(&[0, 4], &rows[2..]) }, // 6: finishes row 2
        ];
        let priorities = priorities(&nodes);
        let mut order = Vec::from_iter(0..nodes.len());
        order.sort_by_key(|&node| priorities[node]);
        assert_eq!(order, [6, 1, 0, 4, 2, 5, 3]);
    }
}
