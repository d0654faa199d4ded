//! Reads the files of a pipeline. A file is either on disk or "shipped", which means built into the binary.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use prebake_api::{DataFile, Entry, Failure, Result, fail};
use prebake_util::decode_utf8;

const MAX_FILE_BYTES: usize = 16 << 20;
/// The path of a shipped file is displayed with this prefix.
const SHIPPED_PREFIX: &str = "<shipped>/";

/// The files built into the binary, by relative path. Each top-level `NAME.yaml` is a pipeline.
#[derive(Clone, Debug, Default)]
pub struct ShippedFiles(Arc<BTreeMap<PathBuf, Cow<'static, [u8]>>>);

impl ShippedFiles {
    pub fn new(files: impl IntoIterator<Item = (PathBuf, Cow<'static, [u8]>)>) -> Self {
        Self(Arc::new(files.into_iter().collect()))
    }

    /// Returns the names of the shipped pipelines.
    pub fn pipelines(&self) -> impl Iterator<Item = &str> {
        self.0
            .keys()
            .filter_map(|path| path.to_str()?.strip_suffix(".yaml"))
            .filter(|name| !name.contains('/'))
    }

    /// Returns the shipped file at `path`, if there is one. If a user copies a shipped pipeline to disk, this lookup
    /// still finds the shipped files that the copy names under `extends` and `include`.
    pub(crate) fn file(&self, path: &str) -> Option<SourceFile> {
        Some(SourceFile { path: path.into(), shipped: Some(self.clone()) }).filter(SourceFile::is_file)
    }

    /// Returns the shipped file whose [`SourceFile::absolute_name`] is `name`.
    pub(crate) fn by_absolute_name(&self, name: &str) -> Option<SourceFile> {
        self.file(name.strip_prefix(SHIPPED_PREFIX)?)
    }

    /// Returns the file of the shipped pipeline `name`.
    pub(crate) fn pipeline(&self, name: &str) -> Option<SourceFile> {
        self.file(&format!("{name}.yaml")).filter(|file| file.path.parent() == Some(Path::new("")))
    }
}

/// The path of a file or a folder, either on disk or among the shipped files. Nothing needs to exist at the path.
#[derive(Clone, Debug)]
pub struct SourceFile {
    path: PathBuf,
    /// The files among which `path` is looked up, or `None` for a path on disk.
    shipped: Option<ShippedFiles>,
}

impl SourceFile {
    /// Refers to a path on disk.
    pub fn on_disk(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), shipped: None }
    }

    /// Resolves `relative` against the folder that holds this file.
    pub(crate) fn sibling(&self, relative: &str) -> Self {
        Self {
            path: self.path.parent().unwrap_or(Path::new("")).join(relative),
            shipped: self.shipped.clone(),
        }
    }

    pub(crate) fn is_shipped(&self) -> bool {
        self.shipped.is_some()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Returns a name for this file that does not depend on the working directory: its absolute path, or
    /// `<shipped>/PATH`.
    pub(crate) fn absolute_name(&self) -> Result<String> {
        Ok(if self.shipped.is_some() {
            self.to_string()
        } else {
            std::path::absolute(&self.path)?.to_string_lossy().into()
        })
    }

    /// Returns the name by which to load this file as a pipeline from any working directory: its absolute path, or the
    /// bare `NAME` of a shipped `NAME.yaml`.
    pub(crate) fn pipeline_name(&self) -> Result<String> {
        match self.shipped {
            Some(_) => Ok(self.path.with_extension("").to_string_lossy().into()),
            None => self.absolute_name(),
        }
    }

    pub(crate) fn is_file(&self) -> bool {
        self.shipped.as_ref().map_or_else(|| self.path.is_file(), |files| files.0.contains_key(&self.path))
    }

    /// Returns the file as a [`DataFile`]: a path for a file on disk, or the bytes of a shipped file.
    pub(crate) fn data(&self) -> Result<DataFile> {
        let Some(ShippedFiles(files)) = &self.shipped else { return Ok(DataFile::File(self.path.clone())) };
        files
            .get(&self.path)
            .map(|bytes| DataFile::Memory(bytes[..].into()))
            .ok_or_else(|| Failure::new("no such file"))
    }

    /// Returns the file's content, without a byte-order mark.
    pub(crate) fn text(&self) -> Result<String> {
        let mut bytes = Vec::new();
        if self.data()?.open()?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_FILE_BYTES {
            fail!("it is over {} MiB", MAX_FILE_BYTES >> 20);
        }
        let first_line_number = 1;
        Ok(decode_utf8(&bytes, first_line_number)?.to_owned())
    }

    /// Returns each file below this folder, with its path relative to the folder.
    pub(crate) fn files_below(&self) -> Result<Vec<(String, SourceFile)>> {
        let paths: Vec<PathBuf> = match &self.shipped {
            Some(files) => {
                files.0.keys().filter_map(|file| Some(file.strip_prefix(&self.path).ok()?.into())).collect()
            }
            None => Entry::list_without_changing_modes(&self.path)?
                .into_iter()
                .filter(|(_, entry)| entry.meta.is_file())
                .map(|(path, _)| path)
                .collect(),
        };
        let child = |path: &Path| Self { path: self.path.join(path), shipped: self.shipped.clone() };
        Ok(paths.iter().map(|path| (path.to_string_lossy().into_owned(), child(path))).collect())
    }
}

impl fmt::Display for SourceFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.shipped.is_some() { SHIPPED_PREFIX } else { "" }, self.path.display())
    }
}
