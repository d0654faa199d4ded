//! Loads a pipeline, plans it for the rows (tasks) of a dataset, and runs the plan on this machine.

use std::collections::HashSet;
use std::num::NonZeroUsize;

use prebake_api::{CancelToken, Failure, Host, Registry, RowResult, Status};
use prebake_core::{
    BackendOptions, Dataset, Engine, Environment, Event, Pipeline, Plan, Request, RunOptions, Shard,
    SharedCache, Slice, State, Store,
};
use prebake_util::Network;
use regex::Regex;

use super::estimate::low_disk_warning;
use super::host::{Locations, job_count, new_host};
use super::shipped::embedded_pipeline_files;
use super::{App, AppError};

/// The built-in pipelines write archives of the environments that they build, unless this pipeline variable is false.
/// The engine has no switch of its own for skipping archives, so setting this variable is the only way.
const ARCHIVES_VARIABLE: &str = "pack";

/// Which pipeline to run, on which rows, and how.
#[derive(Clone, Default)]
pub struct PipelineOptions {
    /// The path of a YAML file, or the name of a built-in pipeline.
    pub name: String,
    /// Values for the pipeline's variables, each as `NAME=VALUE`.
    pub variables: Vec<String>,
    /// Changes to the pipeline's `environment` block, which configures the sandbox backend.
    pub backend: BackendOptions,
    /// A dataset to use in place of the one that the pipeline names.
    pub dataset: Option<String>,
    /// The split of the dataset, such as `test`.
    pub split: Option<String>,
    /// Selects the rows whose id contains a match of this regular expression.
    pub filter: Option<Regex>,
    /// Selects a range of the filtered rows.
    pub slice: Slice,
    pub shard: Option<Shard>,
    /// The names of steps to run even if they are cached.
    pub rebuild: Vec<String>,
    /// Rows that ended with one of these statuses are tested again.
    pub rerun: Vec<Status>,
    /// How many steps run concurrently. The default is one for each core.
    pub jobs: Option<NonZeroUsize>,
    pub offline: bool,
    /// The folder or S3 URL through which machines share their results.
    pub shared_cache: Option<String>,
    pub locations: Locations,
}

impl PipelineOptions {
    pub fn load_pipeline(&self, registry: &Registry) -> Result<Pipeline, AppError> {
        Ok(Pipeline::load(&self.name, &self.variables, &self.backend, &embedded_pipeline_files(), registry)?)
    }

    /// Keeps the pipeline from writing archives of environments, for a run that needs only test results.
    pub fn without_archives(mut self, registry: &Registry) -> Result<Self, AppError> {
        if self.load_pipeline(registry)?.has_variable(ARCHIVES_VARIABLE) {
            self.variables.push(format!("{ARCHIVES_VARIABLE}=false"));
        }
        Ok(self)
    }
}

/// A loaded pipeline, with everything that is needed to plan it and run it.
pub struct PipelineRunner<'a> {
    pub app: App<'a>,
    pub options: &'a PipelineOptions,
    pub pipeline: Pipeline,
    pub store: Store,
    pub host: Host,
}

impl<'a> PipelineRunner<'a> {
    pub fn new(options: &'a PipelineOptions, app: App<'a>, cancel: CancelToken) -> Result<Self, AppError> {
        let pipeline = options.load_pipeline(app.registry)?;
        app.reporter.warn_all(&pipeline.warnings);
        let store = options.locations.store(None)?;
        Ok(Self { app, options, pipeline, store, host: new_host(options.offline, cancel)? })
    }

    /// Finds the dataset, and downloads it if necessary.
    pub fn dataset(&self) -> Result<Dataset, AppError> {
        let source = self.options.dataset.as_deref();
        let split = self.options.split.as_deref();
        let dataset = Dataset::for_pipeline(
            &self.pipeline,
            source,
            split,
            &embedded_pipeline_files(),
            self.app.registry,
            &self.host,
        );
        // An interruption can surface as any error, so it is checked first.
        self.host.cancel.check()?;
        Ok(dataset?)
    }

