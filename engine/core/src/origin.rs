//! Where a pipeline's files are: on disk, or built into the binary.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use prebake_api::{Data, Entry, Failure, Result};

/// The files built into the binary, by relative path. Each top-level `NAME.yaml` is a pipeline.
#[derive(Clone, Debug, Default)]
pub struct Shipped(Arc<BTreeMap<PathBuf, &'static [u8]>>);

impl Shipped {
    pub fn new(files: impl IntoIterator<Item = (PathBuf, &'static [u8])>) -> Self {
        Self(Arc::new(files.into_iter().collect()))
    }

    pub fn pipelines(&self) -> impl Iterator<Item = &str> {
        self.0
            .keys()
            .filter_map(|path| path.to_str()?.strip_suffix(".yaml"))
            .filter(|name| !name.contains('/'))
    }

    pub(crate) fn pipeline(&self, name: &str) -> Option<Origin> {
        let found = self.pipelines().any(|shipped| shipped == name);
        found.then(|| Origin { path: format!("{name}.yaml").into(), shipped: Some(self.clone()) })
    }
}

#[derive(Clone, Debug)]
pub struct Origin {
    path: PathBuf,
    shipped: Option<Shipped>,
}

impl Origin {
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

    pub(crate) fn is_file(&self) -> bool {
        self.shipped.as_ref().map_or_else(|| self.path.is_file(), |files| files.0.contains_key(&self.path))
    }

    pub(crate) fn data(&self) -> Result<Data> {
        let Some(Shipped(files)) = &self.shipped else { return Ok(Data::File(self.path.clone())) };
        files.get(&self.path).map(|bytes| Data::Shipped(bytes)).ok_or_else(|| Failure::new("no such file"))
    }

    /// The content without a byte-order mark.
    pub(crate) fn text(&self) -> Result<String> {
        let bytes: Cow<'_, [u8]> = match self.data()? {
            Data::File(path) => std::fs::read(path)?.into(),
            Data::Shipped(bytes) => bytes.into(),
        };
        let text = str::from_utf8(&bytes).map_err(|error| {
            let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
            Failure::new(format!("line {line} is not UTF-8"))
        })?;
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    }

    /// The files below this folder, by relative path.
    pub(crate) fn files(&self) -> Result<Vec<(String, Origin)>> {
        let paths: Vec<PathBuf> = match &self.shipped {
            Some(files) => {
                files.0.keys().filter_map(|file| Some(file.strip_prefix(&self.path).ok()?.into())).collect()
            }
            None => Entry::list(&self.path)?
                .into_iter()
                .filter(|(_, e)| e.meta.is_file())
                .map(|(path, _)| path)
                .collect(),
        };
        let below = |path: &Path| Self { path: self.path.join(path), shipped: self.shipped.clone() };
        Ok(paths.iter().map(|path| (path.to_string_lossy().into_owned(), below(path))).collect())
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.shipped.is_some() { "<shipped>/" } else { "" }, self.path.display())
    }
}
