//! Splitting rows over machines. It goes by the shape of the graph and the order of the rows alone, never by a key or
//! by a store, so every machine comes to the same split.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};

/// A shard may exceed its even share by one part in this many, to keep a group whole.
const SLACK: u64 = 10;

struct Splitter<'a> {
    /// Of each row: its nodes, those with the most rows first.
    rows: Vec<Vec<usize>>,
    costs: &'a [u64],
    /// By node.
    users: Vec<usize>,
}

#[derive(Clone, Default)]
struct Shard {
    rows: Vec<usize>,
    nodes: HashSet<usize>,
    cost: u64,
}

/// `rows` has each row's nodes, as indices into `costs`. Returns the rows of each shard, in their order.
pub(super) fn split(mut rows: Vec<Vec<usize>>, costs: &[u64], count: usize) -> Vec<Vec<usize>> {
    let mut users = vec![0; costs.len()];
    rows.iter().flatten().for_each(|&node| users[node] += 1);
    rows.iter_mut().for_each(|nodes| nodes.sort_by_key(|&node| (Reverse(users[node]), node)));
    let splitter = Splitter { rows, costs, users };
    let mut shards = vec![Shard::default(); count.min(splitter.rows.len())];
    let mut lightest: BinaryHeap<_> = (0..shards.len()).map(|at| Reverse((0, at))).collect();

    let piece = |rows: Vec<usize>| (splitter.added(&rows, &Shard::default()), Reverse(rows));
    let mut pieces = BinaryHeap::from([piece((0..splitter.rows.len()).collect())]);
    // Work that several shards do counts for each, so this grows as groups are split.
    let mut total = pieces.peek().map_or(0, |(cost, _)| *cost);
    while let Some((_, Reverse(rows))) = pieces.pop()
        && let Some(&Reverse((_, at))) = lightest.peek()
    {
        let (share, shard) = (total.div_ceil(shards.len() as u64), &shards[at]);
        let added = splitter.added(&rows, shard);
        if rows.len() > 1 && shard.cost + added > share + share / SLACK {
            pieces.extend(splitter.divide(rows, shard, share).into_iter().map(piece));
            continue;
        }
        let nodes: HashSet<_> = rows.iter().flat_map(|&row| &splitter.rows[row]).copied().collect();
        let again = |node: &&usize| {
            !shard.nodes.contains(node)
                && splitter.users[**node] > 1
                && shards.iter().any(|other| other.nodes.contains(node))
        };
        total += nodes.iter().filter(again).map(|&node| costs[node]).sum::<u64>();
        let shard = &mut shards[at];
        shard.rows.extend(rows);
        shard.nodes.extend(nodes);
        shard.cost += added;
        lightest.pop();
        lightest.push(Reverse((shard.cost, at)));
    }
    shards.iter_mut().for_each(|shard| shard.rows.sort_unstable());
    shards.into_iter().map(|shard| shard.rows).collect()
}

impl Splitter<'_> {
    /// What `shard` would cost more with these rows. Even a row with no work counts a little.
    fn added(&self, rows: &[usize], shard: &Shard) -> u64 {
        let nodes: HashSet<_> = rows.iter().flat_map(|&row| &self.rows[row]).collect();
        let new = nodes.into_iter().filter(|node| !shard.nodes.contains(node));
        new.map(|&node| self.costs[node]).sum::<u64>() + rows.len() as u64
    }

    /// By the most widely shared node in which the rows differ. Rows that have all such nodes in common are cut, so
    /// that the first part fills `shard`.
    fn divide(&self, mut rows: Vec<usize>, shard: &Shard, share: u64) -> Vec<Vec<usize>> {
        let shared =
            |row: usize, depth: usize| self.rows[row].get(depth).filter(|&&node| self.users[node] > 1);
        for depth in 0.. {
            let mut groups = BTreeMap::<_, Vec<_>>::new();
            rows.iter().for_each(|&row| groups.entry(shared(row, depth)).or_default().push(row));
            if groups.len() > 1 {
                return groups.into_values().collect();
            } else if groups.contains_key(&None) {
                break;
            }
        }
        let (mut seen, mut cost) = (HashSet::new(), shard.cost);
        let fitting = rows.iter().take_while(|&&row| {
            let new = self.rows[row].iter().filter(|node| !shard.nodes.contains(node) && seen.insert(**node));
            cost += new.map(|&node| self.costs[node]).sum::<u64>() + 1;
            cost <= share
        });
        // If none fits, halving still ends soon.
        let at =
            Some(fitting.count()).filter(|count| (1..rows.len()).contains(count)).unwrap_or(rows.len() / 2);
        let rest = rows.split_off(at);
        vec![rows, rest]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// All rows share the node 0, and those of a group one more. Returns each shard's rows, by their group.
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
        let spread = |group| shards.iter().filter(|rows| rows.iter().any(|(own, _)| *own == group)).count();
        assert_eq!((0..11).map(spread).collect::<Vec<_>>(), [1, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1]);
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
            let groups = |rows: &[(usize, usize)]| rows.iter().map(|(group, _)| group).collect::<HashSet<_>>().len();
            let costs: Vec<_> = shards.iter().map(|rows| 5 + 30 * groups(rows) + 21 * rows.len()).collect();
            let mean = costs.iter().sum::<usize>() / costs.len();
            prop_assert!(costs.iter().all(|cost| *cost <= mean + mean / 10 + 60), "{costs:?}");
        }
    }
}
