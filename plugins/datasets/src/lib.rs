//! Dataset readers: Parquet, JSON and JSON Lines.

mod json;
mod parquet;

use prebake_api::Registry;

pub fn register(registry: &mut Registry) {
    registry.sources.push(Box::new(parquet::Parquet));
    registry.sources.push(Box::new(json::Json));
}
