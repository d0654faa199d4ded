//! Gives the files that a step wrote stored times that are in the same order as their real times.
//!
//! A build tool such as make rebuilds an output if one of its sources is newer. If all stored files had one time, a
//! source that was edited after a build would look up to date. If all kept their real times, the equal outputs of two
//! builds could not be stored once. So the stored time goes up only at the start of each step, and wherever the step
//! changed a file that existed before it.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use prebake_api::{Changes, Content, Entry, Result};
use prebake_util::{STORED_MTIME, STORED_MTIME_RANGE, files};

use super::layer_writer::have_same_bytes;

/// Ordered times come after this one, which is later than the time of every other stored file.
const START_TIME: i64 = STORED_MTIME + 7200;

/// The difference between two ordered times. Some file systems keep only even seconds.
const TICK_SECONDS: i64 = 2;

/// The stored time goes up at most this often in one step, at its last changes, so that the range of stored times
/// lasts for many steps.
const MAX_TICKS: usize = 1000;

struct WrittenFile {
    path: PathBuf,
    /// The real modification time, as seconds and nanoseconds.
    time: (i64, i64),
    /// Whether the file had other content before the step.
    is_edit: bool,
}

/// The files that one step wrote, in all trees.
#[derive(Default)]
pub(crate) struct WrittenFiles(Vec<WrittenFile>);

impl WrittenFiles {
    /// Adds the files that `changes` write to the tree `base`. Returns whether there are any.
    pub fn add(&mut self, base: &Content, changes: &Changes) -> Result<bool> {
        let mut entries = Entry::list_making_readable(&changes.dir)?;
        entries.retain(|_, entry| entry.meta.is_file() && !STORED_MTIME_RANGE.contains(&entry.meta.mtime()));
        if entries.is_empty() {
            return Ok(false);
        }
        let old_entries = base.entries()?;
        for (path, new) in entries {
            let is_edit = match old_entries.get(&path) {
                Some(old) if is_comparable(old, &new) => !have_same_bytes(old, &new)?,
                Some(_) => true,
                None => false,
            };
            let time = (new.meta.mtime(), new.meta.mtime_nsec());
            self.0.push(WrittenFile { path: new.source, time, is_edit });
        }
        Ok(true)
    }

    /// Sets each file's time, and returns the last one. `latest_time` is the last time of the earlier steps, if any.
    pub fn set_times(mut self, latest_time: Option<i64>) -> Result<i64> {
        self.0.sort_by_key(|file| file.time);
        let moments = || self.0.chunk_by(|first, second| first.time == second.time);
        let has_edit = |moment: &[WrittenFile]| moment.iter().any(|file| file.is_edit);
        let mut edits_left = moments().filter(|moment| has_edit(moment)).count();
        let next = |time: i64| (time + TICK_SECONDS).min(STORED_MTIME_RANGE.end - 1);
        let mut time = next(latest_time.unwrap_or(START_TIME));
        for moment in moments() {
            if has_edit(moment) {
                if edits_left <= MAX_TICKS {
                    time = next(time);
                }
                edits_left -= 1;
            }
            for file in moment {
                files::set_mtime(&file.path, time)?;
            }
        }
        Ok(time)
    }
}

/// Returns whether `old` is a file of the same length as the file `new`, and `new` can be read.
fn is_comparable(old: &Entry, new: &Entry) -> bool {
    old.meta.is_file() && old.meta.len() == new.meta.len() && new.meta.mode() & 0o400 != 0
}
