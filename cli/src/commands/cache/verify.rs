//! `prebake cache verify`: compares files with their checksums. It checks the layers (folders of files) in the store,
//! which is the cache of step results. It also checks the archives that runs have written outside the store.
//!
//! With `--repair`, it reads the rows (tasks) in a run's output folder, and rebuilds the damaged files that they need.

use std::num::NonZeroUsize;

use clap::Args;
use prebake_core::{BackendOptions, RowFile, VerifyReport};

use super::require_existing;
use crate::app::host::Locations;
use crate::app::replay::ReplayOverrides;
use crate::app::store_repair::{StoreRepair, affects_row};
use crate::app::{App, pluralize};
use crate::args::parse;
use crate::commands::CommandResult;
use crate::commands::rows::{print_results, read_row_files};
use crate::console::print_line;
use crate::{exit_code, signals};

#[derive(Args)]
pub struct VerifyArgs {
    /// Discard the damaged files, and rebuild those that the rows in the output folder need
    #[arg(long)]
    repair: bool,
    /// How many steps run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = parse::job_count, requires = "repair")]
    jobs: Option<NonZeroUsize>,
    /// Set one of the pipeline's variables. This is needed for a secret, since the original run did not save it
    #[arg(long, value_name = "NAME=VALUE", requires = "repair")]
    set: Vec<String>,
    /// Download nothing
    #[arg(long, requires = "repair")]
    offline: bool,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(
    VerifyArgs { repair, jobs, set, offline, mut locations }: VerifyArgs,
    app: App<'_>,
) -> CommandResult {
    // A missing output folder is not an error, because the store can be verified without any rows.
    let rows = &read_row_files(&locations.output_dir).unwrap_or_default();
    let cancel = &signals::cancel_token()?;
    let store = &require_existing(locations.store(rows.first().map(|row| row.store.as_path()))?)?;
    let report = store.verify(cancel)?;
    print_report(&report, rows);
    if report.damage.is_empty() {
        return Ok(exit_code::SUCCESS);
    }
    if !repair {
        print_line("pass --repair to build the damaged parts again");
        return Ok(exit_code::FAILURE);
    }

    locations.store = Some(store.path().to_owned());
    let overrides =
        &ReplayOverrides { variables: set, backend: BackendOptions::new(), jobs, offline, locations };
    let remaining = StoreRepair { app, store, rows, overrides, cancel }.run(&report.damage, print_results)?;
    if !remaining.is_empty() {
        let parts = pluralize(remaining.len(), "part");
        let output_dir = overrides.locations.output_dir.display();
        print_line(format_args!(
            "{parts} could not be built again from the rows of {output_dir}; the next run that needs them will build them"
        ));
    }
    if remaining.iter().any(|damage| rows.iter().any(|row| affects_row(damage, row))) {
        return Ok(exit_code::FAILURE);
    }
    print_line("nothing that these rows use is damaged");
    Ok(exit_code::SUCCESS)
}

/// Prints each damaged path with the rows that it affects, and then the totals.
fn print_report(report: &VerifyReport, rows: &[RowFile]) {
    for damage in &report.damage {
        print_line(format_args!("damaged {}: {}", damage.path.display(), damage.problem));
        let ids: Vec<_> =
            rows.iter().filter(|row| affects_row(damage, row)).map(|row| &row.result.id).collect();
        match &ids[..] {
            [] => {}
            [id] => print_line(format_args!("    for {id}")),
            [id, others @ ..] => print_line(format_args!("    for {id} and {} more", others.len())),
        }
    }
    let layers = pluralize(report.layer_count, "layer");
    let archives = pluralize(report.export_count, "archive");
    let mut totals = format!("{layers} and {archives}: {} damaged", report.damage.len());
    if report.missing_export_count > 0 {
        totals += &format!("; {} moved or deleted", pluralize(report.missing_export_count, "archive"));
    }
    print_line(totals);
}
