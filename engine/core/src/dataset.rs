//! A dataset's files, read through plugins one row at a time, so that no dataset has to fit in memory.

use std::io::Read;
use std::path::Path;

use prebake_api::{Data, Emit, Explain, Failure, Host, MAX_ROW, Registry, Result, Row, Source, Split, fail};
use serde::{Deserialize, Serialize};

use crate::diagnostic::Diagnostic;
use crate::dsl::{Pipeline, weight};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::YamlRows;

pub struct Dataset {
    pub name: DatasetName,
    /// Each with its name for messages.
    files: Vec<(String, Data)>,
}

/// Enough to find the same rows again.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DatasetName {
    pub source: String,
    pub split: Option<String>,
}

impl Dataset {
    /// `source`, or else the pipeline's own.
    pub fn for_pipeline(
        pipeline: &Pipeline,
        source: Option<&str>,
        split: Option<&str>,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self, Diagnostic> {
        let split = Split { name: split.or(pipeline.dataset.split.as_deref()), required: split.is_some() };
        let (name, origin) = match (source, &pipeline.dataset.source) {
            (Some(source), _) => (source, SourceFile::file(source)),
            (None, Some((name, origin))) => (name.as_str(), origin.clone()),
            (None, None) => {
                return Err(Diagnostic::at(&pipeline.dataset.span, "the pipeline names no dataset")
                    .help("pass --dataset with a file, a folder or hf:OWNER/NAME"));
            }
        };
        Ok(Self::find(name, &origin, split, registry, host)?)
    }

    pub fn named(
        name: &DatasetName,
        shipped: &ShippedFiles,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self> {
        let split = Split { name: name.split.as_deref(), required: false };
        Self::find(
            &name.source,
            &shipped.find(&name.source).unwrap_or_else(|| SourceFile::file(&name.source)),
            split,
            registry,
            host,
        )
    }

    fn find(
        name: &str,
        origin: &SourceFile,
        split: Split<'_>,
        registry: &Registry,
        host: &Host,
    ) -> Result<Self> {
        let doing = format!("cannot read the dataset {name}");
        let path = origin.to_string();
        let (source, files) = if origin.is_file() {
            (origin.lasting_name()?, vec![(path, origin.data()?)])
        } else {
            let name = if Path::new(&path).exists() { &path } else { name };
            let located = registry.locators.iter().find_map(|locator| locator.locate(name, split, host));
            let absent = || {
                Err(std::fs::metadata(&path)
                    .map_or_else(Failure::from, |_| Failure::new("it is neither a plain file nor a folder")))
            };
            let located = located.unwrap_or_else(absent).explain(doing)?;
            (
                located.pinned,
                located
                    .files
                    .into_iter()
                    .map(|file| (file.display().to_string(), Data::File(file)))
                    .collect(),
            )
        };
        Ok(Self { name: DatasetName { source, split: split.name.map(str::to_owned) }, files })
    }

    /// Whether `path` leads to one of the dataset's files.
    pub fn has_file(&self, path: &Path) -> bool {
        let Ok(path) = path.canonicalize() else { return false };
        self.files
            .iter()
            .any(|(_, data)| matches!(data, Data::File(file) if file.canonicalize().is_ok_and(|file| file == path)))
    }

    /// Passes on each row, with its file in its `place`.
    pub fn read(&self, registry: &Registry, emit: Emit<'_>) -> Result<()> {
        for (name, data) in &self.files {
            let mut refused = None;
            let mut placed = |mut row: Row| {
                if size_of_row(&row) as u64 > MAX_ROW {
                    fail!("{}: a row may have at most {} MiB", row.place, MAX_ROW >> 20);
                }
                row.place = format!("{name}, {}", row.place);
                emit(row).inspect_err(|failure| refused = Some(failure.clone()))
            };
            let read =
                read(data, registry, &mut placed).explain(format_args!("cannot read the dataset {name}"));
            refused.map_or(read, Err)?;
        }
        Ok(())
    }
}

/// About how many bytes a row takes in memory.
pub(crate) fn size_of_row(row: &Row) -> usize {
    row.columns.values().map(weight).sum()
}

/// The content decides the format, so a wrong file extension does no harm.
fn read(data: &Data, registry: &Registry, emit: Emit<'_>) -> Result<()> {
    let sources = || [&YamlRows as &dyn Source].into_iter().chain(registry.sources.iter().map(AsRef::as_ref));
    let mut start = Vec::new();
    data.open()?.take(64 << 10).read_to_end(&mut start)?;
    match sources().find(|source| source.recognises(&start)) {
        Some(source) => source.read(data, emit),
        None if start.trim_ascii().is_empty() => fail!("the file is empty"),
        None => {
            let (start, names) =
                (String::from_utf8_lossy(&start), sources().map(Source::name).collect::<Vec<_>>());
            let start: String = start.trim_start().chars().take_while(|c| *c != '\n').take(30).collect();
            fail!("it starts with {start:?}, which is none of: {}", names.join(", "))
        }
    }
}
