//! The files that `prebake grade` writes: a folder for each row (task), and a summary of all rows.
//!
//! SWE-bench's official harness uses the same file names. prebake never replaces a file that the harness wrote.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Log, Result};
use prebake_grading::{GradeSummary, PatchReport};
use prebake_util::{files, overwrite};
use serde_json::Value;

use super::submissions::Submissions;

const REPORT_FILE: &str = "report.json";
const LOG_FILE: &str = "run_instance.log";
const PATCH_FILE: &str = "patch.diff";
const TEST_OUTPUT_FILE: &str = "test_output.txt";

/// The first line of a row's log. The log is written before the patch and the test output, so this line also shows that
/// prebake wrote those two files.
const LOG_HEADER: &str = "--- prebake grade";

const OVERWRITE_ADVICE: &str = "name another --output-dir, or move the file";

#[derive(Clone, Copy)]
pub(super) struct ResultFiles<'a> {
    pub output_dir: &'a Path,
}

impl ResultFiles<'_> {
    pub fn summary_file(&self) -> PathBuf {
        self.output_dir.join("summary.json")
    }

    /// Fails if grading the rows `ids` would replace another tool's file. prebake recognizes its JSON files by fields
    /// that the official harness does not write.
    pub fn check_overwrites(&self, ids: &[&str], submissions: &Submissions) -> Result<()> {
        let is_our_summary = |file: &Path| read_json(file).get("flagged_ids").is_some();
        overwrite::check(&self.summary_file(), OVERWRITE_ADVICE, is_our_summary)?;
        for id in ids {
            let row_dir = self.output_dir.join(id);
            let report = &read_json(&row_dir.join(REPORT_FILE))[id];
            overwrite::check(&row_dir.join(REPORT_FILE), OVERWRITE_ADVICE, |_| {
                report.get("ending").is_some()
            })?;
            if !submissions.needs_test_runs() {
                continue;
            }
            // prebake's first release wrote no `LOG_HEADER`, so its files are recognized by the report. That release's
            // reports lack the field `strict`. They have the field `fingerprint` if the tests were run, in which case
            // the log, the patch and the test output were written too.
            let is_from_first_release = report["fingerprint"].is_string() && report.get("strict").is_none();
            let has_header =
                overwrite::start_of(&row_dir.join(LOG_FILE), LOG_HEADER.len() as u64) == LOG_HEADER;
            for name in [LOG_FILE, PATCH_FILE, TEST_OUTPUT_FILE] {
                overwrite::check(&row_dir.join(name), OVERWRITE_ADVICE, |_| {
                    has_header || is_from_first_release
                })?;
            }
        }
        Ok(())
    }

    pub fn read_report(&self, id: &str) -> Option<PatchReport> {
        let mut reports_by_id = read_json(&self.output_dir.join(id).join(REPORT_FILE));
        serde_json::from_value(reports_by_id.get_mut(id)?.take()).ok()
    }

    pub fn write_report(&self, id: &str, report: &PatchReport) -> Result<()> {
        let json = serde_json::to_vec_pretty(&BTreeMap::from([(id, report)]))?;
        files::write(&self.output_dir.join(id).join(REPORT_FILE), json)
    }

    /// Saves the patch that is about to be graded, clears any earlier test output, and returns the row's new log.
    pub fn start_row(&self, id: &str, patch: &[u8]) -> Result<Log> {
        let row_dir = self.output_dir.join(id);
        files::write(&row_dir.join(LOG_FILE), format!("{LOG_HEADER}\n"))?;
        files::write(&row_dir.join(PATCH_FILE), patch)?;
        self.write_test_output(id, "")?;
        Ok(Log::to_file(fs_err::OpenOptions::new().append(true).open(row_dir.join(LOG_FILE))?.into()))
    }

    pub fn write_test_output(&self, id: &str, output: &str) -> Result<()> {
        files::write(&self.output_dir.join(id).join(TEST_OUTPUT_FILE), output)
    }

    pub fn write_summary(&self, summary: &GradeSummary) -> Result<()> {
        files::write(&self.summary_file(), format!("{:#}\n", summary.to_json()))
    }
}

/// Parses a JSON file. Returns null if the file is missing or is not JSON.
fn read_json(path: &Path) -> Value {
    let Ok(file) = std::fs::File::open(path) else { return Value::Null };
    serde_json::from_reader(std::io::BufReader::new(file)).unwrap_or_default()
}
