//! The traits that turn a dataset's name into rows, each of which describes one task. A [`Locator`] finds the files, a
//! [`Source`] parses each file into rows, and an optional [`ColumnDeriver`] adds derived columns. Only the
//! `ColumnDeriver` knows what any column means.

use std::io::{BufRead, Cursor};
use std::path::PathBuf;
use std::sync::Arc;

use prebake_util::input;
use serde_json::{Map, Value};

use crate::{Host, Result};

/// The size limit, in bytes, of a file that has to be in memory all at once.
pub const MAX_IN_MEMORY_BYTES: u64 = input::MAX_IN_MEMORY_BYTES;

/// The size limit, in bytes, of one row. The limit is needed because planning a run holds several copies of a row in
/// memory.
pub const MAX_ROW_BYTES: u64 = 64 << 20;

/// The function that receives each row in turn. If it fails, a [`Source`] stops and returns that failure unchanged.
pub type Emit<'a> = &'a mut dyn FnMut(Row) -> Result<()>;

/// The parser of one file format.
pub trait Source: Send + Sync {
    /// Returns the format's name, for messages.
    fn name(&self) -> &'static str;

    /// Returns whether a file is in this format. `start` is the first bytes that [`DataFile::open`] gives.
    fn recognizes(&self, start: &[u8]) -> bool;

    /// Passes each row of `data` to `emit`. A failure names the line or row at fault. The caller adds the file's name
    /// to the message.
    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()>;
}

/// Finds the files of a dataset whose name is not the path of one file, such as a folder or a Hugging Face repository.
pub trait Locator: Send + Sync {
    /// Returns the files of the dataset `name`, or `None` if this locator does not handle that kind of name.
    fn locate(&self, name: &str, split: Split<'_>, host: &Host) -> Option<Result<Located>>;
}

/// Knows the conventions of one dataset, and works out from each row the values that a pipeline needs.
pub trait ColumnDeriver: Send + Sync {
    /// Returns the name that a pipeline gives as `dataset.reader`.
    fn name(&self) -> &'static str;

    /// Returns the columns that [`ColumnDeriver::derive_columns`] looks at.
    fn inputs(&self) -> &'static [&'static str];

    /// Returns the columns to add to a row.
    fn derive_columns(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>>;
}

/// Which split of a dataset to read, such as `train` or `test`.
#[derive(Clone, Copy, Default)]
pub struct Split<'a> {
    /// The split's name. With no name, the dataset must have at most one split.
    pub name: Option<&'a str>,
    /// Whether `name` must match even in a dataset with only one split. If `false`, that split is read whatever its
    /// name.
    pub required: bool,
}

/// A dataset that a [`Locator`] has found.
pub struct Located {
    /// A name for the dataset that will lead to the same files later, and from any working directory.
    pub stable_name: String,
    /// The local files that hold the rows, in order.
    pub files: Vec<PathBuf>,
}

/// One file of a dataset.
#[derive(Clone)]
pub enum DataFile {
    /// A file on the disk.
    File(PathBuf),
    /// The bytes of a file that is in memory.
    Memory(Arc<[u8]>),
}

impl DataFile {
    /// Returns a reader of the content, decompressed if the file is gzip. Text that starts with a byte-order mark comes
    /// as UTF-8 without the mark, even if the file is UTF-16.
    pub fn open(&self) -> Result<Box<dyn BufRead>> {
        match self {
            Self::File(path) => input::open(std::fs::File::open(path)?),
            Self::Memory(bytes) => input::open(Cursor::new(bytes.clone())),
        }
    }

    /// Returns all that [`DataFile::open`] gives, or fails if that is larger than [`MAX_IN_MEMORY_BYTES`].
    pub fn read_all(&self) -> Result<Vec<u8>> {
        input::read_all(self.open()?)
    }
}

/// One record of a dataset, which describes one task.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The values, by column. A number is kept as text if parsing it as a float would change its spelling. For example,
    /// `1.10` would become `1.1`, which is wrong for a version.
    pub columns: Map<String, Value>,
    /// A second copy of each column in which [`Row::columns`] keeps a number as text. In this copy, the number is a
    /// JSON number. `prebake export` writes this copy, so that the exported dataset keeps the original types.
    pub columns_for_export: Map<String, Value>,
    /// Where the row is in its file, such as `line 3`.
    pub position_in_file: String,
}

impl Row {
    /// Returns a row in which no number was kept as text, so [`Row::columns_for_export`] is empty.
    pub fn new(columns: Map<String, Value>, position_in_file: String) -> Self {
        Self { columns, columns_for_export: Map::new(), position_in_file }
    }
}
