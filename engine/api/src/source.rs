//! Dataset readers. They know formats and places, and not what columns mean.

use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::{Map, Value};

use crate::{Host, Result, fail};

/// What has to be in memory at once may not be larger than this.
pub const MAX_WHOLE: u64 = 1 << 30;

/// The most bytes that one row may have. Planning holds several copies of a row.
pub const MAX_ROW: u64 = 64 << 20;

/// Takes each row in turn. Its error ends the reading, and is passed on as it is.
pub type Emit<'a> = &'a mut dyn FnMut(Row) -> Result<()>;

/// A file format.
pub trait Source: Send + Sync {
    /// The format's name, for messages.
    fn name(&self) -> &'static str;

    /// Whether data that starts with these bytes is in this format.
    fn recognises(&self, start: &[u8]) -> bool;

    /// An error names the place; the caller adds the file.
    fn read(&self, data: &Data, emit: Emit<'_>) -> Result<()>;
}

/// Finds the files of a dataset whose name is not that of one file.
pub trait Locator: Send + Sync {
    /// `None` if it is not this kind of name.
    fn locate(&self, name: &str, split: Split<'_>, host: &Host) -> Option<Result<Located>>;
}

/// Knows the conventions of one dataset, and works out from each row the values that a pipeline needs.
pub trait RowReader: Send + Sync {
    /// The name that a pipeline gives as `dataset.reader`.
    fn name(&self) -> &'static str;

    /// The columns that [`RowReader::read`] looks at.
    fn inputs(&self) -> &'static [&'static str];

    /// Returns the columns to add to a row.
    fn read(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>>;
}

/// Which part to take of a dataset that has several.
#[derive(Clone, Copy, Default)]
pub struct Split<'a> {
    pub name: Option<&'a str>,
    /// A dataset that has only one other part is an error too.
    pub required: bool,
}

pub struct Located {
    /// A name that will lead to the same files later, and from another folder.
    pub pinned: String,
    pub files: Vec<PathBuf>,
}

#[derive(Clone)]
pub enum Data {
    File(PathBuf),
    Memory(Arc<[u8]>),
}

impl Data {
    /// The content, less gzip if it has that, and as UTF-8 if a mark shows it to be UTF-16.
    pub fn open(&self) -> Result<Box<dyn BufRead>> {
        let mut input: Box<dyn BufRead> = match self {
            Self::File(path) => Box::new(BufReader::with_capacity(256 << 10, std::fs::File::open(path)?)),
            Self::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
        };
        if input.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            input =
                Box::new(BufReader::with_capacity(256 << 10, flate2::bufread::MultiGzDecoder::new(input)));
        }
        let unit: fn([u8; 2]) -> u16 = match input.fill_buf()? {
            [0xff, 0xfe, ..] => u16::from_le_bytes,
            [0xfe, 0xff, ..] => u16::from_be_bytes,
            _ => return Ok(input),
        };
        let bytes = whole(input)?;
        match char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).collect::<Result<String, _>>()
        {
            Ok(text) => Ok(Box::new(Cursor::new(text))),
            Err(error) => fail!("it starts like UTF-16, but: {error}"),
        }
    }

    pub fn whole(&self) -> Result<Vec<u8>> {
        whole(self.open()?)
    }
}

fn whole(input: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if input.take(MAX_WHOLE + 1).read_to_end(&mut bytes)? as u64 > MAX_WHOLE {
        fail!("in this form it must be read whole, and it is over 1 GiB: use plain Parquet or JSON Lines");
    }
    Ok(bytes)
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// A number whose spelling a float would lose is text here, since `1.10` may be a version.
    pub columns: Map<String, Value>,
    /// The columns that hold such numbers, again, but with the numbers as numbers. Exports use these.
    pub numbers: Map<String, Value>,
    /// Where it stands in its file, such as `line 3`.
    pub place: String,
}

impl Row {
    pub fn new(columns: Map<String, Value>, place: String) -> Self {
        Self { columns, numbers: Map::new(), place }
    }
}
