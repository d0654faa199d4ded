//! Which node runs next. It knows ids, edges and outcomes, and nothing of what nodes do.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

pub(super) struct Task<R> {
    pub needs: Vec<usize>,
    /// The lowest runs first.
    pub rank: R,
    /// It runs even if what it needs has failed.
    pub always: bool,
    pub pool: Option<usize>,
}

pub(super) struct Machine<R> {
    tasks: Vec<Task<R>>,
    consumers: Vec<Vec<usize>>,
    /// For each task, how many of its needs have not ended.
    waiting: Vec<usize>,
    blocked: Vec<bool>,
    ready: BinaryHeap<Reverse<(R, usize)>>,
    delayed: BinaryHeap<Reverse<(Instant, usize)>>,
    pools: Vec<Pool<R>>,
    left: usize,
}

struct Pool<R> {
    free: usize,
    /// The tasks whose turn came while it was full.
    queue: BinaryHeap<Reverse<(R, usize)>>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Next {
    Run(usize),
    /// Something that it needs has failed. The caller ends it as failed too.
    Blocked(usize),
}

impl<R: Ord + Copy> Machine<R> {
    /// `pools` has the size of each.
    pub fn new(tasks: Vec<Task<R>>, pools: &[usize]) -> Self {
        let mut consumers = vec![Vec::new(); tasks.len()];
        let mut ready = BinaryHeap::new();
        for (at, task) in tasks.iter().enumerate() {
            task.needs.iter().for_each(|&need| consumers[need].push(at));
            if task.needs.is_empty() {
                ready.push(Reverse((task.rank, at)));
            }
        }
        let waiting = tasks.iter().map(|task| task.needs.len()).collect();
        Self {
            consumers,
            waiting,
            blocked: vec![false; tasks.len()],
            ready,
            delayed: BinaryHeap::new(),
            pools: pools.iter().map(|&free| Pool { free, queue: BinaryHeap::new() }).collect(),
            left: tasks.len(),
            tasks,
        }
    }

    pub fn is_done(&self) -> bool {
        self.left == 0
    }

    /// The best task that may start at `now`. With `None`, delays are ignored.
    pub fn next(&mut self, now: Option<Instant>) -> Option<Next> {
        while let Some(&Reverse((due, at))) = self.delayed.peek()
            && now.is_none_or(|now| due <= now)
        {
            self.delayed.pop();
            self.ready.push(Reverse((self.tasks[at].rank, at)));
        }
        loop {
            let entry @ Reverse((_, at)) = self.ready.pop()?;
            match self.tasks[at].pool.map(|pool| &mut self.pools[pool]) {
                Some(pool) if pool.free == 0 => {
                    pool.queue.push(entry);
                    continue;
                }
                Some(pool) => pool.free -= 1,
                None => {}
            }
            return Some(if self.blocked[at] { Next::Blocked(at) } else { Next::Run(at) });
        }
    }

    fn leave_pool(&mut self, at: usize) {
        if let Some(pool) = self.tasks[at].pool.map(|pool| &mut self.pools[pool]) {
            pool.free += 1;
            self.ready.extend(pool.queue.pop());
        }
    }

    /// Takes back a task that was handed out, to offer it again at `due`.
    pub fn delay(&mut self, at: usize, due: Instant) {
        self.leave_pool(at);
        self.delayed.push(Reverse((due, at)));
    }

    pub fn end(&mut self, at: usize, succeeded: bool) {
        self.leave_pool(at);
        self.left -= 1;
        for &consumer in &self.consumers[at] {
            self.blocked[consumer] |= !succeeded && !self.tasks[consumer].always;
            self.waiting[consumer] -= 1;
            if self.waiting[consumer] == 0 {
                self.ready.push(Reverse((self.tasks[consumer].rank, consumer)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn each_task_ends_once_after_its_needs_within_its_pool_and_only_failures_block(
            shapes in prop::collection::vec((any::<u32>(), any::<u8>(), prop::bool::weighted(0.2), prop::bool::weighted(0.2)), 1..24),
            width in 1usize..6,
        ) {
            let needs = |at: usize| (0..at).filter(|need| (shapes[at].0 >> need) & 3 == 0).collect::<Vec<_>>();
            let pool = |at: usize| Some(usize::from(shapes[at].1 % 3)).filter(|pool| *pool < 2);
            let tasks = (0..shapes.len()).map(|at| Task { needs: needs(at), rank: (shapes[at].1, 0), always: shapes[at].2, pool: pool(at) });
            let mut machine = Machine::new(tasks.collect(), &[1, 2]);
            let mut ended: Vec<Option<bool>> = vec![None; shapes.len()];
            let mut running = Vec::new();
            while !machine.is_done() {
                while running.len() < width && let Some(next) = machine.next(None) {
                    let (Next::Run(at) | Next::Blocked(at)) = next;
                    prop_assert!(needs(at).iter().all(|&need| ended[need].is_some()));
                    let blocked = !shapes[at].2 && needs(at).iter().any(|&need| ended[need] == Some(false));
                    prop_assert_eq!(next == Next::Blocked(at), blocked);
                    running.push((at, !blocked && !shapes[at].3));
                }
                prop_assert!((0..2).all(|which| running.iter().filter(|(at, _)| pool(*at) == Some(which)).count() <= which + 1));
                prop_assert!(!running.is_empty(), "stuck");
                let (at, succeeded) = running.swap_remove(0);
                prop_assert!(ended[at].replace(succeeded).is_none());
                machine.end(at, succeeded);
            }
            prop_assert!(ended.iter().all(Option::is_some));
        }
    }
}
