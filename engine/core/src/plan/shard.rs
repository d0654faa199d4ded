//! Splits a dataset's rows into shards of about equal cost, one for each machine. Each row needs some nodes (build
//! steps) of a DAG, and a node's cost is its expected running time. Rows that share nodes are kept together where
//! possible, because every shard that needs a node has to build it.
//!
//! The split depends only on the shape of the DAG, the nodes' costs and the order of the rows. It never depends on a
//! cache key or on what is cached, so every machine arrives at the same split.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};

/// Identifies a node by its position in the list of costs that the caller passes.
type NodeIndex = usize;

/// Identifies a row by its position in the list of rows that the caller passes. That list may hold only some of a
/// plan's rows.
type RowIndex = usize;

/// A shard may cost this much more than an even share (the total cost divided by the number of shards), so that a group
/// of rows need not be divided.
const TOLERANCE_PERCENT: u64 = 10;

struct Splitter<'a> {
    /// Each row's nodes, with the most widely shared first.
    nodes_by_row: Vec<Vec<NodeIndex>>,
    /// The cost of each node.
    costs: &'a [u64],
    /// For each node, the number of rows that need it.
    row_counts: Vec<usize>,
}

#[derive(Clone, Default)]
struct Shard {
    rows: Vec<RowIndex>,
    nodes: HashSet<NodeIndex>,
    cost: u64,
}

/// Returns the rows of each shard, in ascending order. `costs` has the cost of each node.
///
/// All rows start as one group. Repeatedly, the costliest group goes to the cheapest shard, unless that would take the
/// shard too far above an even share of the total cost. In that case the group is divided, and its parts are tried
/// again.
pub(super) fn split(
    nodes_by_row: Vec<Vec<NodeIndex>>,
    costs: &[u64],
    shard_count: usize,
) -> Vec<Vec<RowIndex>> {
    let row_count = nodes_by_row.len();
    let splitter = Splitter::new(nodes_by_row, costs);
    let mut shards = vec![Shard::default(); shard_count.min(row_count)];
    // A min-heap of each shard's cost and index.
    let mut cheapest_shards: BinaryHeap<_> = (0..shards.len()).map(|index| Reverse((0, index))).collect();
    // A max-heap of each group's cost and rows. Among groups of equal cost, the one with the earliest rows
    // comes first.
    let with_cost = |rows: Vec<RowIndex>| (splitter.added_cost(&rows, &Shard::default()), Reverse(rows));
    let mut groups = BinaryHeap::from([with_cost((0..row_count).collect())]);
    // A node that several shards build counts once for each of those shards, so this total grows as groups are divided.
    let mut total_cost = groups.peek().map_or(0, |(cost, _)| *cost);

    while let Some((_, Reverse(rows))) = groups.pop()
        && let Some(&Reverse((_, shard_index))) = cheapest_shards.peek()
    {
        let shard = &shards[shard_index];
        let even_share = total_cost.div_ceil(shards.len() as u64);
        let added_cost = splitter.added_cost(&rows, shard);
        if rows.len() > 1 && shard.cost + added_cost > even_share + even_share * TOLERANCE_PERCENT / 100 {
            groups.extend(splitter.divide(rows, shard, even_share).into_iter().map(with_cost));
            continue;
        }
        let new_nodes = splitter.new_nodes(&rows, shard);
        for &node in &new_nodes {
            if splitter.row_counts[node] > 1 && shards.iter().any(|other| other.nodes.contains(&node)) {
                total_cost += costs[node];
            }
        }
        let shard = &mut shards[shard_index];
        shard.rows.extend(rows);
        shard.nodes.extend(new_nodes);
        shard.cost += added_cost;
        cheapest_shards.pop();
        cheapest_shards.push(Reverse((shard.cost, shard_index)));
    }
    for shard in &mut shards {
        shard.rows.sort_unstable();
    }
    shards.into_iter().map(|shard| shard.rows).collect()
}

impl<'a> Splitter<'a> {
    fn new(mut nodes_by_row: Vec<Vec<NodeIndex>>, costs: &'a [u64]) -> Self {
        let mut row_counts = vec![0; costs.len()];
        for &node in nodes_by_row.iter().flatten() {
            row_counts[node] += 1;
        }
        for nodes in &mut nodes_by_row {
            nodes.sort_by_key(|&node| (Reverse(row_counts[node]), node));
        }
        Self { nodes_by_row, costs, row_counts }
    }

    /// Returns the nodes that `rows` need and that `shard` does not have yet.
    fn new_nodes(&self, rows: &[RowIndex], shard: &Shard) -> HashSet<NodeIndex> {
        rows.iter()
            .flat_map(|&row| &self.nodes_by_row[row])
            .copied()
            .filter(|node| !shard.nodes.contains(node))
            .collect()
    }

