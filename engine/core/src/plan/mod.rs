//! Rows to graph. Planning runs no step and writes nothing.

mod claims;
mod expand;
mod key;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use petgraph::Direction;
use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::{Host, Registry};
use rayon::prelude::*;

use self::claims::Claims;
use self::expand::Expander;
pub(crate) use self::expand::{Recipe, Work};
pub use self::key::Key;
use crate::dataset::Dataset;
use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::Pipeline;
use crate::store::{Record, Store};

const MAX_MISTAKES: usize = 10;

pub struct Plan<'a> {
    pub pipeline: &'a Pipeline,
    /// Each node comes after those that it needs. An edge leads from an input to its consumer.
    pub(crate) graph: DiGraph<Node, ()>,
    pub(crate) index: HashMap<Key, usize>,
    pub(crate) rows: Vec<PlannedRow>,
    pub(crate) claims: Vec<(PathBuf, Key, Vec<String>)>,
}

pub(crate) struct PlannedRow {
    pub id: String,
    group: Option<String>,
    /// Each step that is turned on, and its node.
    pub nodes: Vec<(usize, usize)>,
}

pub struct Node {
    /// The step's name in the pipeline.
    pub step: String,
    pub state: State,
    pub reason: String,
    pub(crate) work: Work,
    /// Indices into the plan's rows.
    pub(crate) rows: Vec<usize>,
    /// The stored result, if it is current.
    pub(crate) record: Option<Arc<Record>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Cached,
    Run,
    Always,
}

impl Node {
    pub fn key(&self) -> Key {
        self.work.recipe.key
    }

    /// The nodes whose trees or outputs it consumes.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = Key> {
        self.work.needs.iter().copied().chain(self.work.recipe.references.iter().map(|(_, key, _)| *key))
    }
}

