//! `prebake status`: prints the result of each row (one task of a dataset) that a run saved in its output folder.

use super::CommandResult;
use super::rows::{print_results, read_row_files};
use crate::app::host::Locations;
use crate::exit_code;

pub fn main(Locations { output_dir, .. }: Locations) -> CommandResult {
    let results: Vec<_> = read_row_files(&output_dir)?.into_iter().map(|file| file.result).collect();
    print_results(&results, &output_dir);
    Ok(exit_code::SUCCESS)
}