    /// Returns how much `rows` would add to the cost of `shard`. Besides its nodes, each row itself costs 1, so that
    /// rows with nothing to build are also spread over the shards.
    fn added_cost(&self, rows: &[RowIndex], shard: &Shard) -> u64 {
        self.new_nodes(rows, shard).into_iter().map(|node| self.costs[node]).sum::<u64>() + rows.len() as u64
    }

    /// Divides a group of rows into smaller groups. The rows are grouped by their most widely shared node. If that
    /// gives only one group, their second most widely shared node is tried, and so on. If all rows need the same shared
    /// nodes, the group is cut in two, so that the first part brings the cost of `shard` close to `even_share`.
    fn divide(&self, mut rows: Vec<RowIndex>, shard: &Shard, even_share: u64) -> Vec<Vec<RowIndex>> {
        for rank in 0.. {
            let mut rows_by_shared_node = BTreeMap::<_, Vec<_>>::new();
            for &row in &rows {
                let shared_node = self.nodes_by_row[row].get(rank).filter(|&&node| self.row_counts[node] > 1);
                rows_by_shared_node.entry(shared_node).or_default().push(row);
            }
            if rows_by_shared_node.len() > 1 {
                return rows_by_shared_node.into_values().collect();
            } else if rows_by_shared_node.contains_key(&None) {
                break;
            }
        }
        let fitting = self.count_fitting_rows(&rows, shard, even_share);
        // Both parts must have rows, or the splitting would never end.
        let cut = if (1..rows.len()).contains(&fitting) { fitting } else { rows.len() / 2 };
        let rest = rows.split_off(cut);
        vec![rows, rest]
    }

    /// Returns how many of the first `rows` can be added to `shard` before it costs more than `max_cost`.
    fn count_fitting_rows(&self, rows: &[RowIndex], shard: &Shard, max_cost: u64) -> usize {
        let mut counted_nodes = HashSet::new();
        let mut cost = shard.cost;
        for (count, &row) in rows.iter().enumerate() {
            cost += 1;
            for &node in &self.nodes_by_row[row] {
                if !shard.nodes.contains(&node) && counted_nodes.insert(node) {
                    cost += self.costs[node];
                }
            }
            if cost > max_cost {
                return count;
            }
        }
        rows.len()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Splits groups of rows with these `sizes` into `count` shards. Each row needs three nodes: one that all
    /// rows share (cost 5), one that its group shares (30), and one of its own (20). Returns the rows of
    /// each shard, as `(group index, row index)`.
    fn split_groups(sizes: &[usize], count: usize) -> Vec<Vec<(usize, usize)>> {
        let groups: Vec<_> = sizes.iter().enumerate().flat_map(|(group, &size)| vec![group; size]).collect();
        let rows = groups.iter().enumerate().map(|(row, group)| vec![0, 1 + group, 1 + sizes.len() + row]);
        let costs = [vec![5], vec![30; sizes.len()], vec![20; groups.len()]].concat();
        let shards = split(rows.collect(), &costs, count);
        shards.into_iter().map(|rows| rows.into_iter().map(|row| (groups[row], row)).collect()).collect()
    }

    #[test]
    fn small_groups_stay_whole_and_a_large_one_is_split() {
        let shards = split_groups(&[10, 200, 10, 10, 10, 10, 10, 10, 10, 10, 10], 4);
        let shards_with_group =
            |group| shards.iter().filter(|rows| rows.iter().any(|(other, _)| *other == group)).count();
        assert_eq!((0..11).map(shards_with_group).collect::<Vec<_>>(), [1, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn each_row_is_in_one_shard_and_none_has_much_more_than_its_share(
            sizes in prop::collection::vec(1usize..120, 1..12),
            count in 1usize..20,
        ) {
            let shards = split_groups(&sizes, count);
            let mut rows: Vec<_> = shards.iter().flatten().map(|(_, row)| *row).collect();
            rows.sort_unstable();
            prop_assert_eq!(rows, (0..sizes.iter().sum()).collect::<Vec<_>>());
            let group_count = |rows: &[(usize, usize)]| rows.iter().map(|(group, _)| group).collect::<HashSet<_>>().len();
            let costs: Vec<_> = shards.iter().map(|rows| 5 + 30 * group_count(rows) + 21 * rows.len()).collect();
            let mean = costs.iter().sum::<usize>() / costs.len();
            prop_assert!(costs.iter().all(|cost| *cost <= mean + mean / 10 + 60), "{costs:?}");
        }
    }
}
