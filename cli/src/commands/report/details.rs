//! What the HTML report shows when a row (a task) is opened: its steps, its test results and the end of its log.
//!
//! To limit the size of the page, all rows share one budget of bytes. The more rows there are, the less of each row's
//! log and test names is kept. `page/details.js` reads the data.

use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use base64::Engine;
use flate2::Compression;
use flate2::write::GzEncoder;
use prebake_api::Result;
use prebake_core::RowFile;
use prebake_grading::TestsByOutcome;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::input::ReportInput;
use crate::app::triage::test_results;

/// The details of this many rows are compressed together as one chunk. The page decompresses a chunk only when the user
/// opens one of its rows.
pub(super) const ROWS_PER_CHUNK: usize = 64;

/// The budget for all logs together, before compression. The names of tests have a separate budget of the same size.
const MAX_TOTAL_LOG_BYTES: u64 = 96 << 20;
const MAX_ROW_LOG_BYTES: u64 = 512 << 10;

/// The budget is divided into equal shares. A row that did not pass gets this many shares, and a row that passed gets
/// one.
const SHARES_PER_FAILED_ROW: u64 = 8;

/// Returns the details of all rows, in order. Each chunk is a JSON array, gzipped and then encoded in base64.
pub(super) fn compressed_chunks(input: &ReportInput<'_>) -> Result<Vec<String>> {
    let total_shares: u64 = input.rows.iter().map(budget_shares).sum();
    let bytes_per_share = MAX_TOTAL_LOG_BYTES / total_shares.max(1);
    let compress_chunk = |rows: &[RowFile]| {
        let details: Vec<_> = rows.iter().map(|row| row_details(row, input, bytes_per_share)).collect();
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(&serde_json::to_vec(&details)?)?;
        Ok(base64::engine::general_purpose::STANDARD.encode(encoder.finish()?))
    };
    input.rows.par_chunks(ROWS_PER_CHUNK).map(compress_chunk).collect()
}

fn budget_shares(row: &RowFile) -> u64 {
    if row.result.ok { 1 } else { SHARES_PER_FAILED_ROW }
}

fn row_details(row: &RowFile, input: &ReportInput<'_>, bytes_per_share: u64) -> Value {
    let max_bytes = (bytes_per_share * budget_shares(row)).min(MAX_ROW_LOG_BYTES);
    let mut steps = Vec::new();
    for step in input.steps_of(row) {
        steps.push(json!([step.name, step.span.duration_ms, input.rows_using(&step)]));
    }
    let tests = test_results(row, input.store_of(row)).map(|results| {
        json!({
            "FAIL_TO_PASS": tests_by_outcome(&results.fail_to_pass, max_bytes / 2),
            "PASS_TO_PASS": tests_by_outcome(&results.pass_to_pass, max_bytes / 2),
        })
    });
    let log_path = row.result.log.as_ref().map(|log| input.locations.output_dir.join(log));
    let log = log_path.and_then(|path| log_tail(&path, max_bytes).ok());
    json!({"steps": steps, "tests": tests, "log": log})
}

/// Returns `[outcome, count, names]` for each outcome that some test had. Names that do not fit in a total of
/// `max_bytes` are left out. Failed tests get their space first.
fn tests_by_outcome(tests: &TestsByOutcome, max_bytes: u64) -> Vec<Value> {
    let outcomes = [
        ("failed", &tests.failed),
        ("missing", &tests.missing),
        ("skipped", &tests.skipped),
        ("passed", &tests.passed),
    ];
    let mut bytes_left = max_bytes as usize;
    let mut lists = Vec::new();
    for (outcome, names) in outcomes {
        let mut kept = 0;
        while kept < names.len() && names[kept].len() <= bytes_left {
            bytes_left -= names[kept].len();
            kept += 1;
        }
        if !names.is_empty() {
            lists.push(json!([outcome, names.len(), names[..kept]]));
        }
    }
    lists
}

/// Returns the last `max_bytes` of a log. If the log is longer, a first line says how much is left out.
fn log_tail(path: &Path, max_bytes: u64) -> std::io::Result<String> {
    let mut file = std::fs::File::open(path)?;
    let skipped_bytes = file.metadata()?.len().saturating_sub(max_bytes);
    file.seek(SeekFrom::Start(skipped_bytes))?;
    let mut tail = Vec::new();
    if skipped_bytes > 0 {
        let file_name = path.file_name().unwrap_or_default().display();
        writeln!(tail, "[the first {skipped_bytes} bytes are only in {file_name}]")?;
    }
    file.take(max_bytes).read_to_end(&mut tail)?;
    Ok(String::from_utf8_lossy(&tail).into_owned())
}
