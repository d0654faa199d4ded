//! One module for each command, and what those that take a pipeline all start with.

pub mod cache;
pub mod check;
pub mod doctor;
pub mod exec;
pub mod explain;
pub mod export;
pub mod grade;
mod graph;
pub mod init;
pub mod lock;
pub mod plan;
mod replay;
pub mod report;
pub mod restore;
pub mod run;
pub mod serve;
pub mod status;
pub mod steps;
pub mod triage;

use std::collections::HashSet;

use include_dir::{Dir, DirEntry, include_dir};
use prebake_api::{CancelToken, Host, Registry, RowResult};
use prebake_core::{
    Dataset, Engine, Environment, Event, Pipeline, Plan, Request, RunOptions, SharedCache, ShippedFiles,
    State, Store,
};

use crate::args::{self, Input};
use crate::progress::Progress;
use crate::{NOT_ALL_PASSED, Stop, eprint_line};

static PIPELINES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/pipelines");

pub fn shipped() -> ShippedFiles {
    let (mut files, mut left) = (Vec::new(), PIPELINES.entries().iter().collect::<Vec<_>>());
    while let Some(entry) = left.pop() {
        match entry {
            DirEntry::Dir(dir) => left.extend(dir.entries()),
            DirEntry::File(file) => files.push((file.path().to_owned(), file.contents().into())),
        }
    }
    ShippedFiles::new(files)
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| eprint_line(format_args!("warning: {warning}")));
}

/// The same input with no archives written, for runs that are only after verdicts.
fn without_archives(mut input: Input, registry: &Registry) -> Result<Input, Stop> {
    if Pipeline::load(&input.pipeline, &input.set, &input.backend.block()?, &shipped(), registry)?
        .has_variable("pack")
    {
        input.set.push("pack=false".into());
    }
    Ok(input)
}

/// A pipeline, and all that it takes to plan it.
struct Setting<'a> {
    input: &'a Input,
    registry: &'a Registry,
    pipeline: Pipeline,
    store: Store,
    host: Host,
}

impl<'a> Setting<'a> {
    fn new(input: &'a Input, registry: &'a Registry, cancel: CancelToken) -> Result<Self, Stop> {
        let pipeline =
            Pipeline::load(&input.pipeline, &input.set, &input.backend.block()?, &shipped(), registry)?;
        warn(&pipeline.warnings);
        Ok(Self {
            input,
            registry,
            pipeline,
            store: input.places.store(None)?,
            host: args::host(input.offline, cancel)?,
        })
    }

    fn dataset(&self) -> Result<Dataset, Stop> {
        let (source, split) = (self.input.rows.dataset.as_deref(), self.input.rows.split.as_deref());
        let dataset = Dataset::for_pipeline(&self.pipeline, source, split, self.registry, &self.host);
        self.host.cancel.check()?;
        Ok(dataset?)
    }

    fn request(&self) -> Request<'a> {
        let Input { filter, slice, shard, rebuild, rerun, places, .. } = self.input;
        let (rebuild, rerun) = (rebuild.clone(), rerun.clone());
        Request {
            filter: filter.clone(),
            slice: slice.unwrap_or_default(),
            only: None,
            shard: *shard,
            rebuild,
            rerun,
            output_dir: &places.output_dir,
            to_run: false,
        }
    }

    fn plan(&self, dataset: &Dataset, request: &Request<'_>) -> Result<Plan<'_>, Stop> {
        let plan = Plan::new(&self.pipeline, dataset, request, &self.store, self.registry, &self.host);
        self.host.cancel.check()?;
        Ok(plan.inspect(|plan| warn(&plan.warnings))?)
    }

    /// A plan that can be run. With `only`, just of those ids.
    fn plan_to_run(&self, dataset: &Dataset, only: Option<&HashSet<String>>) -> Result<Plan<'_>, Stop> {
        self.plan(dataset, &Request { to_run: true, only, ..self.request() })
    }

    fn engine(&self) -> Engine<'_> {
        Engine {
            registry: self.registry,
            store: &self.store,
            backend: &self.pipeline.backend,
            host: &self.host,
        }
    }

    fn run(&self, plan: &Plan<'_>) -> Result<Vec<RowResult>, Stop> {
        self.run_with(plan, None)
    }

    /// As one of a cluster's parts: `ended` is told of each row, and the files that cover all rows are left to another.
    fn run_part(&self, plan: &Plan<'_>, ended: &mut dyn FnMut(&RowResult)) -> Result<Vec<RowResult>, Stop> {
        self.run_with(plan, Some(ended))
    }

    fn run_with(
        &self,
        plan: &Plan<'_>,
        mut ended: Option<&mut dyn FnMut(&RowResult)>,
    ) -> Result<Vec<RowResult>, Stop> {
        plan.check_overwrites(&self.input.places.output_dir, self.registry)?;
        // One clear refusal serves better than the same error in every row.
        if plan.nodes().any(|node| node.state == State::Run) {
            self.store.check_writable()?;
        }
        let location = self.input.shared_cache.as_deref().filter(|location| !location.is_empty());
        let cache = location.map(SharedCache::at).transpose()?;
        cache.iter().try_for_each(|cache| cache.check(&self.host.cancel))?;
        self.store.sweep();
        warn(plan::lack_of_room(plan, &self.store).as_slice());
        for backend in plan.backends() {
            Engine { backend, ..self.engine() }.open(&Environment::default(), false)?;
        }
        let (output_dir, jobs) = (&self.input.places.output_dir, self.input.jobs());
        fs_err::create_dir_all(output_dir).map_err(prebake_api::Failure::from)?;
        let how = RunOptions { output_dir, jobs, cache: cache.as_ref(), summarizes: ended.is_none() };
        let mut progress = Progress::new(plan, jobs, &self.store.costs());
        let rows = self.engine().run(plan, how, &mut |event| {
            if let (Event::RowEnded(row), Some(ended)) = (&event, &mut ended) {
                ended(row);
            }
            progress.report(event)
        });
        rows.map_err(|failure| Stop { code: NOT_ALL_PASSED, ..failure.into() })
    }
}
