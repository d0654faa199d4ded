//! Finds a dataset's files and reads them one row at a time, so that no dataset has to fit in memory. A row describes
//! one task. Plugins parse the file formats, and locate the files of a dataset that is not a single file.

use std::io::Read;
use std::path::Path;

use prebake_api::{
    DataFile, Emit, Explain, Failure, Host, Located, Registry, Result, Row, Source, Split, fail,
};
use prebake_util::input::ReadOptions;
use serde::{Deserialize, Serialize};

use crate::diagnostic::Diagnostic;
use crate::dsl::{Pipeline, approximate_bytes};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::YamlFormat;

/// How much of a file is read to recognise its format.
const FORMAT_DETECTION_BYTES: u64 = 64 << 10;

/// A dataset whose files have been found, but not yet read.
pub struct Dataset {
    pub name: DatasetName,
    /// Each file, with the name that messages use for it.
    files: Vec<(String, DataFile)>,
    /// The dataset's name for the column that names a row, if that is known.
    id_column: Option<String>,
}

/// Identifies a dataset well enough to find the same rows again later, from any working directory.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DatasetName {
    /// Where the rows are, such as an absolute path or a dataset on Hugging Face.
    pub source: String,
    /// The part of the dataset, such as `train` or `test`.
    pub split: Option<String>,
}

