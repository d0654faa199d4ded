//! Which nodes the store has a current result for, and the root cause for each of the others.

use std::collections::HashSet;

use rayon::prelude::*;

use super::gather::MAX_MISTAKES;
use super::{Key, Node, Plan, Redo, Request, State};
use crate::diagnostic::{Checked, Diagnostic};
use crate::store::{Receipt, Store};

/// Whole records of this many nodes are in memory at once.
const BATCH: usize = 4096;

impl Plan<'_> {
    pub(super) fn consult(&mut self, store: &Store, request: &Request<'_>) -> Checked<()> {
        let forced = self.forced_steps(request)?;
        let count = self.nodes().len();
        for start in (0..count).step_by(BATCH) {
            let batch = start..count.min(start + BATCH);
            let look_up = |at| {
                Some(self.node(at))
                    .filter(|node| node.state == State::Run)
                    .map(|node| store.look_up(node.key()))
            };
            for (at, stored) in batch.clone().zip(batch.into_par_iter().map(look_up).collect::<Vec<_>>()) {
                let Some(stored) = stored else { continue };
                let node = self.node(at);
                let inputs = || node.work.inputs().map(|key| self.node(self.index[&key]));
                let running = inputs().find(|input| input.state == State::Run);
                let rerun = node
                    .rows
                    .iter()
                    .filter_map(|&row| self.rows[row].last_status.as_ref())
                    .find(|status| request.rerun.contains(status));
                let redo = match rerun {
                    _ if forced[node.work.step] => Redo::Always,
                    Some(_) => Redo::Verdict,
                    None => Redo::No,
                };
                let own = match (&node.work.doomed, &stored) {
                    (Some(failure), _) => Some(format!("will fail: {}", failure.summary())),
                    (_, Ok(_)) if redo == Redo::Always => Some("--rebuild asks for it".into()),
                    (_, Ok(record)) if redo.refuses(record) => {
                        rerun.map(|status| format!("--rerun {status} asks for it"))
                    }
                    (_, Ok(_)) if running.is_some() => None,
                    (_, Ok(record)) => inputs()
                        .find(|input| input.stored.as_ref().is_none_or(|input| !record.consumed(input)))
                        .map(|input| format!("{} was rebuilt", input.step)),
                    (_, Err(_)) if !node.reason.is_empty() => Some(node.reason.clone()),
                    (_, Err(_)) if running.is_some() && node.last_key.is_some() => None,
                    (_, Err(_))
                        if node
                            .last_key
                            .is_some_and(|last| last != node.key() && store.record(last).is_ok()) =>
                    {
                        Some("what it needs has changed".into())
                    }
                    (_, Err(reason)) => Some(reason.clone()),
                };
                let (state, cause, reason) = match (own, running.map(|input| input.cause)) {
                    (Some(reason), _) => (State::Run, at, reason),
                    (None, Some(cause)) => (State::Run, cause, String::new()),
                    (None, None) => (State::Cached, at, String::new()),
                };
                let node = self.node_mut(at);
                (node.state, node.cause, node.reason, node.stored, node.redo) =
                    (state, cause, reason, stored.ok().map(Receipt::from), redo);
            }
        }
        Ok(())
    }

    /// By step. A kind stands for all of its steps, unless a step has just that name.
    fn forced_steps(&self, request: &Request<'_>) -> Checked<Vec<bool>> {
        let steps = &self.pipeline.steps;
        let mut forced = vec![false; steps.len()];
        for name in &request.rebuild {
            let exact = steps.iter().any(|step| step.name == *name);
            let matching: Vec<_> = (0..steps.len())
                .filter(|&at| {
                    steps[at].name == *name || (!exact && steps[at].name.split('/').next() == Some(name))
                })
                .collect();
            if matching.is_empty() {
                return Err(Diagnostic::new(format!("--rebuild: the pipeline has no step `{name}`"))
                    .choices(name, self.pipeline.step_names()));
            }
            matching.into_iter().for_each(|at| forced[at] = true);
        }
        Ok(forced)
    }

    /// Why a node is in its state, down to the root cause.
    pub fn reason(&self, node: &Node) -> String {
        let cause = self.node(node.cause);
        match node.state {
            State::Always => "always runs".into(),
            State::Cached => "up to date".into(),
            State::Run if cause.key() == node.key() => node.reason.clone(),
            State::Run => format!("follows {}: {}", cause.step, cause.reason),
        }
    }

    /// The failures that are known before anything runs, each once.
    pub fn doomed(&self) -> Vec<Diagnostic> {
        let (mut seen, doomed) =
            (HashSet::new(), self.nodes().filter_map(|node| Some((node, node.work.doomed.as_ref()?))));
        let mistakes = doomed.filter(|(node, failure)| seen.insert((node.step, &failure.message))).map(
            |(node, failure)| {
                Diagnostic::at(&self.pipeline.steps[node.work.step].span, failure.summary())
                    .note(format!("for {}", self.users(node)))
            },
        );
        mistakes.take(MAX_MISTAKES).collect()
    }

    /// Warns of each `--rerun` that no row answers to.
    pub(super) fn idle_reruns(&self, request: &Request<'_>) -> Vec<String> {
        let idle = request
            .rerun
            .iter()
            .filter(|status| self.rows.iter().all(|row| row.last_status.as_ref() != Some(status)));
        idle.map(|status| {
            format!("--rerun {status}: no selected row has that status in {}", request.output_dir.display())
        })
        .collect()
    }

    /// Warns of the first step whose rows used to share far fewer nodes. `before` has, by step, the pairs of
    /// the old key and the new for the rows that ran before.
    pub(super) fn growth(&self, before: &[Vec<(Key, Key)>]) -> Option<String> {
        let steps = &self.pipeline.steps;
        let (at, old, new) = self.pipeline.order.iter().find_map(|&at| {
            let (old, new): (HashSet<_>, HashSet<_>) = before[at].iter().copied().unzip();
            (new.len() >= (2 * old.len()).max(old.len() + 2)).then_some((at, old.len(), new.len()))
        })?;
        let count = |step: usize| self.nodes().filter(|node| node.work.step == step).count();
        let read = steps[at]
            .params
            .values
            .iter()
            .flat_map(|param| param.template.expressions())
            .filter(|expr| expr.reads_row);
        let read: Vec<_> = read
            .flat_map(|expr| &expr.reads)
            .filter(|path| !path.starts_with("vars."))
            .map(String::as_str)
            .collect();
        let why = match steps[at].inputs().find(|&input| count(input) >= new) {
            Some(input) => format!(": it needs {}, which has {} nodes", steps[input].name, count(input)),
            None if read.is_empty() => String::new(),
            None => format!(": it reads {}", read.join(", ")),
        };
        Some(format!("{} grew from {old} to {new} nodes for the same rows{why}", steps[at].name))
    }
}
