//! `prebake cache`: the subcommands that work on the store, which caches the results of steps.

mod bundle;
pub(super) mod du;
mod gc;
mod pull;
mod unbundle;
mod verify;

use clap::{Args, Subcommand};
use prebake_api::Status;
use prebake_core::{RowFile, Store};
use regex::Regex;

use super::CommandResult;
use super::rows::read_row_files;
use crate::app::host::Locations;
use crate::app::output::no_row_has_status_message;
use crate::app::{App, AppError};

#[derive(Subcommand)]
pub enum CacheCommand {
    /// Show the store's size by repository and kind of file, and how much sharing saves
    Du(du::DuArgs),
    /// Check every stored file and archive against its checksum
    Verify(verify::VerifyArgs),
    /// Remove old or unused results. Results that an output folder or a sandbox uses are kept
    Gc(gc::GcArgs),
    /// Write rows to one file, with their environments, interpreters and test results
    Bundle(bundle::BundleArgs),
    /// Add a bundle's rows to the store and the output folder
    Unbundle(unbundle::UnbundleArgs),
    /// Download the build results for an output folder. They come from the shared cache that the run used
    Pull(RowSelectionArgs),
}

/// The options that select rows (tasks) of an output folder.
#[derive(Args)]
pub struct RowSelectionArgs {
    /// Select only the rows whose id matches this regular expression
    #[arg(long, value_name = "REGEX")]
    filter: Option<Regex>,
    /// Select the rows that have this status. The option can be repeated
    #[arg(long, default_value = "passed")]
    status: Vec<Status>,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(command: CacheCommand, app: App<'_>) -> CommandResult {
    match command {
        CacheCommand::Du(args) => du::main(args, app),
        CacheCommand::Verify(args) => verify::main(args, app),
        CacheCommand::Gc(args) => gc::main(args),
        CacheCommand::Bundle(args) => bundle::main(args),
        CacheCommand::Unbundle(args) => unbundle::main(args, app),
        CacheCommand::Pull(args) => pull::main(args),
    }
}

impl RowSelectionArgs {
    /// Returns the selected rows and a store. If the user named no store, the store that the first row was built in is
    /// used. Fails if no row is selected.
    fn load(&self) -> Result<(Vec<RowFile>, Store), AppError> {
        let mut rows = read_row_files(&self.locations.output_dir)?;
        rows.retain(|row| self.status.contains(&row.result.status));
        let mut error_message = no_row_has_status_message(&self.locations.output_dir, &self.status);
        if let Some(filter) = &self.filter {
            rows.retain(|row| filter.is_match(&row.result.id));
            error_message += " and matches --filter";
        }
        let store = self.locations.store_of(rows.first().ok_or_else(|| AppError::new(error_message))?)?;
        Ok((rows, store))
    }
}

/// Returns `store` if it exists on disk. Fails if nothing has ever been written to it, which usually means that its
/// path is misspelled.
fn require_existing(store: Store) -> Result<Store, AppError> {
    if !store.exists() {
        return Err(AppError::new(format!("there is no store at {}", store.path().display())));
    }
    Ok(store)
}
