//! `prebake run`.

use prebake_api::Registry;
use prebake_core::{Engine, Image, Request};

use super::{Setting, plan, status};
use crate::args::RunArgs;
use crate::progress::Progress;
use crate::{INTERRUPTED, NOT_ALL_PASSED, Outcome, signals};

pub fn main(RunArgs { input, dry_run, format }: &RunArgs, registry: &Registry) -> Outcome {
    if *dry_run {
        return plan::main(input, *format, registry);
    }
    let setting = Setting::new(input, registry, signals::watch()?)?;
    let plan = setting.plan(&setting.dataset()?, &Request { to_run: true, ..setting.request() })?;
    let Setting { store, host, pipeline, .. } = &setting;
    let engine = Engine { registry, store, backend: &pipeline.backend, host };
    // One clear refusal serves better than the same error in every row.
    if plan.needs_backend() {
        engine.open(&Image::default(), false)?;
    }

    let mut progress = Progress::new(&plan, input.jobs(), &store.costs());
    let rows = engine.run(&plan, &input.places.output_dir, input.jobs(), &mut |event| progress.report(event));
    drop(progress);
    let rows = rows?;
    status::show(&rows, &input.places.output_dir);
    Ok(match rows.iter().all(|row| row.ok) {
        _ if host.watch.stopped() => INTERRUPTED,
        true => 0,
        false => NOT_ALL_PASSED,
    })
}