    /// Returns a planning request for the rows that the options select. `keep_params` is off, so the resulting plan
    /// lacks the steps' parameters. Such a plan can be inspected but not run.
    pub fn request(&self) -> Request<'a> {
        Request {
            filter: self.options.filter.clone(),
            slice: self.options.slice,
            only_ids: None,
            shard: self.options.shard,
            rebuild: self.options.rebuild.clone(),
            rerun: self.options.rerun.clone(),
            output_dir: &self.options.locations.output_dir,
            keep_params: false,
        }
    }

    pub fn plan(&self, dataset: &Dataset, request: &Request<'_>) -> Result<Plan<'_>, AppError> {
        let plan = Plan::new(&self.pipeline, dataset, request, &self.store, self.app.registry, &self.host);
        // An interruption can surface as any error, so it is checked first.
        self.host.cancel.check()?;
        let plan = plan?;
        self.app.reporter.warn_all(&plan.warnings);
        Ok(plan)
    }

    /// Returns a plan that can be inspected but not run. It needs less memory than a runnable plan.
    pub fn preview_plan(&self) -> Result<Plan<'_>, AppError> {
        self.plan(&self.dataset()?, &self.request())
    }

    /// Returns a plan that can be inspected but not run, for exactly the rows with these ids. `--filter` and `--slice`
    /// are ignored.
    pub fn preview_of_rows(&self, dataset: &Dataset, ids: &[String]) -> Result<Plan<'_>, AppError> {
        let id_patterns: Vec<_> = ids.iter().map(|id| regex::escape(id)).collect();
        let filter = Regex::new(&format!("^({})$", id_patterns.join("|"))).map_err(Failure::from)?;
        self.plan(dataset, &Request { filter: Some(filter), slice: Slice::default(), ..self.request() })
    }

    /// Returns a plan that can be run. `only_ids` narrows the selection of rows further.
    pub fn runnable_plan(&self, only_ids: Option<&HashSet<String>>) -> Result<Plan<'_>, AppError> {
        self.plan(&self.dataset()?, &Request { keep_params: true, only_ids, ..self.request() })
    }

    /// Runs the plan, and returns how each row ended.
    pub fn run(&self, plan: &Plan<'_>) -> Result<Vec<RowResult>, AppError> {
        self.execute(plan, None)
    }

    /// Runs the plan as a worker of a cluster job, and passes each finished row to `report_row`. A worker writes no
    /// summary files, because the process that started the job writes them for all rows.
    pub fn run_as_worker(
        &self,
        plan: &Plan<'_>,
        report_row: &dyn Fn(&RowResult),
    ) -> Result<Vec<RowResult>, AppError> {
        self.execute(plan, Some(report_row))
    }

    /// Runs the plan. `report_row` is given only if this process is a worker of a cluster job.
    fn execute(
        &self,
        plan: &Plan<'_>,
        report_row: Option<&dyn Fn(&RowResult)>,
    ) -> Result<Vec<RowResult>, AppError> {
        let App { registry, reporter } = self.app;
        let output_dir = &self.options.locations.output_dir;
        let engine =
            Engine { registry, store: &self.store, backend: &self.pipeline.backend, host: &self.host };

        // Problems that would fail every row are looked for first, so that the user gets one clear error.
        plan.check_overwrites(output_dir, registry)?;
        if plan.nodes().any(|node| node.state == State::Run) {
            self.store.check_writable()?;
        }
        let cache_location = self.options.shared_cache.as_deref().filter(|location| !location.is_empty());
        let cache = cache_location.map(SharedCache::open).transpose()?;
        if let Some(cache) = &cache {
            cache.check(&self.host.cancel)?;
        }
        // Temporary files of crashed runs are removed before the free space is measured.
        self.store.remove_abandoned_temp_dirs();
        reporter.warn_all(low_disk_warning(plan, &self.store).as_slice());
        // Starts and drops an empty sandbox on each backend, to check that the backend works.
        for backend in plan.backends() {
            Engine { backend, ..engine }.open(&Environment::default(), Network::Off)?;
        }
        fs_err::create_dir_all(output_dir)?;

        reporter.work_started();
        let jobs = job_count(self.options.jobs);
        let options = RunOptions {
            output_dir,
            jobs,
            shared_cache: cache.as_ref(),
            writes_summaries: report_row.is_none(),
        };
        let mut show_progress = reporter.local_progress(plan, jobs, &self.store.costs());
        Ok(engine.run(plan, options, &mut |event| {
            if let (Event::RowEnded(row), Some(report_row)) = (&event, report_row) {
                report_row(row);
            }
            show_progress(event);
        })?)
    }
}
