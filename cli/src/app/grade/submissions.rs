//! Reads what `prebake grade` is to grade for each row (task): a patch, or the log of a finished test run.

use std::collections::{BTreeMap, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use prebake_api::{DataFile, Explain, Registry, Result, fail};
use prebake_core::Dataset;
use prebake_grading::{MAX_LOG_BYTES, Prediction, Predictions};
use prebake_util::input;

/// Everything that was submitted for grading.
pub enum Submissions {
    /// Each row's reference patch, which is the dataset's own correct fix. SWE-bench calls it the gold patch.
    Gold,
    /// A model's patches, by row id.
    Patches(BTreeMap<String, Prediction>),
    /// The files of test output, by row id.
    Logs(BTreeMap<String, PathBuf>),
}

impl Submissions {
    /// Reads a file of patches, in any format that a dataset may have. The name `gold` stands for the reference
    /// patches, unless a file has that name.
    pub fn from_predictions_file(file: &Path, registry: &Registry) -> Result<Self> {
        if file == Path::new("gold") && !file.exists() {
            return Ok(Self::Gold);
        }
        Ok(Self::Patches(read_predictions(file, registry).explain(file.display())?.by_id))
    }

    /// Finds the logs in `dir`. Each is `ID.txt` or `ID/test_output.txt`, optionally with `.gz` appended.
    pub fn from_logs_dir(dir: &Path) -> Result<Self> {
        let mut log_files = BTreeMap::new();
        for entry in std::fs::read_dir(dir).explain(dir.display())? {
            let path = entry?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let nested_logs = [path.join("test_output.txt"), path.join("test_output.txt.gz")];
            let (id, log_file) = if let Some(log_file) = nested_logs.into_iter().find(|log| log.is_file()) {
                (name.as_str(), log_file)
            } else if let Some(id) = name.strip_suffix(".txt").or(name.strip_suffix(".txt.gz")) {
                (id, path)
            } else {
                continue;
            };
            if let Some(other_file) = log_files.insert(id.to_owned(), log_file.clone()) {
                fail!("`{id}` has two logs: {} and {}", other_file.display(), log_file.display());
            }
        }
        if log_files.is_empty() {
            fail!("{} holds no ID.txt and no ID/test_output.txt", dir.display());
        }
        Ok(Self::Logs(log_files))
    }

    /// Returns whether grading has to build the rows and run their tests.
    pub(super) fn needs_test_runs(&self) -> bool {
        !matches!(self, Self::Logs(_))
    }

    /// Returns the ids of the rows that have a log or a non-empty patch, or `None` if every row is to be graded.
    pub(super) fn ids_to_grade(&self) -> Option<HashSet<String>> {
        match self {
            Self::Gold => None,
            Self::Patches(patches) => {
                let non_empty = patches.iter().filter(|(_, patch)| !patch.is_empty());
                Some(non_empty.map(|(id, _)| id.clone()).collect())
            }
            Self::Logs(log_files) => Some(log_files.keys().cloned().collect()),
        }
    }

    /// Returns whether anything was submitted for the row `id`, even an empty patch.
    pub(super) fn has(&self, id: &str) -> bool {
        match self {
            Self::Logs(log_files) => log_files.contains_key(id),
            _ => self.prediction(id).is_some(),
        }
    }

    /// Returns the number of submissions, or `None` if there is one for every row.
    pub(super) fn count(&self) -> Option<usize> {
        match self {
            Self::Gold => None,
            Self::Patches(patches) => Some(patches.len()),
            Self::Logs(log_files) => Some(log_files.len()),
        }
    }

    /// Returns the patch that was submitted for the row `id`. SWE-bench calls a submitted patch a prediction.
    pub(super) fn prediction(&self, id: &str) -> Option<&Prediction> {
        match self {
            Self::Gold => Some(&Prediction::Gold),
            Self::Patches(patches) => patches.get(id),
            Self::Logs(_) => None,
        }
    }
}

fn read_predictions(file: &Path, registry: &Registry) -> Result<Predictions> {
    // A parser may open the file more than once, which a pipe does not allow.
    let data = if file.is_file() {
        DataFile::File(file.to_owned())
    } else {
        DataFile::Memory(input::read_all(std::fs::File::open(file)?)?.into())
    };
    let mut predictions = Predictions::default();
    Dataset::read_file(&data, Predictions::READ_OPTIONS, registry, &mut |row| predictions.add_row(row))?;
    if predictions.by_id.is_empty() {
        fail!("it holds no prediction");
    }
    Ok(predictions)
}

/// Returns the text of a log file, which may be in gzip or UTF-16.
pub(super) fn read_log(path: &Path) -> Result<String> {
    let reader = input::open(fs_err::File::open(path)?).explain(path.display())?;
    let mut bytes = Vec::new();
    reader.take(MAX_LOG_BYTES + 1).read_to_end(&mut bytes).explain(path.display())?;
    if bytes.len() as u64 > MAX_LOG_BYTES {
        fail!("{} is over the limit of {} MiB for a log", path.display(), MAX_LOG_BYTES >> 20);
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
