//! The files through which the coordinator of a cluster job talks to its workers. A part is the set of rows (tasks)
//! that one worker processes. Part number N has these files:
//!
//! - `N`: the ids of the part's rows, as JSON;
//! - `N.ended`: one line of JSON for each row that the worker has finished;
//! - `N.log`: the worker's output.

use std::collections::HashSet;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Pins, Result, RowResult};
use prebake_util::files;
use rustix::process::Signal;

/// The name of a file in the same folder as the parts' files. It lists the commit to which the coordinator resolved
/// each branch or tag, so that all workers build the same commits.
pub(super) const PINS_FILE: &str = "pins.json";

const RESULTS_EXTENSION: &str = "ended";

/// The worker's side of a part.
pub struct WorkerPart {
    pub ids: HashSet<String>,
    results_file: fs_err::File,
}

/// The coordinator's side of a part.
pub(super) struct SubmittedPart {
    part_file: PathBuf,
    /// How much of the file `N.ended` has been read.
    bytes_read: u64,
}

impl WorkerPart {
    /// Reads the ids of the part's rows. Also loads [`PINS_FILE`] into `pins`, which maps branches and tags to commits.
    /// Planning the rows uses `pins`, so call this first.
    pub fn open(part_file: &Path, pins: &Pins) -> Result<Self> {
        // Asks the kernel to send this worker SIGTERM when its parent dies. A parent that is killed has no chance to
        // stop the worker itself.
        rustix::process::set_parent_process_death_signal(Some(Signal::TERM))?;
        let ids = serde_json::from_slice(&fs_err::read(part_file)?).explain(part_file.display())?;
        let pins_file = part_file.with_file_name(PINS_FILE);
        pins.extend(serde_json::from_slice(&fs_err::read(&pins_file)?).explain(pins_file.display())?);
        let results_path = part_file.with_extension(RESULTS_EXTENSION);
        Ok(Self {
            ids,
            results_file: fs_err::OpenOptions::new().create(true).append(true).open(results_path)?,
        })
    }

    /// Tells the coordinator that a row has finished. Errors are ignored, since an unreported row is submitted again.
    pub fn report_finished(&self, row: &RowResult) {
        // The leading newline ends any partial line that a killed worker left.
        let _ = self.results_file.file().write_all(format!("\n{}\n", serde_json::json!(row)).as_bytes());
    }
}

impl SubmittedPart {
    /// Writes the files of part `number` to `dir`.
    pub fn create(dir: &Path, number: usize, ids: &[&str]) -> Result<Self> {
        let part_file = dir.join(number.to_string());
        files::write(&part_file, serde_json::to_vec(ids)?)?;
        // The results file is created in advance, since a network file system may cache that a file is missing.
        files::replace(&part_file.with_extension(RESULTS_EXTENSION), "")?;
        Ok(Self { part_file, bytes_read: 0 })
    }

    pub fn log_file(&self) -> PathBuf {
        self.part_file.with_extension("log")
    }

    /// Returns the rows that the worker has finished since the last call. If `N.ended` cannot be read, it returns no
    /// rows, and the next call tries again.
    pub fn read_new_results(&mut self) -> Vec<RowResult> {
        let lines = self.read_complete_lines().unwrap_or_default();
        lines.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()).collect()
    }

    fn read_complete_lines(&mut self) -> io::Result<Vec<u8>> {
        let mut file = std::fs::File::open(self.part_file.with_extension(RESULTS_EXTENSION))?;
        file.seek(SeekFrom::Start(self.bytes_read))?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let last_newline = bytes.iter().rposition(|byte| *byte == b'\n');
        bytes.truncate(last_newline.map_or(0, |offset| offset + 1));
        self.bytes_read += bytes.len() as u64;
        Ok(bytes)
    }
}
