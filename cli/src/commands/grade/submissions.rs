//! What there is to grade.

use std::collections::{BTreeMap, HashSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Result, fail};
use prebake_grading::{MAX_LOG_BYTES, Prediction, Predictions};

use crate::Stop;
use crate::args::GradeArgs;

pub(super) enum Submissions {
    Gold,
    Patches(BTreeMap<String, Prediction>),
    Logs(BTreeMap<String, PathBuf>),
}

impl Submissions {
    pub fn read(args: &GradeArgs) -> Result<Self, Stop> {
        let Some(file) = &args.predictions else {
            return Ok(Self::Logs(logs_in(args.logs.as_deref().unwrap_or(Path::new(".")))?));
        };
        if file == Path::new("gold") && !file.exists() {
            return Ok(Self::Gold);
        }
        Ok(Self::Patches(Predictions::read(file)?.by_id))
    }

    /// The rows that have something to grade, unless all have.
    pub fn wanted(&self) -> Option<HashSet<String>> {
        match self {
            Self::Gold => None,
            Self::Patches(patches) => Some(
                patches.iter().filter(|(_, patch)| !patch.is_empty()).map(|(id, _)| id.clone()).collect(),
            ),
            Self::Logs(logs) => Some(logs.keys().cloned().collect()),
        }
    }

    pub fn has(&self, id: &str) -> bool {
        match self {
            Self::Gold => true,
            Self::Patches(patches) => patches.contains_key(id),
            Self::Logs(logs) => logs.contains_key(id),
        }
    }

    pub fn count(&self) -> Option<usize> {
        match self {
            Self::Gold => None,
            Self::Patches(patches) => Some(patches.len()),
            Self::Logs(logs) => Some(logs.len()),
        }
    }

    pub fn prediction(&self, id: &str) -> Option<&Prediction> {
        match self {
            Self::Gold => Some(&Prediction::Gold),
            Self::Patches(patches) => patches.get(id),
            Self::Logs(_) => None,
        }
    }
}

/// Returns a log's text. It may be compressed with gzip.
pub(super) fn read_log(path: &Path) -> Result<String> {
    let mut reader: Box<dyn Read> = Box::new(fs_err::File::open(path)?);
    if path.extension().is_some_and(|extension| extension == "gz") {
        reader = Box::new(flate2::read::MultiGzDecoder::new(reader));
    }
    let mut bytes = Vec::new();
    reader.take(MAX_LOG_BYTES + 1).read_to_end(&mut bytes).explain(path.display())?;
    if bytes.len() as u64 > MAX_LOG_BYTES {
        fail!("{} is over the limit of {} MiB for a log", path.display(), MAX_LOG_BYTES >> 20);
    }
    Ok(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_owned())
}

/// By id.
fn logs_in(folder: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let mut logs = BTreeMap::new();
    for entry in std::fs::read_dir(folder).explain(folder.display())? {
        let (path, name) =
            entry.map(|entry| (entry.path(), entry.file_name().to_string_lossy().into_owned()))?;
        let inside = ["test_output.txt", "test_output.txt.gz"]
            .map(|name| path.join(name))
            .into_iter()
            .find(|log| log.is_file());
        let (id, log) = match (inside, name.strip_suffix(".txt").or(name.strip_suffix(".txt.gz"))) {
            (Some(log), _) => (name.as_str(), log),
            (None, Some(id)) => (id, path),
            (None, None) => continue,
        };
        if let Some(other) = logs.insert(id.to_owned(), log.clone()) {
            fail!("`{id}` has two logs: {} and {}", other.display(), log.display());
        }
    }
    if logs.is_empty() {
        fail!("{} holds no ID.txt and no ID/test_output.txt", folder.display());
    }
    Ok(logs)
}
