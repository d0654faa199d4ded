//! The engine's own file in each row's output folder: how the row ended, and where its environment is.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use prebake_api::{
    AnyStep, Emit, Explain, Failure, Host, Outputs, Registry, Result, RowResult, Watch, fail, files,
    redact_urls,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::dataset::{Dataset, DatasetName};
use crate::dsl::{BackendChoice, Pipeline, id_of};
use crate::origin::Shipped;
use crate::plan::Key;
use crate::store::{Sharing, Span, Store};

pub(crate) const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct RowFile {
    pub(crate) format: u32,
    pub result: RowResult,
    pub store: PathBuf,
    pub backend: BackendChoice,
    /// The node that hands on the row's environment, if it was built.
    pub(crate) environment: Option<Key>,
    /// By step.
    pub(crate) nodes: BTreeMap<String, Key>,
    pub dataset: DatasetName,
    /// The dataset's own name for the id's column.
    pub(crate) id_column: String,
    /// The columns that the run gave the row.
    pub(crate) changes: Map<String, Value>,
    #[serde(default)]
    pub group: Option<String>,
    #[serde(default)]
    pub invocation: Option<Invocation>,
    /// When each step last ran, in this run or an earlier one.
    #[serde(default)]
    pub(crate) spans: Vec<(String, Span)>,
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
    /// Each `NAME=VALUE`, with the passwords of URLs masked.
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
            settings: pipeline.settings.iter().map(|setting| redact_urls(setting)).collect(),
            folder: std::env::current_dir()?.to_string_lossy().into_owned().into(),
            id: pipeline.dataset.id.clone(),
        })
    }
}

/// One of a row's steps that has run.
pub struct StepRun<'a> {
    pub name: &'a str,
    pub key: Key,
    pub span: Span,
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

    /// `None` if the output folder has no such row.
    pub fn read(output_dir: &Path, id: impl AsRef<Path>) -> Result<Option<Self>> {
        let path = output_dir.join(id).join(Self::NAME);
        if !path.is_file() {
            return Ok(None);
        }
        let content: Value = serde_json::from_slice(&fs_err::read(&path)?).explain(path.display())?;
        if content["format"].as_u64() > Some(FORMAT.into()) {
            let problem = crate::too_new(&content["format"], FORMAT);
            return Err(Failure::unsupported(format!("{} {problem}", path.display())));
        }
        serde_json::from_value(content).map(Some).explain(path.display())
    }
}

/// The rows of all runs that wrote to this output folder, in no order.
pub fn row_files(output_dir: &Path) -> Result<impl Iterator<Item = Result<RowFile>>> {
    Ok(fs_err::read_dir(output_dir)?.filter_map(|entry| {
        entry.map_err(Into::into).and_then(|entry| RowFile::read(output_dir, entry.file_name())).transpose()
    }))
}

/// The rows of all runs that wrote to this output folder, by id.
pub fn row_results(output_dir: &Path) -> Result<Vec<RowResult>> {
    let mut results: Vec<_> = row_files(output_dir)?.map(|file| Ok(file?.result)).collect::<Result<_>>()?;
    results.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(results)
}

/// Has these kinds of step write the files that cover all rows of the folder. Without `wait`, it leaves that to a rival
/// who is at it.
pub fn summarize(output_dir: &Path, kinds: &[&dyn AnyStep], wait: bool) -> Result<()> {
    let path = output_dir.join(".lock");
    let lock = if wait { Some(files::lock(&path, &Watch::default())?) } else { files::try_lock(&path)? };
    let Some(_lock) = lock else { return Ok(()) };
    let results = row_results(output_dir)?;
    kinds.iter().try_for_each(|kind| kind.write_summary(output_dir, &results))
}

/// Passes on the output folder's rows that have `status`, as their dataset has them, with what the run changed.
/// `moved` stands in for the datasets that were run.
pub fn rows_with_status(
    output_dir: &Path,
    status: &str,
    moved: Option<DatasetName>,
    shipped: &Shipped,
    registry: &Registry,
    host: &Host,
    emit: Emit<'_>,
) -> Result<()> {
    let mut wanted = BTreeMap::<_, HashMap<_, _>>::new();
    for file in row_files(output_dir)? {
        let RowFile { result, dataset, id_column, changes, .. } = file?;
        if result.status == status {
            wanted
                .entry((moved.clone().unwrap_or(dataset), id_column))
                .or_default()
                .insert(result.id, changes);
        }
    }
    for ((name, id_column), mut rows) in wanted {
        Dataset::named(&name, shipped, registry, host)?.read(registry, &mut |mut row| {
            let Some(changes) = id_of(&row, &id_column).ok().and_then(|id| rows.remove(&id)) else {
                return Ok(());
            };
            for (column, value) in changes {
                // A column that holds lists as text keeps its type.
                let as_text = value.is_array() && row.columns.get(&column).is_some_and(Value::is_string);
                row.columns.insert(column, if as_text { value.to_string().into() } else { value });
            }
            emit(row)
        })?;
        if let Some(id) = rows.keys().min() {
            fail!("the row `{id}` is not in {} any more", name.source);
        }
    }
    Ok(())
}
