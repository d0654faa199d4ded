//! Holds the parameters of a plan's nodes (the build steps of all rows) until the nodes run. The parameters for a large
//! dataset would not fit in memory, so everything beyond [`MAX_MEMORY_BYTES`] goes to a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use prebake_api::{Explain, Result, fail};

use crate::recipe::Params;

const MAX_MEMORY_BYTES: usize = 32 << 20;

/// Where the JSON of one node's parameters is.
pub(crate) enum StoredParams {
    Memory(Box<[u8]>),
    File {
        offset: u64,
        length: usize,
    },
    /// The parameters were dropped, because the plan will not be run.
    NotKept,
}

pub(super) struct ParamStore {
    /// Where to create the temporary file, if possible. The system's temporary folder is the last resort, because it
    /// may be backed by memory.
    preferred_dir: PathBuf,
    /// The size of all parameters so far, in memory and in the file.
    total_bytes: usize,
    /// The temporary file, once it is needed. It has no name, so it disappears when the process ends.
    file: Option<File>,
    file_bytes: u64,
}

impl ParamStore {
    pub fn new(preferred_dir: PathBuf) -> Self {
        Self { preferred_dir, total_bytes: 0, file: None, file_bytes: 0 }
    }

    pub fn put(&mut self, json: Vec<u8>) -> Result<StoredParams> {
        self.total_bytes += json.len();
        if self.total_bytes <= MAX_MEMORY_BYTES {
            return Ok(StoredParams::Memory(json.into()));
        }
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(create_unnamed_file(&self.preferred_dir)?),
        };
        file.write_all(&json).explain("cannot keep the plan on disk")?;
        let offset = self.file_bytes;
        self.file_bytes += json.len() as u64;
        Ok(StoredParams::File { offset, length: json.len() })
    }

    pub fn get(&self, stored: &StoredParams) -> Result<Params> {
        match (stored, &self.file) {
            (StoredParams::Memory(json), _) => Ok(serde_json::from_slice(json)?),
            (&StoredParams::File { offset, length }, Some(file)) => {
                let mut json = vec![0; length];
                file.read_exact_at(&mut json, offset)?;
                Ok(serde_json::from_slice(&json)?)
            }
            _ => fail!("this plan was not made to be run"),
        }
    }
}

/// Creates a temporary file in `dir`. `dir` may not exist yet or may be read-only, so its ancestors are tried next, and
/// then the system's temporary folder.
fn create_unnamed_file(dir: &Path) -> io::Result<File> {
    dir.ancestors().find_map(|dir| tempfile::tempfile_in(dir).ok()).map_or_else(tempfile::tempfile, Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_beyond_the_limit_are_read_back_from_a_file_without_a_name() {
        let dir = tempfile::tempdir().unwrap();
        let mut store = ParamStore::new(dir.path().join("not/made/yet"));
        store.total_bytes = MAX_MEMORY_BYTES - 10;
        let originals = ["a", "bb", "ccc"].map(|text| Params::from_iter([("k".into(), text.into())]));
        let stored =
            originals.each_ref().map(|params| store.put(serde_json::to_vec(params).unwrap()).unwrap());
        assert!(matches!(
            stored,
            [StoredParams::Memory(_), StoredParams::File { .. }, StoredParams::File { .. }]
        ));
        assert_eq!(stored.map(|stored| store.get(&stored).unwrap()), originals);
        assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}
