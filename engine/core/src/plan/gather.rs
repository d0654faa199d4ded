//! Reads the dataset once, and keeps of each row only which work it needs. One thread reads while the others
//! expand, and equal work is merged in the dataset's order.

use std::collections::{BTreeMap, HashMap};
use std::sync::mpsc;

use prebake_api::{Failure, FailureKind, Row};
use rayon::prelude::*;
use serde_json::{Map, Value};

use super::expand::{Expander, Work};
use super::shelf::{Shelf, Shelved};
use super::unmatched::MatchedValues;
use super::{Key, Request};
use crate::dataset::{Dataset, size_of_row};
use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::DataRow;
use crate::output::RowFile;
use crate::recipe::{Ingredients, Params};
use crate::store::Store;

const BATCH: usize = 64;
/// A batch of large rows ends early, at this size.
const BATCH_BYTES: usize = 16 << 20;
pub(super) const MAX_MISTAKES: usize = 20;

pub(super) struct Gathered {
    pub work: Work,
    pub params: Shelved,
    /// How it differs from what its first row ran last time, apart from what it needs.
    pub change: Option<String>,
}

pub(super) struct GatheredRow {
    pub id: String,
    pub place: String,
    pub group: Option<String>,
    pub changes: Map<String, Value>,
    pub digest: Key,
    pub selected: bool,
    /// The `tell_apart_by` columns in which it has no value of its own, by step.
    pub unnamed: Vec<usize>,
    /// Each step that is turned on, and an index into the works.
    pub works: Checked<Vec<(usize, usize)>>,
    pub last: Option<LastRun>,
}

/// What the output folder remembers of a row.
pub(super) struct LastRun {
    pub status: String,
    /// Each of its steps has a result, and the row has not been edited since.
    pub is_complete: bool,
    /// By step.
    pub keys: Vec<Option<Key>>,
}

pub(super) struct Gatherer<'a> {
    expander: Expander<'a>,
    request: &'a Request<'a>,
    store: &'a Store,
    /// The steps to expand for a row that is not selected.
    claiming: Vec<usize>,
    pub rows: Vec<GatheredRow>,
    pub works: Vec<Gathered>,
    pub shelf: Shelf,
    pub warning: Option<String>,
    pub passed_over: Vec<String>,
    pub matched_values: MatchedValues<'a>,
    index: HashMap<Key, usize>,
    /// By id: its place, and its index among `rows` unless `where` keeps it out.
    seen: HashMap<String, (String, Option<usize>)>,
    /// How many rows have passed the filter.
    filtered: usize,
}

/// Values that rows are given, by id.
pub(super) type Renames = HashMap<String, Vec<(String, String)>>;

/// A row of the batch in hand, and its index among the rows.
struct Pending {
    at: usize,
    row: DataRow,
    sound: Checked<()>,
}

impl<'a> Gatherer<'a> {
    pub fn new(
        expander: Expander<'a>,
        request: &'a Request<'a>,
        store: &'a Store,
        claiming: Vec<usize>,
    ) -> Self {
        let shelf = Shelf::new(store.path().to_owned());
        let (index, seen) = Default::default();
        Self {
            matched_values: MatchedValues::new(expander.pipeline),
            expander,
            request,
            store,
            claiming,
            rows: Vec::new(),
            works: Vec::new(),
            shelf,
            warning: None,
            passed_over: Vec::new(),
            index,
            seen,
            filtered: 0,
        }
    }

    pub fn gather(&mut self, dataset: &Dataset) -> Result<(), Vec<Diagnostic>> {
        self.in_batches(dataset, Self::admit).map_err(|mistake| vec![mistake])?;
        self.select(dataset).map_err(|mistake| vec![mistake])?;
        self.mistakes()?;
        self.request.shard.into_iter().for_each(|(index, count)| self.keep_shard(index, count));
        Ok(())
    }

    fn keep_shard(&mut self, index: usize, count: usize) {
        let mut rows: Vec<_> = self.rows.iter_mut().filter(|row| row.selected).collect();
        let nodes = rows.iter().map(|row| row.works.iter().flatten().map(|(_, work)| *work).collect());
        let costs: Vec<_> = self.works.iter().map(|gathered| gathered.work.cost.into()).collect();
        let shards = super::shard::split(nodes.collect(), &costs, count).into_iter().enumerate();
        for at in shards.filter(|(other, _)| *other != index).flat_map(|(_, rows)| rows) {
            rows[at].selected = false;
            self.passed_over.push(rows[at].id.clone());
        }
    }

    /// Expands these rows again, with the values that they are given.
    pub fn rename(&mut self, dataset: &Dataset, renames: &Renames) -> Result<(), Vec<Diagnostic>> {
        let pipeline = self.expander.pipeline;
        let renamed = self.in_batches(dataset, |gatherer, mut row, sound| {
            let Some((values, (_, Some(at)))) = renames.get(&row.id).zip(gatherer.seen.get(&row.id)) else {
                return Ok(None);
            };
            values.iter().for_each(|(column, value)| row.change(column, value.as_str().into(), pipeline));
            Ok(Some(Pending { at: *at, row, sound }))
        });
        renamed.map_err(|mistake| vec![mistake])?;
        self.mistakes()
    }

