//! Moves built rows (tasks) between machines. A bundle is one file that holds rows with their environments and their
//! test results.
//!
//! The store is this machine's cache of the results of pipeline steps. A shared cache is a folder or an S3 bucket
//! through which several machines exchange such results.

use std::num::NonZeroUsize;
use std::path::Path;

use prebake_api::{CancelToken, Failure, Host, Registry, Result, RowResult, Status};
use prebake_core::{BackendOptions, BundleImport, IfLocked, RowFile, Store, write_summary_files};
use rayon::prelude::*;

use super::host::{Locations, thread_pool};
use super::live::SandboxConfig;
use super::output::{find_row, pull_row};
use super::task::RowTask;
use super::{App, pluralize};

/// Copies the step results that `rows` need and `store` lacks, from the shared cache that each row was run with.
/// Returns the number of results copied.
pub fn pull_rows(rows: &[RowFile], store: &Store, cancel: &CancelToken) -> Result<usize> {
    rows.par_iter().map(|row| pull_row(row, store, cancel)).sum()
}

/// Adds a bundle's rows to the store and the output folder. Returns the result that each row had on the machine that
/// built it.
pub fn import_bundle(
    bundle: &Path,
    locations: &Locations,
    app: App<'_>,
    host: &Host,
) -> Result<Vec<RowResult>> {
    let step_kinds: Vec<_> = app.registry.steps.iter().map(AsRef::as_ref).collect();
    let BundleImport { rows, replaced } =
        locations.store(None)?.unbundle_rows(bundle, &locations.output_dir, &step_kinds, &host.cancel)?;
    app.reporter.work_started();
    app.reporter.warn_all(&write_summary_files(&locations.output_dir, &step_kinds, IfLocked::Wait)?);
    if replaced > 0 {
        let results = pluralize(replaced, "result");
        app.reporter.warn(&format!(
            "the bundle replaced {results} that this store had built itself; rows that were built on the old ones still open, and `run` builds them again"
        ));
    }
    Ok(rows)
}

/// Runs the tests of imported rows on this machine, and returns the new results in the order of `rows`. The new results
/// are not saved: the output folder keeps the results that came with the bundle.
pub fn validate_rows(
    rows: &[RowResult],
    jobs: Option<NonZeroUsize>,
    locations: &Locations,
    app: App<'_>,
    host: &Host,
) -> Result<Vec<RowResult>> {
    let validate = |row: &RowResult| {
        let result = validate_row(&row.id, locations, app.registry, host).or_else(|failure| {
            host.cancel.check()?;
            Ok::<_, Failure>(RowResult::new(&row.id, Status::SetupError, failure.summary()))
        })?;
        app.reporter.info(&format!("{}: {}", row.id, result.status));
        Ok(result)
    };
    // `with_max_len(1)` keeps rayon from batching rows, because some rows take far longer than others.
    thread_pool(jobs)?.install(|| rows.par_iter().with_max_len(1).map(validate).collect())
}

fn validate_row(id: &str, locations: &Locations, registry: &Registry, host: &Host) -> Result<RowResult> {
    let row = find_row(&locations.output_dir, id)?;
    let config = SandboxConfig::new(Some(row), &BackendOptions::new(), locations, registry, host)?;
    let validated = RowTask::load(&config, registry, host)?.validate()?;
    Ok(RowResult::new(id, validated.status, validated.cause))
}
