//! Where parameters wait until their node runs. Those of a large dataset would not fit in memory.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use prebake_api::{Explain, Result, fail};

use crate::recipe::Params;

/// Past this many bytes, parameters go to a file.
const IN_MEMORY: usize = 32 << 20;

pub(crate) enum Shelved {
    Memory(Box<[u8]>),
    File {
        offset: u64,
        length: usize,
    },
    /// The plan will not be run.
    Dropped,
}

pub(crate) struct Shelf {
    /// The file goes on this path's file system, since the temporary folder may be in memory.
    near: PathBuf,
    held: usize,
    /// It has no name, so it goes with the process. With its length.
    file: Option<(File, u64)>,
}

impl Shelf {
    pub fn new(near: PathBuf) -> Self {
        Self { near, held: 0, file: None }
    }

    pub fn put(&mut self, json: Vec<u8>) -> Result<Shelved> {
        self.held += json.len();
        if self.held <= IN_MEMORY {
            return Ok(Shelved::Memory(json.into()));
        }
        let (file, end) = match &mut self.file {
            Some(file) => file,
            None => self.file.insert((
                self.near
                    .ancestors()
                    .find_map(|dir| tempfile::tempfile_in(dir).ok())
                    .map_or_else(tempfile::tempfile, Ok)?,
                0,
            )),
        };
        file.write_all(&json).explain("cannot keep the plan on disk")?;
        Ok(Shelved::File { offset: std::mem::replace(end, *end + json.len() as u64), length: json.len() })
    }

    pub fn get(&self, shelved: &Shelved) -> Result<Params> {
        match (shelved, &self.file) {
            (Shelved::Memory(json), _) => Ok(serde_json::from_slice(json)?),
            (&Shelved::File { offset, length }, Some((file, _))) => {
                let mut json = vec![0; length];
                file.read_exact_at(&mut json, offset)?;
                Ok(serde_json::from_slice(&json)?)
            }
            _ => fail!("this plan was not made to be run"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_overflows_comes_back_the_same_and_leaves_no_file() {
        let dir = tempfile::tempdir().unwrap();
        let mut shelf = Shelf::new(dir.path().join("not/made/yet"));
        shelf.held = IN_MEMORY - 10;
        let all = ["a", "bb", "ccc"].map(|text| Params::from_iter([("k".into(), text.into())]));
        let shelved = all.each_ref().map(|params| shelf.put(serde_json::to_vec(params).unwrap()).unwrap());
        assert!(matches!(shelved, [Shelved::Memory(_), Shelved::File { .. }, Shelved::File { .. }]));
        assert_eq!(shelved.map(|shelved| shelf.get(&shelved).unwrap()), all);
        assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}
