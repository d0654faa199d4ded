//! The data for the HTML report's table, which has one line for each row (task) of the output folder.

use prebake_api::{Registry, Result};
use prebake_core::RowFile;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::input::ReportInput;
use crate::app::triage::{diagnose, needs_triage};

/// Returns one JSON array for each row, whose fields `page/data.js` reads by position. Objects would repeat the field
/// names tens of thousands of times.
pub(super) fn rows(input: &ReportInput<'_>, registry: &Registry) -> Result<Vec<Value>> {
    input.rows.par_iter().map(|row| row_fields(row, input, registry)).collect()
}

fn row_fields(row: &RowFile, input: &ReportInput<'_>, registry: &Registry) -> Result<Value> {
    let mut total_ms = 0;
    // The part of `total_ms` that was spent in steps whose result other rows use too.
    let mut shared_ms = 0;
    for step in input.steps_of(row) {
        total_ms += step.span.duration_ms;
        if input.rows_using(&step) > 1 {
            shared_ms += step.span.duration_ms;
        }
    }
    // `category` is the kind of failure that `prebake triage` prints, such as "missing module". `message` is the
    // explanation that the run saved for this row.
    let category =
        if needs_triage(row) { diagnose(row, input.locations, registry)?.cause.label() } else { "" };
    let message = &row.result.cause;
    let repository = &row.group;
    Ok(json!([
        row.result.id,
        row.result.status,
        row.result.ok,
        repository,
        category,
        message,
        total_ms,
        shared_ms
    ]))
}
