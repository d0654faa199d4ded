//! Each row's tests and log. The more rows there are, the less of each is kept.

use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use base64::Engine;
use flate2::Compression;
use flate2::write::GzEncoder;
use prebake_api::Result;
use prebake_core::RowFile;
use prebake_grading::Tally;
use serde_json::{Value, json};

use crate::app::host::Locations as Places;
use crate::app::triage;

/// For all logs, before they are packed. Test names may take as much again.
const TOTAL_BYTES: u64 = 96 << 20;
const MOST_BYTES: u64 = 512 << 10;
/// A row that did not pass gets the room of so many that did.
const WEIGHT: u64 = 8;

/// The bytes for a row that passed.
#[derive(Clone, Copy)]
pub(super) struct Budget(u64);

impl Budget {
    pub fn of(rows: &[RowFile]) -> Self {
        Self(TOTAL_BYTES / rows.iter().map(weight).sum::<u64>().max(1))
    }
}

fn weight(row: &RowFile) -> u64 {
    if row.result.ok { 1 } else { WEIGHT }
}

/// A JSON array, gzipped, in base64.
pub(super) fn packed(rows: &[RowFile], places: &Places, Budget(bytes): Budget) -> Result<String> {
    let details = rows.iter().map(|row| {
        let room = (bytes * weight(row)).min(MOST_BYTES);
        let store = places.store(Some(&row.store))?;
        let tests = triage::tests(row, &store).map(|grade| {
            json!({"FAIL_TO_PASS": names(&grade.fail_to_pass, room / 2), "PASS_TO_PASS": names(&grade.pass_to_pass, room / 2)})
        });
        let steps: Vec<_> = row.steps(&store).iter().map(|step| json!([step.name, step.span.milliseconds])).collect();
        let log = row.result.log.as_ref().and_then(|log| end_of(&places.output_dir.join(log), room).ok());
        Ok(json!({"tests": tests, "steps": steps, "log": log}))
    });
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(&serde_json::to_vec(&details.collect::<Result<Vec<_>>>()?)?)?;
    Ok(base64::engine::general_purpose::STANDARD.encode(encoder.finish()?))
}

/// For each outcome, its count and the names that fit. Failures get the room first.
fn names(tally: &Tally, mut room: u64) -> Value {
    let lists = [
        ("failed", &tally.failed),
        ("missing", &tally.missing),
        ("skipped", &tally.skipped),
        ("passed", &tally.passed),
    ];
    let lists = lists.into_iter().filter(|(_, names)| !names.is_empty()).map(|(outcome, names)| {
        let fits = |name: &&String| room.checked_sub(name.len() as u64).map(|left| room = left).is_some();
        json!([outcome, names.len(), Vec::from_iter(names.iter().take_while(fits))])
    });
    lists.collect()
}

fn end_of(path: &Path, room: u64) -> std::io::Result<String> {
    let (mut file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
    let skipped = file.metadata()?.len().saturating_sub(room);
    file.seek(SeekFrom::Start(skipped))?;
    file.take(room).read_to_end(&mut bytes)?;
    let name = path.file_name().unwrap_or_default().display();
    let note = if skipped == 0 {
        String::new()
    } else {
        format!("[the first {skipped} bytes are only in {name}]\n")
    };
    Ok(note + &String::from_utf8_lossy(&bytes))
}
