//! `prebake run`.

use prebake_api::Registry;

use super::{Setting, plan, status};
use crate::args::RunArgs;
use crate::{INTERRUPTED, NOT_ALL_PASSED, Outcome, signals};

pub fn main(RunArgs { input, dry_run, format }: &RunArgs, registry: &Registry) -> Outcome {
    if *dry_run {
        return plan::main(input, *format, registry);
    }
    let setting = Setting::new(input, registry, signals::watch()?)?;
    let plan = setting.plan_to_run(&setting.dataset()?, None)?;
    let rows = setting.run(&plan)?;
    status::show(&rows, &input.places.output_dir);
    Ok(match rows.iter().all(|row| row.ok) {
        _ if setting.host.watch.stopped() => INTERRUPTED,
        true => 0,
        false => NOT_ALL_PASSED,
    })
}
