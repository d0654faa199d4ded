//! `prebake cache bundle` and `unbundle`.

use indicatif::HumanBytes;
use prebake_api::{Failure, Host, Registry, RowResult};
use prebake_core::{BackendOptions, BundleImport, Store, summarize};
use prebake_util::overwrite;
use rayon::prelude::*;

use crate::app::live::{SandboxConfig, find_row, pull};
use crate::app::task::RowTask;
use crate::args::{self, BundleArgs, Places, UnbundleArgs};
use crate::commands::{status, warn};
use crate::{NOT_ALL_PASSED, Outcome, Stop, counted, eprint_line, print_line, signals};

pub fn write(BundleArgs { to, force, rows: args }: &BundleArgs) -> Outcome {
    overwrite::check(to, overwrite::FORCE_IT, |file| *force || Store::is_bundle(file))?;
    let ((rows, store), cancel) = (super::chosen(args)?, signals::cancel()?);
    rows.par_iter().try_for_each(|row| pull(row, &store, &cancel).map(drop))?;
    store.bundle(&rows, &args.places.output_dir, to, &cancel)?;
    let bytes = HumanBytes(fs_err::metadata(to).map_err(Failure::from)?.len());
    print_line(format_args!("wrote {} to {} ({bytes})", counted(rows.len(), "row"), to.display()));
    Ok(0)
}

pub fn read(UnbundleArgs { file, validate, jobs, places }: &UnbundleArgs, registry: &Registry) -> Outcome {
    let (store, host) = (places.store(None)?, args::host(true, signals::cancel()?)?);
    let kinds: Vec<_> = registry.steps.iter().map(AsRef::as_ref).collect();
    let BundleImport { rows, replaced } = store.unbundle(file, &places.output_dir, &kinds, &host.cancel)?;
    warn(&summarize(&places.output_dir, &kinds, true)?);
    if replaced > 0 {
        let results = counted(replaced, "result");
        eprint_line(format_args!(
            "warning: the store had built {results} by itself; rows on those still open, and `run` builds them again"
        ));
    }
    if !validate {
        status::show(&rows, &places.output_dir);
        return Ok(0);
    }
    let judge = |row: &RowResult| {
        let (status, cause) = match verdict(&row.id, places, registry, &host) {
            Ok(verdict) => verdict,
            Err(stop) => {
                host.cancel.check().map(|()| ("setup_error", stop.into_failure().summary().to_owned()))?
            }
        };
        eprint_line(format_args!("{}: {status}", row.id));
        Ok(RowResult::new(&row.id, status.into(), cause))
    };
    let here: Vec<_> = args::pool(*jobs)?
        .install(|| rows.par_iter().with_max_len(1).map(judge).collect::<Result<_, Failure>>())?;
    status::show(&here, &places.output_dir);
    let differing = rows
        .iter()
        .zip(&here)
        .filter(|(theirs, ours)| theirs.status != ours.status && !(theirs.ok && ours.ok));
    match differing.count() {
        0 => Ok(0),
        count => {
            eprint_line(format_args!(
                "{} from the bundle's, which the output folder still has",
                if count == 1 { "1 verdict differs".into() } else { format!("{count} verdicts differ") }
            ));
            Ok(NOT_ALL_PASSED)
        }
    }
}

fn verdict(
    id: &str,
    places: &Places,
    registry: &Registry,
    host: &Host,
) -> Result<(&'static str, String), Stop> {
    let origin =
        SandboxConfig::new(Some(find_row(id, places)?), &BackendOptions::new(), places, registry, host)?;
    let validated = RowTask::load(&origin, registry, host)?.validate()?;
    Ok((validated.status.name(), validated.cause))
}
