//! The files that `prebake grade` writes. The official harness uses the same names, and its files are never replaced.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Log, Result};
use prebake_grading::{Report, Summary};
use prebake_util::{files, overwrite};
use serde_json::Value;

const REPORT: &str = "report.json";
const LOG: &str = "run_instance.log";
const PATCH: &str = "patch.diff";
const TEST_OUTPUT: &str = "test_output.txt";

/// The first line of a row's log. It is written first, and marks the files beside it as ours.
const HEADING: &str = "--- prebake grade";

const ADVICE: &str = "name another --output-dir, or move the file";

pub(super) struct Results<'a> {
    pub folder: &'a Path,
}

impl Results<'_> {
    pub fn summary_path(&self) -> PathBuf {
        self.folder.join("summary.json")
    }

    /// Fails if grading these ids would replace another tool's file.
    pub fn check_overwrites<'i>(&self, ids: impl Iterator<Item = &'i str>, runs_tests: bool) -> Result<()> {
        overwrite::check(&self.summary_path(), ADVICE, |file| read_json(file).get("flagged_ids").is_some())?;
        for id in ids {
            let folder = self.folder.join(id);
            let report = read_json(&folder.join(REPORT));
            overwrite::check(&folder.join(REPORT), ADVICE, |_| report[id].get("ending").is_some())?;
            if !runs_tests {
                continue;
            }
            // The first release wrote no heading. It gave a fingerprint only to a report for which it ran the tests.
            let are_ours = overwrite::start_of(&folder.join(LOG), 64).starts_with(HEADING)
                || report[id]["fingerprint"].is_string() && report[id].get("strict").is_none();
            for name in [LOG, PATCH, TEST_OUTPUT] {
                overwrite::check(&folder.join(name), ADVICE, |_| are_ours)?;
            }
        }
        Ok(())
    }

    /// Returns the row's report if it has this fingerprint.
    pub fn report(&self, id: &str, fingerprint: &str) -> Option<Report> {
        let report = read_json(&self.folder.join(id).join(REPORT)).get_mut(id)?.take();
        let report: Report = serde_json::from_value(report).ok()?;
        (report.fingerprint.as_deref() == Some(fingerprint)).then_some(report)
    }

    pub fn write_report(&self, id: &str, report: &Report) -> Result<()> {
        let json = serde_json::to_vec_pretty(&BTreeMap::from([(id, report)]))?;
        files::write(&self.folder.join(id).join(REPORT), json)
    }

    /// Saves the patch that is about to be graded, and returns the log for its runs.
    pub fn begin(&self, id: &str, patch: &[u8]) -> Result<Log> {
        let folder = self.folder.join(id);
        files::write(&folder.join(LOG), format!("{HEADING}\n"))?;
        files::write(&folder.join(PATCH), patch)?;
        Ok(Log::to_file(fs_err::OpenOptions::new().append(true).open(folder.join(LOG))?.into()))
    }

    pub fn write_test_output(&self, id: &str, output: &str) -> Result<()> {
        files::write(&self.folder.join(id).join(TEST_OUTPUT), output)
    }

    pub fn write_summary(&self, summary: &Summary) -> Result<()> {
        files::write(&self.summary_path(), format!("{:#}\n", summary.to_json()))
    }
}

/// A file that is missing or is not JSON gives null.
fn read_json(path: &Path) -> Value {
    let file = std::fs::File::open(path).ok().map(std::io::BufReader::new);
    file.and_then(|file| serde_json::from_reader(file).ok()).unwrap_or_default()
}
