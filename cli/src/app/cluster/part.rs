//! The two ends of a part. `N` lists its ids, `N.ended` gets a line for each row that ends, and `N.log` its output.
//! The file `pins.json` beside them has the commits at which the coordinator saw each branch.

use std::collections::HashSet;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Pins, Result, RowResult};
use prebake_util::files;
use rustix::process::Signal;

use crate::args::ClusterArgs;

pub(super) const PINS: &str = "pins.json";

/// As the machine that runs it has it.
pub struct Part {
    pub ids: HashSet<String>,
    ended: fs_err::File,
}

/// As the one who waits for it has it.
pub(super) struct Order {
    path: PathBuf,
    /// How much of `N.ended` has been read.
    read: u64,
}

impl Part {
    /// Returns the part if `--part` was given, and adds the coordinator's pins to `pins`. Call it before planning.
    pub fn open(args: &ClusterArgs, pins: &Pins) -> Result<Option<Self>> {
        let Some(path) = &args.part else { return Ok(None) };
        // A worker that is killed cannot end us by itself.
        rustix::process::set_parent_process_death_signal(Some(Signal::TERM))?;
        let ids = serde_json::from_slice(&fs_err::read(path)?).explain(path.display())?;
        let pins_file = path.with_file_name(PINS);
        pins.extend(serde_json::from_slice(&fs_err::read(&pins_file)?).explain(pins_file.display())?);
        let ended =
            fs_err::OpenOptions::new().create(true).append(true).open(path.with_extension("ended"))?;
        Ok(Some(Self { ids, ended }))
    }

    /// A row that goes unreported is only handed in again.
    pub fn report(&self, row: &RowResult) {
        // An earlier attempt may have been cut off in the middle of a line.
        let _ = self.ended.file().write_all(format!("\n{}\n", serde_json::json!(row)).as_bytes());
    }
}

impl Order {
    pub fn write(dir: &Path, number: usize, ids: &[&str]) -> Result<Self> {
        let path = dir.join(number.to_string());
        files::write(&path, serde_json::to_vec(ids)?)?;
        // A network file system may remember for a while that a file was not there.
        files::replace(&path.with_extension("ended"), "")?;
        Ok(Self { path, read: 0 })
    }

    pub fn log(&self) -> PathBuf {
        self.path.with_extension("log")
    }

    /// The rows that have ended since the last call.
    pub fn news(&mut self) -> Vec<RowResult> {
        let mut bytes = Vec::new();
        let _ = std::fs::File::open(self.path.with_extension("ended")).and_then(|mut file| {
            file.seek(SeekFrom::Start(self.read)).and_then(|_| file.read_to_end(&mut bytes))
        });
        bytes.truncate(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1));
        self.read += bytes.len() as u64;
        bytes.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()).collect()
    }
}
