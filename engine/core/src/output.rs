//! The engine's own file in each row's output folder: how the row ended, and where its environment is.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{AnyStep, CancelToken, Explain, Failure, FailureKind, Outputs, Result, RowResult, fail};
use prebake_util::files;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::dataset::DatasetName;
use crate::dsl::{BackendChoice, Pipeline};
use crate::key::Key;
use crate::provided::Provided;
use crate::row_id;
use crate::store::{Sharing, Store, TimeSpan};

pub(crate) const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct RowFile {
    pub(crate) format: u32,
    pub result: RowResult,
    pub store: PathBuf,
    pub backend: BackendChoice,
    /// The first release saved this node in place of `provided`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) environment: Option<Key>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) provided: Option<Provided>,
    /// By step.
    pub(crate) nodes: BTreeMap<String, Key>,
    pub dataset: DatasetName,
    /// The dataset's own name for the id's column.
    pub(crate) id_column: String,
    /// The columns that the run gave the row.
    pub(crate) changes: Map<String, Value>,
    /// The hash of its other columns, as the dataset had them.
    #[serde(default)]
    pub(crate) row_digest: Option<Key>,
    /// The output folder that this file was read from.
    #[serde(skip)]
    pub(crate) output_dir: PathBuf,
    #[serde(default)]
    pub group: Option<String>,
    #[serde(default)]
    pub invocation: Option<Invocation>,
    /// When each step last ran, in this run or an earlier one.
    #[serde(default)]
    pub(crate) spans: Vec<(String, TimeSpan)>,
    /// Each of its steps has a result, whatever the verdict.
    #[serde(default)]
    pub(crate) is_complete: bool,
    /// The steps that wrote a file outside the store.
    #[serde(default)]
    pub(crate) exporting: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sharing: Option<Sharing>,
}

/// What it takes to plan a row again.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Invocation {
    /// A shipped one's name, or an absolute path.
    pub pipeline: String,
    /// Each `NAME=VALUE`, with a mask for a value that holds a secret.
    pub settings: Vec<String>,
    /// The folder from which relative paths in them start.
    pub folder: PathBuf,
    /// The column that names a row.
    pub id: String,
}

impl Invocation {
    pub(crate) fn of(pipeline: &Pipeline) -> Result<Self> {
        Ok(Self {
            pipeline: pipeline.origin.pipeline_name()?,
            settings: pipeline.masked_settings(),
            folder: std::env::current_dir()?.to_string_lossy().into_owned().into(),
            id: pipeline.dataset.id.clone(),
        })
    }
}

/// One of a row's steps that has run.
pub struct StepRun<'a> {
    pub name: &'a str,
    pub key: Key,
    pub span: TimeSpan,
    /// Its attachments have this path with their name as the extension.
    pub log: PathBuf,
    pub(crate) is_export: bool,
}

impl StepRun<'_> {
    /// `None` if it failed, or if the store has another result by now, or none.
    pub fn outputs(&self, store: &Store) -> Option<Outputs> {
        let record = store.record(self.key).ok()?;
        record.span.is_some_and(|span| span.began == self.span.began).then_some(record.outputs)
    }
}

impl RowFile {
    pub(crate) const NAME: &str = ".prebake.json";

    /// The key of each of its steps.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.nodes.values().copied()
    }

    /// In the order in which they depend on each other.
    pub fn steps(&self, store: &Store) -> Vec<StepRun<'_>> {
        let runs = self.spans.iter().filter_map(|(name, span)| {
            let key = *self.nodes.get(name)?;
            Some(StepRun {
                name,
                key,
                span: *span,
                log: store.log(key),
                is_export: self.exporting.contains(name),
            })
        });
        runs.collect()
    }

    pub(crate) fn write(&self, output_dir: &Path) -> Result<()> {
        files::write(&output_dir.join(&self.result.id).join(Self::NAME), serde_json::to_vec_pretty(self)?)
    }

    /// Returns `None` if the output folder has no such row. An `id` that is a path is an error.
    pub fn read(output_dir: &Path, id: &str) -> Result<Option<Self>> {
        if !row_id::is_plain(id) {
            fail!("{:?} is not the id of a row: {}", format!("{id:.210}"), row_id::RULE);
        }
        let path = output_dir.join(id).join(Self::NAME);
        if !path.is_file() {
            return Ok(None);
        }
        let content: Value = serde_json::from_slice(&fs_err::read(&path)?).explain(path.display())?;
        if content["format"].as_u64() > Some(FORMAT.into()) {
            let problem = crate::too_new(&content["format"], FORMAT);
            return Err(Failure::unsupported(format!("{} {problem}", path.display())));
        }
        let file: Self = serde_json::from_value(content).explain(path.display())?;
        if !row_id::is_plain(&file.result.id) {
            fail!("{}: {}", path.display(), row_id::RULE);
        }
        Ok(Some(Self { output_dir: output_dir.to_owned(), ..file }))
    }
}

/// The rows of all runs that wrote to this output folder, in no order.
pub fn row_files(output_dir: &Path) -> Result<impl Iterator<Item = Result<RowFile>>> {
    let read = |entry: std::io::Result<fs_err::DirEntry>| match entry?.file_name().to_str() {
        Some(id) if row_id::is_plain(id) => RowFile::read(output_dir, id),
        _ => Ok(None),
    };
    Ok(fs_err::read_dir(output_dir)?.map(read).filter_map(Result::transpose))
}

/// Like [`row_files`], but a damaged file is reported to `warn` and left out, so that it does not stop work on the
/// other rows. A file of a newer format is still an error.
pub fn readable_row_files(
    output_dir: &Path,
    mut warn: impl FnMut(&str),
) -> Result<impl Iterator<Item = Result<RowFile>>> {
    Ok(row_files(output_dir)?.filter(move |file| match file {
        Err(failure) if failure.kind != FailureKind::Unsupported => {
            warn(&format!("a row is left out until it is run again: {failure}"));
            false
        }
        _ => true,
    }))
}

/// The results of all runs that wrote to this output folder, by id, without the rows whose file is damaged.
pub fn row_results(output_dir: &Path) -> Result<Vec<RowResult>> {
    results_by_id(output_dir, &mut |_| ())
}

fn results_by_id(output_dir: &Path, warn: &mut dyn FnMut(&str)) -> Result<Vec<RowResult>> {
    let files = readable_row_files(output_dir, warn)?;
    let mut results: Vec<_> = files.map(|file| Ok(file?.result)).collect::<Result<_>>()?;
    results.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(results)
}

/// Has these kinds of step write the files that cover all rows of the folder. Without `wait`, it does nothing if
/// another process is writing them. Returns a warning for each row that was left out.
pub fn summarize(output_dir: &Path, kinds: &[&dyn AnyStep], wait: bool) -> Result<Vec<String>> {
    let path = output_dir.join(".lock");
    let lock =
        if wait { Some(files::lock(&path, &CancelToken::default())?) } else { files::try_lock(&path)? };
    let mut warnings = Vec::new();
    if lock.is_some() {
        let results = results_by_id(output_dir, &mut |warning| warnings.push(warning.to_owned()))?;
        for kind in kinds {
            kind.write_summary(output_dir, &results)?;
        }
    }
    Ok(warnings)
}
