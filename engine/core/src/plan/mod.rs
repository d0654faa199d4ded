//! Rows to graph. Planning runs no step and writes nothing.

mod change;
mod claims;
mod consult;
mod expand;
mod explain;
mod gather;
mod overwrites;
mod shard;
mod shelf;
mod unmatched;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use petgraph::Direction;
use petgraph::graph::{DiGraph, NodeIndex};
use prebake_api::{AnyStep, Host, Registry};
use regex::Regex;
use serde_json::{Map, Value};

use self::claims::Claims;
use self::expand::Expander;
pub(crate) use self::expand::Work;
use self::gather::{Gathered, GatheredRow, Gatherer};
use self::shelf::{Shelf, Shelved};
use crate::dataset::{Dataset, DatasetName};
use crate::diagnostic::Diagnostic;
use crate::dsl::{BackendChoice, Pipeline};
use crate::key::Key;
use crate::recipe::Recipe;
use crate::store::{Receipt, Record, Store};

/// Which rows to plan, and which finished work to do again.
pub struct Request<'a> {
    /// Searched for in the id.
    pub filter: Option<Regex>,
    /// Applies after the filter. A negative bound counts from the end.
    pub slice: (Option<i64>, Option<i64>),
    /// Applies after the slice. Ids that the dataset lacks do no harm.
    pub only: Option<&'a HashSet<String>>,
    /// Applies last: the index of one shard, from 0, and how many there are.
    pub shard: Option<(usize, usize)>,
    /// Names of steps.
    pub rebuild: Vec<String>,
    /// Statuses. The steps that gave them run again.
    pub rerun: Vec<String>,
    /// It tells what each row ran last time.
    pub output_dir: &'a Path,
    /// Without this the plan keeps no parameters, and can only be looked at.
    pub to_run: bool,
}

pub struct Plan<'a> {
    pub pipeline: &'a Pipeline,
    pub dataset: DatasetName,
    pub warnings: Vec<String>,
    /// The ids that only [`Request::only`] or [`Request::shard`] kept out.
    pub passed_over: Vec<String>,
    /// Each node comes after those that it needs. An edge leads from an input to its consumer.
    graph: DiGraph<Node<'a>, ()>,
    shelf: Shelf,
    pub(crate) index: HashMap<Key, usize>,
    pub(crate) rows: Vec<PlannedRow>,
    pub(crate) claims: Vec<(PathBuf, Key, Vec<String>)>,
}

pub(crate) struct PlannedRow {
    pub id: String,
    pub group: Option<String>,
    /// The columns that it was given, by the dataset's own names.
    pub changes: Map<String, Value>,
    /// The hash of its other columns.
    pub digest: Key,
    last_status: Option<String>,
    /// Its last run had these same nodes, and each has its result.
    is_settled: bool,
    /// Each step that is turned on, and its node.
    pub nodes: Vec<(usize, usize)>,
}

pub struct Node<'a> {
    /// The step's name in the pipeline.
    pub step: &'a str,
    pub state: State,
    /// The node whose reason makes this one run, which may be itself.
    pub cause: usize,
    /// Its own reason to run.
    reason: String,
    /// What its first row ran for this step last time.
    last_key: Option<Key>,
    params: Shelved,
    pub(crate) work: Work,
    /// Indices into the plan's rows.
    pub(crate) rows: Vec<usize>,
    /// The stored result, which is out of date unless the node is cached.
    pub(crate) stored: Option<Receipt>,
    pub(crate) redo: Redo,
}

/// Whether the user wants a node done again.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Redo {
    No,
    /// If it gave a status.
    Verdict,
    Always,
}

