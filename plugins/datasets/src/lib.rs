//! Finds, reads and writes datasets. A dataset is a Parquet, Arrow, JSON or CSV file, a folder of such files, or a
//! repository on the Hugging Face hub.

mod arrow_values;
mod columnar;
mod configs;
mod csv;
mod export;
mod folder;
mod hub;
mod json;
mod limits;
mod python_json;
mod readers;
mod splits;

use prebake_api::Registry;

pub use self::export::Export;

/// Registers this crate's plugins:
///
/// - `sources` parse file formats. CSV is tried last, since many other files look like CSV.
/// - `locators` find a dataset's files.
/// - `column_derivers` derive extra columns for the rows of particular datasets.
pub fn register(registry: &mut Registry) {
    registry.sources.push(Box::new(columnar::Parquet));
    registry.sources.push(Box::new(columnar::Arrow));
    registry.sources.push(Box::new(json::Json));
    registry.sources.push(Box::new(csv::Csv));
    registry.locators.push(Box::new(folder::Folder));
    registry.locators.push(Box::new(hub::Hub));
    registry.column_derivers.push(Box::new(readers::SweBenchMultilingual));
    registry.column_derivers.push(Box::new(readers::SweRebench));
    registry.column_derivers.push(Box::new(readers::SweSmith));
}
