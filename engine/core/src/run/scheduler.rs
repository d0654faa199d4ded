//! Decides which node of a DAG runs next. It knows indices, edges and outcomes, and nothing of what nodes do.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use typed_index_collections::{TiVec, ti_vec};

use crate::ids::NodeId;

/// What the scheduler needs to know about one node. `P` is the type of its priority.
pub(super) struct NodeSpec<P> {
    /// The nodes that must end before this one starts.
    pub needs: Vec<NodeId>,
    /// The lowest value runs first.
    pub priority: P,
    /// Whether the node runs even if a node that it needs has failed.
    pub always: bool,
    /// If the node's concurrency is limited, the index of the [`Pool`] in which the node takes a slot while it runs.
    pub pool: Option<usize>,
}

/// A priority queue of nodes, each with a sort key `K`. The node with the lowest key comes out first.
type NodeQueue<K> = BinaryHeap<Reverse<(K, NodeId)>>;

pub(super) struct Scheduler<P> {
    specs: TiVec<NodeId, NodeSpec<P>>,
    /// For each node, the nodes that need it.
    dependents: TiVec<NodeId, Vec<NodeId>>,
    /// For each node, how many of the nodes that it needs have not ended.
    unfinished_dependencies: TiVec<NodeId, usize>,
    /// For each node, whether a failure keeps it from running.
    blocked: TiVec<NodeId, bool>,
    ready: NodeQueue<P>,
    /// The nodes that were passed to [`Scheduler::delay`], ordered by the time at which they are offered again.
    delayed: NodeQueue<Instant>,
    pools: Vec<Pool<P>>,
    unfinished_count: usize,
}

/// Limits how many nodes of one group run concurrently.
struct Pool<P> {
    free_slots: usize,
    /// The nodes whose turn came while the pool was full.
    waiting: NodeQueue<P>,
}

/// What the caller of [`Scheduler::next`] must do with a node.
#[derive(Debug, PartialEq)]
pub(super) enum Next {
    Run(NodeId),
    /// A dependency of the node has failed. The caller must pass the node to [`Scheduler::end`] as failed too.
    Blocked(NodeId),
}

impl<P: Ord + Copy> Scheduler<P> {
    pub fn new(specs: TiVec<NodeId, NodeSpec<P>>, pool_sizes: &[usize]) -> Self {
        let mut dependents = ti_vec![Vec::new(); specs.len()];
        let mut ready = BinaryHeap::new();
        for (node, spec) in specs.iter_enumerated() {
            for &need in &spec.needs {
                dependents[need].push(node);
            }
            if spec.needs.is_empty() {
                ready.push(Reverse((spec.priority, node)));
            }
        }
        Self {
            dependents,
            unfinished_dependencies: specs.iter().map(|spec| spec.needs.len()).collect(),
            blocked: ti_vec![false; specs.len()],
            ready,
            delayed: BinaryHeap::new(),
            pools: pool_sizes
                .iter()
                .map(|&size| Pool { free_slots: size, waiting: BinaryHeap::new() })
                .collect(),
            unfinished_count: specs.len(),
            specs,
        }
    }

    pub fn is_done(&self) -> bool {
        self.unfinished_count == 0
    }

    /// Hands out the most urgent node that may start at `now`. If `now` is `None`, every delayed node counts as due.
    /// The caller must later pass the node to [`Scheduler::end`] or [`Scheduler::delay`].
    pub fn next(&mut self, now: Option<Instant>) -> Option<Next> {
        while let Some(&Reverse((due, node))) = self.delayed.peek()
            && now.is_none_or(|now| due <= now)
        {
            self.delayed.pop();
            self.ready.push(Reverse((self.specs[node].priority, node)));
        }
        loop {
            let Reverse((priority, node)) = self.ready.pop()?;
            if let Some(pool) = self.specs[node].pool.map(|pool| &mut self.pools[pool]) {
                if pool.free_slots == 0 {
                    pool.waiting.push(Reverse((priority, node)));
                    continue;
                }
                pool.free_slots -= 1;
            }
            return Some(if self.blocked[node] { Next::Blocked(node) } else { Next::Run(node) });
        }
    }

