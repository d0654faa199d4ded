//! `prebake cache bundle`: writes built rows (tasks) to one file, from which another machine can import them.

use std::path::PathBuf;

use clap::Args;
use indicatif::HumanBytes;
use prebake_core::Store;
use prebake_util::overwrite;

use super::RowSelectionArgs;
use crate::app::bundle::pull_rows;
use crate::app::pluralize;
use crate::commands::CommandResult;
use crate::console::print_line;
use crate::{exit_code, signals};

#[derive(Args)]
pub struct BundleArgs {
    /// The file to write
    #[arg(long, value_name = "FILE")]
    to: PathBuf,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    selection: RowSelectionArgs,
}

pub fn main(BundleArgs { to, force, selection }: BundleArgs) -> CommandResult {
    overwrite::check(&to, overwrite::FORCE_HINT, |existing| force || Store::is_bundle(existing))?;
    let (rows, store) = selection.load()?;
    let cancel = signals::cancel_token()?;
    // The files of a row that another machine built may be only in the cache that the machines share. They are copied
    // to the local store first.
    pull_rows(&rows, &store, &cancel)?;
    store.bundle_rows(&rows, &selection.locations.output_dir, &to, &cancel)?;
    let size = HumanBytes(fs_err::metadata(&to)?.len());
    print_line(format_args!("wrote {} to {} ({size})", pluralize(rows.len(), "row"), to.display()));
    Ok(exit_code::SUCCESS)
}