impl Redo {
    pub fn refuses(self, record: &Record) -> bool {
        self == Self::Always || (self == Self::Verdict && record.outputs.contains_key("status"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Cached,
    Run,
    Always,
}

impl Node<'_> {
    pub fn key(&self) -> Key {
        self.work.key
    }

    /// Indices into the plan's rows.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }
}

impl<'a> Plan<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        dataset: &Dataset,
        request: &Request<'_>,
        store: &Store,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Vec<Diagnostic>> {
        let ledger = store.ledger().map_err(|failure| vec![failure.into()])?;
        let mut gatherer = Gatherer::new(
            Expander { pipeline, registry, host },
            request,
            store,
            claims::claiming_steps(pipeline),
        );
        gatherer.gather(dataset)?;
        let renames = Claims::new(pipeline, &gatherer, &ledger).renames();
        if !renames.is_empty() {
            gatherer.rename(dataset, &renames)?;
        }
        let claims = Claims::new(pipeline, &gatherer, &ledger);
        let claims = claims.check().map(|()| claims.entries()).map_err(|mistake| vec![mistake])?;

        let Gatherer { rows, works, shelf, warning, passed_over, matched_values, .. } = gatherer;
        let (graph, index) = (DiGraph::with_capacity(works.len(), 0), HashMap::with_capacity(works.len()));
        let mut plan = Self {
            pipeline,
            dataset: dataset.name.clone(),
            warnings: warning.into_iter().chain(matched_values.warnings()).collect(),
            passed_over,
            graph,
            shelf,
            index,
            rows: Vec::new(),
            claims,
        };
        let mut works: Vec<_> = works.into_iter().map(Ok).collect();
        let mut before = vec![Vec::new(); pipeline.steps.len()];
        rows.into_iter()
            .filter(|row| row.selected)
            .for_each(|row| plan.add_row(row, &mut works, &mut before));
        drop(works);
        if request.to_run && store.exists() {
            plan.lease(store).map_err(|failure| vec![failure.into()])?;
        }
        plan.consult(store, request).map_err(|mistake| vec![mistake])?;
        plan.warnings.extend(plan.growth(&before).into_iter().chain(plan.idle_reruns(request)));
        Ok(plan)
    }

    pub(crate) fn lease(&self, store: &Store) -> prebake_api::Result<()> {
        store.lease(self.nodes().filter(|node| node.state != State::Always).map(Node::key))
    }

    /// The ids of up to `count` shards. With `skip_settled`, rows whose output is up to date are in none.
    pub fn shards(&self, count: usize, skip_settled: bool) -> Vec<Vec<&str>> {
        let is_done = |row: &PlannedRow| {
            let mut nodes = row.nodes.iter().map(|(_, at)| self.node(*at));
            row.is_settled
                && nodes.all(|node| {
                    node.redo == Redo::No && node.work.export.as_ref().is_none_or(|path| path.exists())
                })
        };
        let rows: Vec<_> = self.rows.iter().filter(|row| !(skip_settled && is_done(row))).collect();
        let nodes = rows.iter().map(|row| row.nodes.iter().map(|(_, at)| *at).collect());
        let costs: Vec<_> = self.nodes().map(|node| node.work.cost.into()).collect();
        let shards =
            shard::split(nodes.collect(), &costs, count).into_iter().filter(|shard| !shard.is_empty());
        shards.map(|shard| shard.into_iter().map(|at| rows[at].id.as_str()).collect()).collect()
    }

    /// The kinds of the pipeline's steps.
    pub fn kinds<'r>(&self, registry: &'r Registry) -> Vec<&'r dyn AnyStep> {
        let kinds: BTreeSet<_> = self.pipeline.steps.iter().map(|step| step.description.name).collect();
        kinds.into_iter().filter_map(|kind| registry.step(kind)).collect()
    }

    pub fn row_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.rows.iter().map(|row| row.id.as_str())
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node<'a>> {
        self.graph.raw_nodes().iter().map(|node| &node.weight)
    }

    pub fn node(&self, at: usize) -> &Node<'a> {
        &self.graph[NodeIndex::new(at)]
    }

    fn node_mut(&mut self, at: usize) -> &mut Node<'a> {
        &mut self.graph[NodeIndex::new(at)]
    }

    /// The nodes that must end before this one starts.
    pub fn needs(&self, at: usize) -> Vec<usize> {
        let mut needs: Vec<_> = self
            .graph
            .neighbors_directed(NodeIndex::new(at), Direction::Incoming)
            .map(NodeIndex::index)
            .collect();
        needs.sort_unstable();
        needs
    }

    /// The rows that use a node, in a few words.
    pub fn users(&self, node: &Node<'_>) -> String {
        let first = &self.rows[node.rows[0]].id;
        if node.rows.len() == 1 { first.clone() } else { format!("{first} and {} more", node.rows.len() - 1) }
    }

    /// The kinds of step that will run.
    pub fn kinds_to_run(&self) -> BTreeSet<&'static str> {
        self.nodes()
            .filter(|node| node.state != State::Cached)
            .map(|node| self.pipeline.steps[node.work.step].description.name)
            .collect()
    }

    /// The host's programs that steps declare, each with how many rows need it.
    pub fn host_needs(&self) -> BTreeMap<&str, usize> {
        let mut rows = BTreeMap::<&str, BTreeSet<usize>>::new();
        for node in self.nodes() {
            node.work.programs.iter().for_each(|program| rows.entry(program).or_default().extend(&node.rows));
        }
        rows.into_iter().map(|(program, rows)| (program, rows.len())).collect()
    }

    /// The names and parameters of a row's steps of one kind. It takes [`Request::to_run`].
    pub fn params(
        &self,
        row: usize,
        kind: &str,
        store: &Store,
    ) -> prebake_api::Result<Vec<(&str, Map<String, Value>)>> {
        self.nodes_of_kind(row, kind).map(|(name, node)| Ok((name, self.params_of(node, store)?))).collect()
    }

    /// The parameters of the step that validates a row, if one is turned on. It takes [`Request::to_run`].
    pub fn validation_params(
        &self,
        row: usize,
        store: &Store,
    ) -> prebake_api::Result<Option<Map<String, Value>>> {
        let Some((step, Some(node))) = self.deciding_step(row) else { return Ok(None) };
        let validates = self.pipeline.steps[step].description.validates;
        validates.then(|| self.params_of(self.node(node), store)).transpose()
    }

    /// Outputs of other steps are filled in as far as the store has them.
    fn params_of(&self, node: &Node<'a>, store: &Store) -> prebake_api::Result<Map<String, Value>> {
        let recipe = self.recipe(node)?;
        let outputs =
            recipe.references.iter().filter_map(|(_, key, _)| Some((*key, store.record(*key).ok()?.outputs)));
        Ok(recipe.resolved(&outputs.collect()).params)
    }

    /// Why a row's step of this kind is bound to fail, if that is known before it runs.
    pub fn doom(&self, row: usize, kind: &str) -> Option<&prebake_api::Failure> {
        self.nodes_of_kind(row, kind).find_map(|(_, node)| node.work.doomed.as_ref())
    }

    /// Each with the name of the row's step.
    fn nodes_of_kind<'s>(&'s self, row: usize, kind: &str) -> impl Iterator<Item = (&'s str, &'s Node<'a>)> {
        let nodes =
            self.rows[row].nodes.iter().map(|(step, at)| (&self.pipeline.steps[*step], self.node(*at)));
        nodes
            .filter(move |(step, _)| step.description.name == kind)
            .map(|(step, node)| (step.name.as_str(), node))
    }

    /// Those on which some node will start a sandbox.
    pub fn backends(&self) -> Vec<&BackendChoice> {
        let mut backends = Vec::new();
        for step in self.nodes().filter(|node| node.state != State::Cached).map(|node| node.work.step) {
            let backend = self.pipeline.backend_at(step);
            if self.pipeline.steps[step].description.sandboxed && !backends.contains(&backend) {
                backends.push(backend);
            }
        }
        backends
    }

    pub(crate) fn recipe(&self, node: &Node<'_>) -> prebake_api::Result<Recipe> {
        let Work { key, step, references, .. } = &node.work;
        let kind = self.pipeline.steps[*step].description.name.to_owned();
        Ok(Recipe { key: *key, kind, params: self.shelf.get(&node.params)?, references: references.clone() })
    }

    /// The step that decides a row's environment, and its node unless it is turned off.
    pub(crate) fn deciding_step(&self, row: usize) -> Option<(usize, Option<usize>)> {
        let deciding = &self.pipeline.deciding;
        let step = deciding.iter().find(|&&step| self.node_of(row, step).is_some()).or(deciding.first())?;
        Some((*step, self.node_of(row, *step)))
    }

    fn node_of(&self, row: usize, step: usize) -> Option<usize> {
        self.rows[row].nodes.iter().find(|(own, _)| *own == step).map(|(_, node)| *node)
    }

    /// The nodes whose trees make up a row's environment.
    pub(crate) fn environment_of(&self, row: usize) -> BTreeSet<usize> {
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
            // A step that is turned off, or that keeps no changes, hands on what it received.
            match self.node_of(row, step) {
                Some(node) if steps[step].builds => _ = nodes.insert(node),
                _ => pending.extend(&steps[step].needs),
            }
        }
        nodes
    }

    /// The groups of the rows that use a node, and for how many rows it hands on the environment.
    pub(crate) fn served_by(&self, at: usize) -> (Vec<String>, usize) {
        let rows = &self.node(at).rows;
        let groups: BTreeSet<_> = rows.iter().filter_map(|&row| self.rows[row].group.as_ref()).collect();
        (
            groups.into_iter().cloned().collect(),
            rows.iter().filter(|&&row| self.environment_of(row).last() == Some(&at)).count(),
        )
    }

    /// A work that has become a node leaves the node's index in its place.
    fn add_row(
        &mut self,
        row: GatheredRow,
        works: &mut [Result<Gathered, usize>],
        before: &mut [Vec<(Key, Key)>],
    ) {
        let (index, mut nodes) = (self.rows.len(), Vec::<(usize, usize)>::new());
        for (step, work) in row.works.into_iter().flatten() {
            let last_key = row.last.as_ref().and_then(|last| last.keys[step]);
            let at = std::mem::replace(&mut works[work], Err(0))
                .map_or_else(|at| at, |gathered| self.add_node(gathered, last_key, &nodes));
            works[work] = Err(at);
            let node = self.node_mut(at);
            if node.rows.last() != Some(&index) {
                node.rows.push(index);
            }
            before[step].extend(last_key.map(|last| (last, node.key())));
            nodes.push((step, at));
        }
        let is_settled = row.last.as_ref().is_some_and(|last| {
            let keys = nodes.iter().map(|(_, at)| self.node(*at).key());
            last.is_complete && keys.collect::<BTreeSet<_>>() == last.keys.iter().flatten().copied().collect()
        });
        self.rows.push(PlannedRow {
            is_settled,
            id: row.id,
            group: row.group,
            changes: row.changes,
            digest: row.digest,
            last_status: row.last.map(|last| last.status),
            nodes,
        });
    }

    fn add_node(
        &mut self,
        Gathered { work, params, change }: Gathered,
        last_key: Option<Key>,
        earlier: &[(usize, usize)],
    ) -> usize {
        let (step, at) = (&self.pipeline.steps[work.step], self.graph.node_count());
        let inputs: BTreeSet<usize> = match step.always {
            true => earlier.iter().map(|(_, node)| *node).collect(),
            false => work.inputs().map(|key| self.index[&key]).collect(),
        };
        self.index.insert(work.key, at);
        let (state, reason) =
            (if step.always { State::Always } else { State::Run }, change.unwrap_or_default());
        let node = self.graph.add_node(Node {
            step: &step.name,
            state,
            cause: at,
            reason,
            last_key,
            params,
            work,
            rows: Vec::new(),
            stored: None,
            redo: Redo::No,
        });
        inputs.into_iter().for_each(|input| _ = self.graph.add_edge(NodeIndex::new(input), node, ()));
        at
    }
}
