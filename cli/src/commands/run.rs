//! `prebake run`.

use prebake_api::Registry;
use prebake_core::{Engine, Image};

use super::{load_pipeline, make_plan, plan, status};
use crate::args::{self, RunArgs};
use crate::progress::Progress;
use crate::{INTERRUPTED, NOT_ALL_PASSED, Outcome, signals};

pub fn main(RunArgs { input, dry_run, format }: &RunArgs, registry: &Registry) -> Outcome {
    if *dry_run {
        return plan::main(input, *format, registry);
    }
    let pipeline = load_pipeline(input, registry)?;
    let (store, host) = (input.places.store(None)?, args::host(input.offline, signals::watch()?)?);
    let plan = make_plan(&pipeline, input, &store, registry, &host)?;
    let engine = Engine { registry, store: &store, backend: &pipeline.backend, host: &host };
    // One clear refusal serves better than the same error in every row.
    if plan.needs_backend() {
        engine.open(&Image::default(), false)?;
    }

    let jobs = input.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from);
    let mut progress = Progress::new(&plan, jobs);
    let rows = engine.run(&plan, &input.places.output_dir, jobs, &mut |event| progress.report(event));
    drop(progress);
    let rows = rows?;
    status::show(&rows, &input.places.output_dir);
    Ok(match rows.iter().all(|row| row.ok) {
        _ if host.watch.stopped() => INTERRUPTED,
        true => 0,
        false => NOT_ALL_PASSED,
    })
}
