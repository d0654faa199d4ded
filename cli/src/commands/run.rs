//! `prebake run`.

use prebake_api::{Registry, RowResult};
use prebake_core::{RowFile, summarize};

use super::{Setting, plan, status, warn};
use crate::app::cluster::{self, Part};
use crate::args::RunArgs;
use crate::{INTERRUPTED, NOT_ALL_PASSED, Outcome, Stop, signals};

pub fn main(RunArgs { input, cluster, dry_run, format }: &RunArgs, registry: &Registry) -> Outcome {
    if *dry_run {
        return plan::main(input, *format, registry);
    }
    let setting = Setting::new(input, registry, signals::cancel()?)?;
    let part = Part::open(cluster, &setting.host.pins)?;
    let (dataset, output_dir) = (setting.dataset()?, &input.places.output_dir);
    let rows = match (cluster.executor, &part) {
        (None, None) => setting.run(&setting.plan_to_run(&dataset, None)?)?,
        (None, Some(part)) => {
            setting.run_part(&setting.plan_to_run(&dataset, Some(&part.ids))?, &mut |row| part.report(row))?
        }
        (Some(_), _) => {
            let plan = setting.plan(&dataset, &setting.request())?;
            plan.check_overwrites(output_dir, registry)?;
            let kinds = plan.kinds(registry);
            let job = cluster::Job {
                plan: &plan,
                input,
                args: cluster,
                skips_settled: true,
                pins: &setting.host.pins,
                cancel: &setting.host.cancel,
            };
            let ended = job.run(&mut || summarize(output_dir, &kinds, false).map(drop));
            if output_dir.is_dir() {
                warn(&summarize(output_dir, &kinds, true)?);
            }
            let open = ended?;
            let result = |id: &str| match RowFile::read(output_dir, id)? {
                Some(file) if !open.contains(id) => Ok(file.result),
                _ => Ok(RowResult::new(id, prebake_api::Status::Interrupted, "")),
            };
            plan.row_ids().map(result).collect::<Result<_, Stop>>()?
        }
    };
    status::show(&rows, output_dir);
    Ok(match rows.iter().all(|row| row.ok) {
        _ if setting.host.cancel.stopped() => INTERRUPTED,
        true => 0,
        false => NOT_ALL_PASSED,
    })
}
