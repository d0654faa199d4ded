//! `prebake export`: selects an output folder's rows (tasks) by their status, and writes them as a new dataset.
//! The rows' columns are read again from the original datasets. With `--image`, it writes one row's environment.

use std::path::PathBuf;

use clap::Args;
use prebake_api::Status;
use prebake_core::{DatasetName, row_files, rows_with_status};
use prebake_datasets::Export;
use prebake_util::overwrite;

use super::CommandResult;
use crate::app::export_image::export_image;
use crate::app::host::{Locations, new_host};
use crate::app::output::{find_row, no_row_has_status_message, no_rows_error};
use crate::app::shipped::embedded_pipeline_files;
use crate::app::{App, AppError, pluralize};
use crate::args::DatasetArgs;
use crate::console::{print_line, print_warning};
use crate::{exit_code, signals};

#[derive(Args)]
pub struct ExportArgs {
    /// The .jsonl, .json, .csv, .tsv, .parquet or .arrow file to write. For a name with no ending, write a folder in
    /// the format of Hugging Face's save_to_disk. With --image, the .tar file to write
    #[arg(long, value_name = "FILE")]
    to: PathBuf,
    /// Write this row's environment as an OCI image, which Docker and Apptainer run. The row must have a `rootfs`
    #[arg(long, value_name = "ID", conflicts_with_all = ["status", "dataset", "split"])]
    image: Option<String>,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    force: bool,
    /// Write the rows that have this status
    #[arg(long, default_value = "passed")]
    status: Status,
    #[command(flatten)]
    data: DatasetArgs,
    /// Download nothing
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(
    ExportArgs { to, image, force, status, data, offline, locations }: ExportArgs,
    app: App<'_>,
) -> CommandResult {
    let output_dir = &locations.output_dir;
    if !output_dir.is_dir() {
        return Err(no_rows_error(output_dir));
    }
    let host = new_host(offline, signals::cancel_token()?)?;
    if let Some(id) = image {
        let name = export_image(find_row(output_dir, &id)?, &to, force, &locations, app, &host)?;
        print_line(format_args!("wrote the image {name} to {}", to.display()));
        return Ok(exit_code::SUCCESS);
    }
    let mut export = Export::new(&to)?;
    let mut row_count = 0;
    let mut add_row = |row| {
        host.cancel.check()?;
        row_count += 1;
        export.add(&row)
    };
    // `--dataset` is for a dataset that has moved since the run.
    let moved_dataset = data.dataset.map(|source| DatasetName { source, split: data.split });
    let source_datasets = rows_with_status(
        output_dir,
        &status,
        moved_dataset,
        &embedded_pipeline_files(),
        app.registry,
        &host,
        &mut add_row,
    )?;
    if row_count == 0 {
        return Err(AppError::new(format!(
            "{}, so nothing was written",
            no_row_has_status_message(output_dir, &[status])
        )));
    }

    // A dataset that the rows were read from is not overwritten, even if `prebake export` wrote it. Its rows with other
    // statuses would be lost.
    let data_file = export.data_file();
    if !force && source_datasets.iter().any(|dataset| dataset.has_file(&data_file)) {
        let message = format!("{} is the dataset that the rows come from", to.display());
        return Err(AppError::with_help(message, overwrite::FORCE_HINT));
    }
    // Nothing in an exported file shows that prebake wrote it. So the store (prebake's cache folder) remembers which
    // files prebake wrote, and only those may be replaced without `--force`.
    let first_row = row_files(output_dir)?.next().transpose()?;
    let store = locations.store(first_row.as_ref().map(|row| row.store.as_path()))?;
    let warnings = export.warnings();
    export.finish(&|existing| force || store.has_written(existing))?;
    for warning in warnings {
        print_warning(format_args!("{warning}"));
    }
    if let Err(failure) = store.register_written(&data_file) {
        print_warning(format_args!("a later export may need --force to replace {}: {failure}", to.display()));
    }
    print_line(format_args!("wrote {} to {}", pluralize(row_count, "row"), to.display()));
    Ok(exit_code::SUCCESS)
}
