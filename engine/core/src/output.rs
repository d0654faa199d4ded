//! The engine's own file in each row's output folder: how the row ended, and where its environment is.

use std::path::{Path, PathBuf};

use prebake_api::{Explain, Result, RowResult, fail, files};
use serde::{Deserialize, Serialize};

use crate::dsl::BackendChoice;
use crate::plan::Key;

const NAME: &str = ".prebake.json";
const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct RowFile {
    format: u32,
    pub result: RowResult,
    pub store: PathBuf,
    pub backend: BackendChoice,
    /// The node that hands on the row's environment, if it was built.
    pub(crate) environment: Option<Key>,
}

impl RowFile {
    pub(crate) fn new(
        result: RowResult,
        store: &Path,
        backend: &BackendChoice,
        environment: Option<Key>,
    ) -> Self {
        Self { format: FORMAT, result, store: store.to_owned(), backend: backend.clone(), environment }
    }

    pub(crate) fn write(&self, output_dir: &Path) -> Result<()> {
        files::write(&output_dir.join(&self.result.id).join(NAME), serde_json::to_vec_pretty(self)?)
    }

    /// `None` if the output folder has no such row.
    pub fn read(output_dir: &Path, id: impl AsRef<Path>) -> Result<Option<Self>> {
        let path = output_dir.join(id).join(NAME);
        if !path.is_file() {
            return Ok(None);
        }
        let content: serde_json::Value =
            serde_json::from_slice(&fs_err::read(&path)?).explain(path.display())?;
        if content["format"] != FORMAT {
            fail!("{} has format {}, and this release reads {FORMAT}", path.display(), content["format"]);
        }
        serde_json::from_value(content).map(Some).explain(path.display())
    }
}

/// The rows of all runs that wrote to this output folder, by id.
pub fn row_results(output_dir: &Path) -> Result<Vec<RowResult>> {
    let mut results = Vec::new();
    for entry in fs_err::read_dir(output_dir)? {
        results.extend(RowFile::read(output_dir, entry?.file_name())?.map(|file| file.result));
    }
    results.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(results)
}