    /// Takes back a node that was handed out, to offer it again at `due`.
    pub fn delay(&mut self, node: NodeId, due: Instant) {
        self.release_pool_slot(node);
        self.delayed.push(Reverse((due, node)));
    }

    /// Marks a node as ended, which may make the nodes that need it ready.
    pub fn end(&mut self, node: NodeId, succeeded: bool) {
        self.release_pool_slot(node);
        self.unfinished_count -= 1;
        for &dependent in &self.dependents[node] {
            self.blocked[dependent] |= !succeeded && !self.specs[dependent].always;
            self.unfinished_dependencies[dependent] -= 1;
            if self.unfinished_dependencies[dependent] == 0 {
                self.ready.push(Reverse((self.specs[dependent].priority, dependent)));
            }
        }
    }

    fn release_pool_slot(&mut self, node: NodeId) {
        if let Some(pool) = self.specs[node].pool.map(|pool| &mut self.pools[pool]) {
            pool.free_slots += 1;
            self.ready.extend(pool.waiting.pop());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const POOL_SIZES: [usize; 2] = [1, 2];

    #[derive(Debug)]
    struct RandomNode {
        /// Random bits that choose the node's inputs. The node needs the earlier node `n` if bits `n` and `n + 1` are
        /// both zero, which has a chance of one in four.
        edge_bits: u32,
        priority: u8,
        pool: Option<usize>,
        always: bool,
        fails: bool,
    }

    prop_compose! {
        fn random_node()(
            edge_bits in any::<u32>(),
            priority in any::<u8>(),
            pool in prop::option::weighted(0.7, 0..POOL_SIZES.len()),
            always in prop::bool::weighted(0.2),
            fails in prop::bool::weighted(0.2),
        ) -> RandomNode {
            RandomNode { edge_bits, priority, pool, always, fails }
        }
    }

    /// Runs `nodes` to the end with up to `jobs` at a time, and asserts the scheduler's rules at each step.
    fn simulate(nodes: &[RandomNode], jobs: usize) {
        let needs = |node: usize| (0..node).filter(move |need| (nodes[node].edge_bits >> need) & 3 == 0);
        let specs = nodes.iter().enumerate().map(|(node, &RandomNode { priority, always, pool, .. })| {
            NodeSpec { needs: needs(node).map(NodeId::from).collect(), priority, always, pool }
        });
        let mut scheduler = Scheduler::new(specs.collect(), &POOL_SIZES);
        let mut success_by_node: Vec<Option<bool>> = vec![None; nodes.len()];
        let mut running = Vec::new();
        while !scheduler.is_done() {
            while running.len() < jobs
                && let Some(next) = scheduler.next(None)
            {
                let (Next::Run(id) | Next::Blocked(id)) = next;
                let node = usize::from(id);
                assert!(needs(node).all(|need| success_by_node[need].is_some()));
                let is_blocked =
                    !nodes[node].always && needs(node).any(|need| success_by_node[need] == Some(false));
                assert_eq!(next == Next::Blocked(id), is_blocked);
                running.push((node, !is_blocked && !nodes[node].fails));
            }
            for (pool, size) in POOL_SIZES.into_iter().enumerate() {
                assert!(running.iter().filter(|(node, _)| nodes[*node].pool == Some(pool)).count() <= size);
            }
            assert!(!running.is_empty(), "the scheduler is stuck");
            let (node, succeeded) = running.swap_remove(0);
            assert!(success_by_node[node].replace(succeeded).is_none(), "a node was handed out twice");
            scheduler.end(node.into(), succeeded);
        }
        assert!(success_by_node.iter().all(Option::is_some));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn random_graphs_respect_dependencies_pool_sizes_and_failures(
            nodes in prop::collection::vec(random_node(), 1..24),
            jobs in 1usize..6,
        ) {
            simulate(&nodes, jobs);
        }
    }
}