    fn in_batches(
        &mut self,
        dataset: &Dataset,
        mut take: impl FnMut(&mut Self, DataRow, Checked<()>) -> Checked<Option<Pending>>,
    ) -> Checked<()> {
        let Expander { pipeline, registry, host } = self.expander;
        std::thread::scope(|scope| {
            let (sender, batches) = mpsc::sync_channel::<Vec<Row>>(1);
            let reader = scope.spawn(move || {
                let (mut batch, send) =
                    (Vec::new(), |batch| sender.send(batch).map_err(|_| Failure::new("planning has ended")));
                let mut bytes = 0;
                let read = dataset.read(registry, &mut |row| {
                    bytes += size_of_row(&row);
                    batch.push(row);
                    if batch.len() == BATCH || bytes >= BATCH_BYTES {
                        bytes = 0;
                        host.cancel.check().and_then(|()| send(std::mem::take(&mut batch)))
                    } else {
                        Ok(())
                    }
                });
                read.and(send(batch))
            });
            for batch in batches {
                let mut pending = Vec::new();
                for received in
                    batch.into_par_iter().map(|row| pipeline.receive(row, registry)).collect::<Vec<_>>()
                {
                    let (row, sound) = received?;
                    pending.extend(take(self, row, sound)?);
                }
                self.expand(pending)?;
            }
            Ok(reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
        })
    }

    fn admit(&mut self, row: DataRow, sound: Checked<()>) -> Checked<Option<Pending>> {
        let pipeline = self.expander.pipeline;
        let at = pipeline.admits(&row).map_err(|mistake| row.blame(mistake))?.then_some(self.rows.len());
        if let Some((first, _)) = self.seen.insert(row.id.clone(), (row.place.clone(), at)) {
            return Err(row.blame(Diagnostic::new(format!("this id is taken already, by {first}"))));
        }
        self.matched_values.add_row(&row.columns);
        let Some(at) = at else { return Ok(None) };
        let passes = self.request.filter.as_ref().is_none_or(|filter| filter.is_match(&row.id));
        // A bound that counts from the end has to wait for the end.
        let (position, (start, end)) = (self.filtered as i64, self.request.slice);
        let in_slice = [start, end].iter().flatten().any(|bound| *bound < 0)
            || (start.unwrap_or(0)..end.unwrap_or(i64::MAX)).contains(&position);
        self.filtered += usize::from(passes);
        let group = pipeline
            .dataset
            .group
            .as_ref()
            .and_then(|column| row.columns.get(column)?.as_str())
            .map(str::to_owned);
        let (id, place, selected) = (row.id.clone(), row.place.clone(), passes && in_slice);
        if selected && self.warning.is_none() {
            self.warning = row.warning.as_ref().map(|warning| format!("row `{id}` ({place}): {warning}"));
        }
        self.rows.push(GatheredRow {
            id,
            place,
            group,
            changes: Map::new(),
            digest: Key::default(),
            selected,
            unnamed: Vec::new(),
            works: Ok(Vec::new()),
            last: None,
        });
        Ok(Some(Pending { at, row, sound }))
    }

    fn expand(&mut self, pending: Vec<Pending>) -> Checked<()> {
        let pipeline = self.expander.pipeline;
        let expand = |Pending { at, row, sound }: &Pending| match self.rows[*at].selected {
            true => {
                (sound.clone().and_then(|()| self.expander.row(row, &pipeline.order)), self.last_run(row))
            }
            false if self.claiming.is_empty() || sound.is_err() => (Ok(Vec::new()), Ok(None)),
            false => (self.expander.row(row, &self.claiming), Ok(None)),
        };
        let expanded: Vec<_> = pending.par_iter().map(expand).collect();
        // The works that are new, or wanted for the first time: an index, its row, and its parameters.
        let mut fresh = Vec::new();
        for (Pending { at, row, .. }, (works, last)) in pending.iter().zip(expanded) {
            let is_unnamed = |step: &usize| {
                pipeline.steps[*step]
                    .tell_apart_by
                    .as_ref()
                    .is_some_and(|column| row.columns.get(column).is_none_or(|own| own == ""))
            };
            let selected = self.rows[*at].selected;
            let mut merge = |(work, params): (Work, Params)| {
                let (step, timeout) = (work.step, work.timeout);
                let index = *self.index.entry(work.key).or_insert(self.works.len());
                if index == self.works.len() {
                    self.works.push(Gathered { work, params: Shelved::Dropped, change: None });
                }
                let known = &mut self.works[index];
                known.work.timeout = known.work.timeout.max(timeout);
                if selected && matches!(known.params, Shelved::Dropped) {
                    known.params = Shelved::Memory(Box::default());
                    fresh.push((index, *at, row, params));
                }
                (step, index)
            };
            let works = works.map(|works| works.into_iter().map(&mut merge).collect());
            let gathered = &mut self.rows[*at];
            (gathered.works, gathered.last, gathered.changes) = (works, last?, row.changes.clone());
            gathered.digest = row.digest();
            gathered.unnamed = (0..pipeline.steps.len()).filter(is_unnamed).collect();
        }
        let finish = |(index, at, row, params): (usize, usize, &DataRow, Params)| {
            let json = self.request.to_run.then(|| serde_json::to_vec(&params).unwrap_or_default());
            (index, self.change(&self.works[index].work, &params, row, self.rows[at].last.as_ref()), json)
        };
        for (index, change, json) in fresh.into_par_iter().map(finish).collect::<Vec<_>>() {
            self.works[index].change = change;
            if let Some(json) = json {
                self.works[index].params = self.shelf.put(json)?;
            }
        }
        Ok(())
    }

    /// A damaged file is written anew, and a newer release's is not.
    fn last_run(&self, row: &DataRow) -> Result<Option<LastRun>, Failure> {
        let file = match RowFile::read(self.request.output_dir, &row.id) {
            Err(failure) if failure.kind == FailureKind::Unsupported => return Err(failure),
            read => read.unwrap_or_default(),
        };
        Ok(file.map(|file| LastRun {
            keys: self
                .expander
                .pipeline
                .steps
                .iter()
                .map(|step| file.nodes.get(&step.name).copied())
                .collect(),
            status: file.result.status.into(),
            is_complete: file.is_complete && file.row_digest.is_none_or(|digest| digest == row.digest()),
        }))
    }

    fn change(&self, work: &Work, params: &Params, row: &DataRow, last: Option<&LastRun>) -> Option<String> {
        let (pipeline, step) = (self.expander.pipeline, &self.expander.pipeline.steps[work.step]);
        match last?.keys[work.step] {
            None => Some(format!("the row's last run had no such step ({})", step.span.place())),
            Some(key) if key == work.key || step.always => None,
            Some(key) => Ingredients::new(work, params, pipeline).since(
                &self.store.record(key).ok()?.ingredients,
                work.step,
                row,
                pipeline,
            ),
        }
    }

    fn select(&mut self, dataset: &Dataset) -> Checked<()> {
        let (total, name, (start, end)) = (self.rows.len(), &dataset.name.source, self.request.slice);
        if [start, end].iter().flatten().any(|bound| *bound < 0) {
            let count = self.filtered as i64;
            let bound = |at: i64| if at < 0 { count + at } else { at };
            let kept = bound(start.unwrap_or(0))..bound(end.unwrap_or(count));
            self.rows
                .iter_mut()
                .filter(|row| row.selected)
                .zip(0..)
                .for_each(|(row, position)| row.selected = kept.contains(&position));
        }
        if total == 0 {
            Err(Diagnostic::new(format!("the dataset {name} has no rows for this pipeline")))
        } else if !self.rows.iter().any(|row| row.selected) {
            Err(Diagnostic::new(format!("--filter and --slice select none of the {total} rows of {name}")))
        } else {
            let is_unwanted = |id: &String| self.request.only.is_some_and(|only| !only.contains(id));
            for row in self.rows.iter_mut().filter(|row| row.selected && is_unwanted(&row.id)) {
                row.selected = false;
                self.passed_over.push(row.id.clone());
            }
            Ok(())
        }
    }

    /// A mistake is reported once, however many rows show it.
    fn mistakes(&self) -> Result<(), Vec<Diagnostic>> {
        let mut found = BTreeMap::new();
        for (at, row) in self.rows.iter().enumerate().filter(|(_, row)| row.selected) {
            if let Err(mistake) = &row.works {
                found.entry(mistake.identity()).or_insert((at, mistake, 0)).2 += 1;
            }
        }
        let mut found: Vec<_> = found.into_values().collect();
        found.sort_by_key(|(at, ..)| *at);
        let of_rows = found.into_iter().map(|(at, mistake, rows)| {
            let mistake = self.rows[at].blame(mistake.clone());
            if rows > 1 { mistake.note(format!("{rows} rows have this mistake")) } else { mistake }
        });
        let mut strays: Vec<_> = self
            .expander
            .pipeline
            .overrides
            .values()
            .filter(|pair| !self.seen.contains_key(&pair.key))
            .collect();
        strays.sort_by_key(|pair| pair.key_span.range.start);
        let ids: Vec<_> = self.seen.keys().filter(|_| !strays.is_empty()).cloned().collect();
        let strays = strays.into_iter().map(|pair| {
            Diagnostic::at(&pair.key_span, format!("the dataset has no row `{}`", pair.key))
                .near(&pair.key, &ids)
        });
        let mut all = strays.chain(of_rows);
        let mut mistakes: Vec<_> = all.by_ref().take(MAX_MISTAKES).collect();
        mistakes.extend(
            Some(all.count())
                .filter(|count| *count > 0)
                .map(|count| Diagnostic::new(format!("and {count} more mistakes"))),
        );
        if mistakes.is_empty() { Ok(()) } else { Err(mistakes) }
    }
}

impl GatheredRow {
    pub fn blame(&self, mistake: Diagnostic) -> Diagnostic {
        mistake.in_row(&self.id, &self.place)
    }
}
