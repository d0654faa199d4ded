//! `prebake lock`: writes a lock file, which lets a later run install the same interpreter and package versions.
//!
//! The file lists the exact versions that were used to build the rows (tasks) in an output folder.

use std::path::PathBuf;

use clap::Args;
use prebake_api::Status;
use prebake_util::{files, overwrite};

use super::CommandResult;
use super::rows::read_row_files;
use crate::app::host::Locations;
use crate::app::output::no_row_has_status_message;
use crate::app::{AppError, lock, pluralize};
use crate::console::{eprint_line, print_line};
use crate::exit_code;

#[derive(Args)]
pub struct LockArgs {
    /// The file to write. A later run takes it with --set lock=FILE [default: lock.yaml in the output folder]
    #[arg(long, value_name = "FILE")]
    to: Option<PathBuf>,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    force: bool,
    /// Record the versions of the rows that have this status. The option can be repeated
    #[arg(long, default_value = "passed")]
    status: Vec<Status>,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(LockArgs { to, force, status: statuses, locations }: LockArgs) -> CommandResult {
    let mut rows = read_row_files(&locations.output_dir)?;
    rows.retain(|row| statuses.contains(&row.result.status));
    let entries = lock::collect_entries(&rows, &locations)?;
    if entries.is_empty() {
        let no_row = no_row_has_status_message(&locations.output_dir, &statuses);
        return Err(AppError::new(format!("{no_row} and has a lock, so nothing was written")));
    }
    let file = to.unwrap_or_else(|| locations.output_dir.join("lock.yaml"));
    overwrite::check(&file, overwrite::FORCE_HINT, |existing| {
        force || overwrite::start_of(existing, lock::HEADER.len() as u64) == lock::HEADER
    })?;
    files::write(&file, lock::to_yaml(&entries)?)?;
    let locks = pluralize(entries.len(), "lock");
    print_line(format_args!("wrote {locks} for {} to {}", pluralize(rows.len(), "row"), file.display()));
    eprint_line(format_args!("use it with --set lock={}", file.display()));
    Ok(exit_code::SUCCESS)
}
