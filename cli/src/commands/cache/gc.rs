//! `prebake cache gc`: removes cached results from the store. A result is what one execution of a pipeline step
//! produced. Its files are kept in layers, which are read-only folders that several results may share.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use indicatif::HumanBytes;
use prebake_api::Size;
use prebake_core::{GcPolicy, RowFile};

use super::require_existing;
use crate::app::gc::collect_garbage;
use crate::app::host::open_store;
use crate::app::pluralize;
use crate::args::parse;
use crate::commands::CommandResult;
use crate::commands::rows::read_row_files;
use crate::console::{eprint_line, print_line};
use crate::{exit_code, signals};

#[derive(Args)]
pub struct GcArgs {
    /// Remove the results that have not been used for this long, such as 30d
    #[arg(long, value_name = "TIME", value_parser = parse::age)]
    max_age: Option<Duration>,
    /// Remove the least recently used results until the rest fit in this size, such as 200G
    #[arg(long, value_name = "SIZE", value_parser = parse::as_in_pipeline_file::<Size>)]
    max_size: Option<Size>,
    /// Keep the results that this output folder uses. If you give --keep with neither --max-age nor --max-size, every
    /// result that no output folder uses is removed. The option can be repeated
    #[arg(long, value_name = "DIR")]
    keep: Vec<PathBuf>,
    /// Also remove results that output folders use, unless the folder is given with --keep. Rows that lose their
    /// results must be run again
    #[arg(long)]
    ignore_outputs: bool,
    /// Remove nothing, and show how much would be removed
    #[arg(long)]
    dry_run: bool,
    /// The folder in which the results of steps are cached [default: ~/.cache/prebake/store]
    #[arg(long, value_name = "DIR", env = "PREBAKE_STORE")]
    store: Option<PathBuf>,
}

pub fn main(GcArgs { max_age, max_size, keep, ignore_outputs, dry_run, store }: GcArgs) -> CommandResult {
    let store = require_existing(open_store(store.as_deref())?)?;
    let max_bytes = max_size.map(|Size(bytes)| bytes);
    let mut policy = GcPolicy { max_age, max_bytes, keep: None, ignore_output_dirs: ignore_outputs, dry_run };
    for output_dir in &keep {
        let keys_to_keep = policy.keep.get_or_insert_with(HashSet::new);
        keys_to_keep.extend(read_row_files(output_dir)?.iter().flat_map(RowFile::keys));
        if !dry_run {
            // Registering the folder makes later garbage collections keep its results too.
            store.register_output_dir(output_dir)?;
        }
    }
    let report = collect_garbage(&store, &policy, &signals::cancel_token()?)?;

    let removed = if dry_run { "would remove" } else { "removed" };
    let results = pluralize(report.results_removed, "result");
    let layers = pluralize(report.layers_removed, "layer");
    print_line(format_args!("{removed} {results} and {layers}, about {}", HumanBytes(report.bytes_removed)));
    let kept = if dry_run { "would keep" } else { "kept" };
    let results_kept = pluralize(report.results_kept, "result");
    let in_use = if report.in_use > 0 { format!("; {} in use", report.in_use) } else { String::new() };
    print_line(format_args!("{kept} {results_kept}, about {}{in_use}", HumanBytes(report.bytes_kept)));

    let has_limit = max_age.is_some() || max_size.is_some() || !keep.is_empty();
    if has_limit && report.kept_for_output_dirs > 0 {
        let results = pluralize(report.kept_for_output_dirs, "result");
        eprint_line(format_args!(
            "output folders use {results}; to remove those too, delete the folders or pass --ignore-outputs"
        ));
    }
    Ok(exit_code::SUCCESS)
}
