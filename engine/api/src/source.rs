//! Dataset readers. They know formats, and not what columns mean.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::Result;

pub trait Source: Send + Sync {
    /// The format's name, for messages.
    fn name(&self) -> &'static str;

    /// Whether data that starts with these bytes is in this format.
    fn recognises(&self, start: &[u8]) -> bool;

    /// Passes each row on, in order. An error names the place; the caller adds the file.
    fn read(&self, data: &Data, emit: &mut dyn FnMut(Row)) -> Result<()>;
}

pub enum Data {
    File(PathBuf),
    /// Built into the binary.
    Shipped(&'static [u8]),
}

impl Data {
    pub fn open(&self) -> Result<Box<dyn BufRead>> {
        Ok(match self {
            Self::File(path) => Box::new(BufReader::new(std::fs::File::open(path)?)),
            Self::Shipped(bytes) => Box::new(*bytes),
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub columns: Map<String, Value>,
    /// Where it stands in its file, such as `line 3`.
    pub place: String,
}