impl<'a> Plan<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        mut dataset: Dataset,
        store: &Store,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Vec<Diagnostic>> {
        let expander = Expander { pipeline, registry, host };
        let ledger = store.ledger().map_err(|failure| vec![failure.into()])?;
        let mut works = expand_all(&expander, &dataset)?;
        let renames = Claims::new(pipeline, &dataset, &works, &ledger).renames();
        if !renames.is_empty() {
            for (row, column, value) in renames {
                dataset.rows[row].columns.insert(column, value.into());
            }
            works = expand_all(&expander, &dataset)?;
        }
        let claims = Claims::new(pipeline, &dataset, &works, &ledger);
        claims.check().map_err(|mistake| vec![mistake])?;

        let mut plan = Self {
            pipeline,
            graph: DiGraph::new(),
            index: HashMap::new(),
            rows: Vec::new(),
            claims: claims.entries(),
        };
        for (row, works) in dataset.rows.into_iter().zip(works).filter(|(row, _)| row.selected) {
            let group = pipeline.dataset.group.as_ref().and_then(|column| row.columns.get(column)?.as_str());
            plan.add_row(row.id, group.map(str::to_owned), works);
        }
        plan.consult(store);
        Ok(plan)
    }

    pub fn row_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.rows.iter().map(|row| row.id.as_str())
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.graph.raw_nodes().iter().map(|node| &node.weight)
    }

    pub fn node(&self, at: usize) -> &Node {
        &self.graph[NodeIndex::new(at)]
    }

    /// The nodes that must end before this one starts.
    pub fn needs(&self, at: usize) -> Vec<usize> {
        let needs = self.graph.neighbors_directed(NodeIndex::new(at), Direction::Incoming);
        let mut needs: Vec<_> = needs.map(NodeIndex::index).collect();
        needs.sort_unstable();
        needs
    }

    /// The id of the first row that uses a node, and how many do.
    pub fn users(&self, node: &Node) -> (&str, usize) {
        (&self.rows[node.rows[0]].id, node.rows.len())
    }

    /// Whether some node will start a sandbox.
    pub fn needs_backend(&self) -> bool {
        self.nodes().any(|node| {
            node.state != State::Cached && self.pipeline.steps[node.work.step].description.sandboxed
        })
    }

    /// The node that hands on a row's environment: the last that builds.
    pub(crate) fn environment_of(&self, row: usize) -> Option<usize> {
        let mut nodes = self.rows[row].nodes.iter().rev();
        nodes.find(|(step, _)| self.pipeline.steps[*step].description.builds).map(|(_, node)| *node)
    }

    /// The groups of the rows that use a node, and for how many rows it hands on the environment.
    pub(crate) fn served_by(&self, at: usize) -> (Vec<String>, usize) {
        let rows = &self.node(at).rows;
        let groups: BTreeSet<_> = rows.iter().filter_map(|&row| self.rows[row].group.as_ref()).collect();
        (
            groups.into_iter().cloned().collect(),
            rows.iter().filter(|&&row| self.environment_of(row) == Some(at)).count(),
        )
    }

    fn add_row(&mut self, id: String, group: Option<String>, works: Vec<Work>) {
        let row = self.rows.len();
        let mut nodes = Vec::<(usize, usize)>::new();
        for work in works {
            let (step, timeout) = (work.step, work.timeout);
            let at = self.index.get(&work.recipe.key).copied().unwrap_or_else(|| self.add_node(work, &nodes));
            let node = &mut self.graph[NodeIndex::new(at)];
            node.work.timeout = node.work.timeout.max(timeout);
            if node.rows.last() != Some(&row) {
                node.rows.push(row);
            }
            nodes.push((step, at));
        }
        self.rows.push(PlannedRow { id, group, nodes });
    }

    fn add_node(&mut self, work: Work, earlier: &[(usize, usize)]) -> usize {
        let step = &self.pipeline.steps[work.step];
        let (state, reason) = if step.always { (State::Always, "always runs") } else { (State::Run, "") };
        let node = Node {
            step: step.name.clone(),
            state,
            reason: reason.into(),
            work,
            rows: Vec::new(),
            record: None,
        };
        let inputs: Vec<usize> = match state {
            State::Always => earlier.iter().map(|(_, node)| *node).collect(),
            _ => node.inputs().map(|key| self.index[&key]).collect(),
        };
        let key = node.key();
        let at = self.graph.add_node(node);
        for input in inputs {
            if !self.graph.contains_edge(NodeIndex::new(input), at) {
                self.graph.add_edge(NodeIndex::new(input), at, ());
            }
        }
        self.index.insert(key, at.index());
        at.index()
    }

    /// Finds the nodes whose stored result is current, and the reason for each other one.
    fn consult(&mut self, store: &Store) {
        let nodes = self.graph.raw_nodes().par_iter().map(|node| &node.weight);
        let stored: Vec<_> =
            nodes.map(|node| (node.state == State::Run).then(|| store.look_up(node.key()))).collect();
        for (at, stored) in stored.into_iter().enumerate() {
            let Some(stored) = stored else { continue };
            let node = self.node(at);
            let verdict = match &node.work.doomed {
                Some(failure) => Err(format!("will fail: {}", failure.summary())),
                None => stored.and_then(|record| self.is_current(node, &record).map(|()| record)),
            };
            let node = &mut self.graph[NodeIndex::new(at)];
            match verdict {
                Ok(record) => {
                    (node.state, node.reason, node.record) =
                        (State::Cached, "up to date".into(), Some(Arc::new(record)))
                }
                Err(reason) => node.reason = reason,
            }
        }
    }

    fn is_current(&self, node: &Node, record: &Record) -> Result<(), String> {
        for input in node.inputs().map(|key| self.node(self.index[&key])) {
            match &input.record {
                None => return Err(format!("{} runs again", input.step)),
                Some(result) if !record.consumed(result) => {
                    return Err(format!("{} was rebuilt", input.step));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }
}

/// The work of each row, in the dataset's order. A mistake is reported once, however many rows show it.
fn expand_all(expander: &Expander<'_>, dataset: &Dataset) -> Result<Vec<Vec<Work>>, Vec<Diagnostic>> {
    let claiming = claims::claiming_steps(expander.pipeline);
    let rows = dataset.rows.par_iter().map(|row| match row.selected {
        true => expander.row(&row.id, &row.columns, &expander.pipeline.order),
        false if claiming.is_empty() => Ok(Vec::new()),
        false => Ok(expander.row(&row.id, &row.columns, &claiming).unwrap_or_default()),
    });
    let mut works = Vec::new();
    let mut mistakes = BTreeMap::new();
    for (at, outcome) in rows.collect::<Vec<Checked<_>>>().into_iter().enumerate() {
        match outcome {
            Ok(row) => works.push(row),
            Err(mistake) => mistakes.entry(mistake.identity()).or_insert((at, mistake, 0)).2 += 1,
        }
    }
    if mistakes.is_empty() {
        return Ok(works);
    }
    let mut mistakes: Vec<_> = mistakes.into_values().collect();
    mistakes.sort_by_key(|(at, ..)| *at);
    let unlisted = mistakes.len().saturating_sub(MAX_MISTAKES);
    let listed = mistakes.into_iter().take(MAX_MISTAKES).map(|(at, mistake, rows)| {
        let mistake = dataset.blame(&dataset.rows[at], mistake);
        if rows > 1 { mistake.note(format!("{rows} rows have this mistake")) } else { mistake }
    });
    Err(listed
        .chain((unlisted > 0).then(|| Diagnostic::new(format!("and {unlisted} more mistakes"))))
        .collect())
}