impl Dataset {
    /// Finds the dataset to run `pipeline` on. `source` and `split`, if given, override the pipeline's
    /// `dataset.source` and `dataset.split`. `shipped` holds the files that are built into the binary.
    pub fn for_pipeline(
        pipeline: &Pipeline,
        source: Option<&str>,
        split: Option<&str>,
        shipped: &ShippedFiles,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Diagnostic> {
        // Only a split that the caller names must exist. If the pipeline names `test` and the dataset has only `train`,
        // then `train` is read.
        let split = Split { name: split.or(pipeline.dataset.split.as_deref()), required: split.is_some() };
        let (name, file) = match (source, &pipeline.dataset.source) {
            // A command that repeats an earlier run passes the dataset name that the run saved. That name may refer to
            // a file that is built into the binary.
            (Some(source), _) => {
                (source, shipped.by_absolute_name(source).unwrap_or_else(|| SourceFile::on_disk(source)))
            }
            (None, Some((name, file))) => (name.as_str(), file.clone()),
            (None, None) => {
                return Err(Diagnostic::at(&pipeline.dataset.span, "the pipeline names no dataset")
                    .help("pass --dataset with a file, a folder or hf:OWNER/NAME"));
            }
        };
        let id_column = pipeline.dataset.name_in_dataset(&pipeline.dataset.id_column);
        Ok(Self::find(name, &file, split, registry, host)?.with_id_column(id_column))
    }

    /// Sets the column that names a row, by which a parser can tell a table's header from its title.
    pub(crate) fn with_id_column(self, id_column: &str) -> Self {
        Self { id_column: Some(id_column.to_owned()), ..self }
    }

    /// Finds a dataset by the name that an earlier run saved.
    pub fn from_saved_name(
        name: &DatasetName,
        shipped: &ShippedFiles,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self> {
        let split = Split { name: name.split.as_deref(), required: false };
        let file =
            shipped.by_absolute_name(&name.source).unwrap_or_else(|| SourceFile::on_disk(&name.source));
        Self::find(&name.source, &file, split, registry, host)
    }

    /// Finds the dataset that the user wrote as `name`. `file` is that name resolved as a path.
    fn find(
        name: &str,
        file: &SourceFile,
        split: Split<'_>,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self> {
        let path = file.to_string();
        let (source, files) = if file.is_file() {
            (file.absolute_name()?, vec![(path, file.data()?)])
        } else {
            let located = locate(name, &path, split, registry, host)
                .explain(format_args!("cannot read the dataset {name}"))?;
            let files =
                located.files.into_iter().map(|path| (path.display().to_string(), DataFile::File(path)));
            (located.stable_name, files.collect())
        };
        Ok(Self {
            name: DatasetName { source, split: split.name.map(str::to_owned) },
            files,
            id_column: None,
        })
    }

    /// Whether `path` leads to one of the dataset's files.
    pub fn has_file(&self, path: &Path) -> bool {
        let Ok(path) = path.canonicalize() else { return false };
        let is_same = |file: &Path| file.canonicalize().is_ok_and(|file| file == path);
        self.files.iter().any(|(_, data)| matches!(data, DataFile::File(file) if is_same(file)))
    }

    /// Calls `emit` with each row. This method adds the file's name to each row's `position_in_file`,
    /// so that `line 3` becomes `FILE, line 3`.
    pub fn read(&self, registry: &Registry, emit: Emit<'_>) -> Result<()> {
        let options = ReadOptions { id_column: self.id_column.as_deref(), ..ReadOptions::DATASET };
        for (name, data) in &self.files {
            let mut emit_failure = None;
            let result = Self::read_file(data, options, registry, &mut |mut row: Row| {
                row.position_in_file = format!("{name}, {}", row.position_in_file);
                emit(row).inspect_err(|failure| emit_failure = Some(failure.clone()))
            });
            // A failure of `emit` is not the file's fault, so it is passed on unchanged.
            if let Some(failure) = emit_failure {
                return Err(failure);
            }
            result.explain(format_args!("cannot read the dataset {name}"))?;
        }
        Ok(())
    }

    /// Reads the rows of one file. The content decides the format, so a wrong file extension does no harm.
    pub fn read_file(
        data: &DataFile,
        options: ReadOptions<'_>,
        registry: &Registry,
        emit: Emit<'_>,
    ) -> Result<()> {
        find_format(data, options, registry)?.read_with(data, options, &mut |row| {
            if row_bytes(&row) as u64 > options.max_row_bytes {
                fail!("{}: a row may have at most {} MiB", row.position_in_file, options.max_row_bytes >> 20);
            }
            emit(row)
        })
    }
}

/// Estimates how many bytes a row takes in memory.
pub(crate) fn row_bytes(row: &Row) -> usize {
    row.columns.values().map(approximate_bytes).sum()
}

/// Asks the plugins for the files of a dataset that is not a single file, such as a folder or `hf:OWNER/NAME` (Hugging
/// Face). `name` is what the user wrote, and `path` is that name resolved as a path.
fn locate(name: &str, path: &str, split: Split<'_>, registry: &Registry, host: &Host) -> Result<Located> {
    let name = if Path::new(path).exists() { path } else { name };
    if let Some(located) = registry.locators.iter().find_map(|locator| locator.locate(name, split, host)) {
        return located;
    }
    // For a path that does not exist, the system's error says more than the message below.
    std::fs::metadata(path)?;
    Err(Failure::new("it is neither a plain file nor a folder"))
}

/// Returns the first format that recognizes the file. A later one is taken only if it alone finds a row with an id,
/// as for a CSV file whose title, `Exported: 1 June`, looks like YAML.
fn find_format<'a>(
    data: &DataFile,
    options: ReadOptions<'_>,
    registry: &'a Registry,
) -> Result<&'a dyn Source> {
    let mut formats: Vec<&dyn Source> = vec![&YamlFormat];
    formats.extend(registry.sources.iter().map(AsRef::as_ref));
    let mut start = Vec::new();
    data.open()?.take(FORMAT_DETECTION_BYTES).read_to_end(&mut start)?;
    let candidates: Vec<_> = formats.iter().copied().filter(|format| format.recognizes(&start)).collect();
    if let [first, later @ ..] = &candidates[..] {
        let finds_id = |format: &dyn Source| first_row_has_id(format, data, options);
        let better = later.iter().find(|format| finds_id(**format) && !finds_id(*first));
        return Ok(*better.unwrap_or(first));
    }
    if start.trim_ascii().is_empty() {
        fail!("the file is empty");
    }
    let text = String::from_utf8_lossy(&start);
    let excerpt: String = text.trim_start().chars().take_while(|c| *c != '\n').take(30).collect();
    let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
    fail!("it starts with {excerpt:?}, which is none of: {}", names.join(", "))
}

/// Returns whether `format` finds a first row in `data`, and that row has the id column.
fn first_row_has_id(format: &dyn Source, data: &DataFile, options: ReadOptions<'_>) -> bool {
    let Some(id_column) = options.id_column else { return false };
    let mut has_id = false;
    // A failure is the only way to stop the parser after one row.
    let _ = format.read_with(data, options, &mut |row| {
        has_id = row.find_column(id_column).is_some();
        Err(Failure::interrupted())
    });
    has_id
}
