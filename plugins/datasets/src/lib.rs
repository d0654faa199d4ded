//! Datasets: Parquet, Arrow, JSON and CSV files, folders of them, and the Hugging Face hub.

mod columnar;
mod csv;
mod export;
mod folder;
mod hub;
mod json;
mod readers;
mod splits;

use prebake_api::Registry;

pub use self::export::Export;

/// CSV comes last, since much else could pass for it.
pub fn register(registry: &mut Registry) {
    registry.sources.push(Box::new(columnar::Parquet));
    registry.sources.push(Box::new(columnar::Arrow));
    registry.sources.push(Box::new(json::Json));
    registry.sources.push(Box::new(csv::Csv));
    registry.locators.push(Box::new(folder::Folder));
    registry.locators.push(Box::new(hub::Hub));
    registry.readers.push(Box::new(readers::SweRebench));
    registry.readers.push(Box::new(readers::SweSmith));
}
