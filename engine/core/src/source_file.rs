//! Where a pipeline's files are: on disk, or built into the binary.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use prebake_api::{Data, Entry, Failure, Result, fail};
use prebake_util::utf8;

const MAX_BYTES: usize = 16 << 20;
const SHIPPED: &str = "<shipped>/";

/// The files built into the binary, by relative path. Each top-level `NAME.yaml` is a pipeline.
#[derive(Clone, Debug, Default)]
pub struct ShippedFiles(Arc<BTreeMap<PathBuf, Cow<'static, [u8]>>>);

impl ShippedFiles {
    pub fn new(files: impl IntoIterator<Item = (PathBuf, Cow<'static, [u8]>)>) -> Self {
        Self(Arc::new(files.into_iter().collect()))
    }

    pub fn pipelines(&self) -> impl Iterator<Item = &str> {
        self.0
            .keys()
            .filter_map(|path| path.to_str()?.strip_suffix(".yaml"))
            .filter(|name| !name.contains('/'))
    }

    /// So that a copy of a shipped pipeline still finds what that one extends.
    pub(crate) fn file(&self, path: &str) -> Option<SourceFile> {
        Some(SourceFile { path: path.into(), shipped: Some(self.clone()) }).filter(SourceFile::is_file)
    }

    /// The file with this [`SourceFile::lasting_name`], if it is shipped.
    pub(crate) fn find(&self, name: &str) -> Option<SourceFile> {
        self.file(name.strip_prefix(SHIPPED)?)
    }

    pub(crate) fn pipeline(&self, name: &str) -> Option<SourceFile> {
        let found = self.pipelines().any(|shipped| shipped == name);
        found.then(|| SourceFile { path: format!("{name}.yaml").into(), shipped: Some(self.clone()) })
    }
}

#[derive(Clone, Debug)]
pub struct SourceFile {
    path: PathBuf,
    shipped: Option<ShippedFiles>,
}

impl SourceFile {
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), shipped: None }
    }

    /// The file that this one names as `relative`.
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

    /// A name that leads here from any folder.
    pub(crate) fn lasting_name(&self) -> Result<String> {
        Ok(if self.shipped.is_some() {
            self.to_string()
        } else {
            std::path::absolute(&self.path)?.to_string_lossy().into()
        })
    }

    /// The name by which a pipeline is loaded from any folder.
    pub(crate) fn pipeline_name(&self) -> Result<String> {
        match self.shipped {
            Some(_) => Ok(self.path.with_extension("").to_string_lossy().into()),
            None => self.lasting_name(),
        }
    }

    pub(crate) fn is_file(&self) -> bool {
        self.shipped.as_ref().map_or_else(|| self.path.is_file(), |files| files.0.contains_key(&self.path))
    }

    pub(crate) fn data(&self) -> Result<Data> {
        let Some(ShippedFiles(files)) = &self.shipped else { return Ok(Data::File(self.path.clone())) };
        files
            .get(&self.path)
            .map(|bytes| Data::Memory(bytes[..].into()))
            .ok_or_else(|| Failure::new("no such file"))
    }

    /// The content without a byte-order mark.
    pub(crate) fn text(&self) -> Result<String> {
        let mut bytes = Vec::new();
        if self.data()?.open()?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_BYTES {
            fail!("it is over {} MiB", MAX_BYTES >> 20);
        }
        Ok(utf8(&bytes, 1)?.to_owned())
    }

    /// The files below this folder, by relative path.
    pub(crate) fn files(&self) -> Result<Vec<(String, SourceFile)>> {
        let paths: Vec<PathBuf> = match &self.shipped {
            Some(files) => {
                files.0.keys().filter_map(|file| Some(file.strip_prefix(&self.path).ok()?.into())).collect()
            }
            None => Entry::list_stored(&self.path)?
                .into_iter()
                .filter(|(_, e)| e.meta.is_file())
                .map(|(path, _)| path)
                .collect(),
        };
        let below = |path: &Path| Self { path: self.path.join(path), shipped: self.shipped.clone() };
        Ok(paths.iter().map(|path| (path.to_string_lossy().into_owned(), below(path))).collect())
    }
}

impl fmt::Display for SourceFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.shipped.is_some() { SHIPPED } else { "" }, self.path.display())
    }
}
