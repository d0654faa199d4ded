//! The traits that turn a dataset's name into rows, each of which describes one task. A [`Locator`] finds the files, a
//! [`Source`] parses each file into rows, and an optional [`ColumnDeriver`] adds derived columns. Only the
//! `ColumnDeriver` knows what any column means.

use std::collections::BTreeMap;
use std::io::{BufRead, Cursor};
use std::path::PathBuf;
use std::sync::Arc;

use prebake_util::input::{self, ReadOptions, is_same_column_name};
use serde_json::{Map, Value};

use crate::{Host, Result};

/// The size limit, in bytes, of a file that has to be in memory all at once.
pub const MAX_IN_MEMORY_BYTES: u64 = input::MAX_IN_MEMORY_BYTES;

/// The size limit, in bytes, of one row. The limit is needed because planning a run holds several copies of a row in
/// memory.
pub const MAX_ROW_BYTES: u64 = ReadOptions::DATASET.max_row_bytes;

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

    /// Does what [`Source::read`] does, for a caller that says more about the rows. A format need not heed `options`.
    fn read_with(&self, data: &DataFile, _options: ReadOptions<'_>, emit: Emit<'_>) -> Result<()> {
        self.read(data, emit)
    }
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
    /// The JSON text, as Python writes it, of each column that a [`Value`] cannot hold. In [`Row::columns`], `NaN` is
    /// null, `Infinity` is text, and a lone surrogate such as `\udce9` is the replacement character.
    pub original_json: BTreeMap<String, String>,
    /// Where the row is in its file, such as `line 3`.
    pub position_in_file: String,
}

impl Row {
    /// Returns a row in which no number was kept as text, so [`Row::columns_for_export`] is empty.
    pub fn new(columns: Map<String, Value>, position_in_file: String) -> Self {
        Self { columns, columns_for_export: Map::new(), original_json: BTreeMap::new(), position_in_file }
    }

    /// Returns the row's own spelling of the column `name`: either `name` itself, or the only column that
    /// [`is_same_column_name`] accepts.
    pub fn find_column(&self, name: &str) -> Option<&str> {
        if let Some((column, _)) = self.columns.get_key_value(name) {
            return Some(column);
        }
        let mut alike = self.columns.keys().filter(|column| is_same_column_name(column, name));
        let first = alike.next()?;
        alike.next().is_none().then_some(first)
    }

    /// Renames the columns that the file spells differently than `names` does. A column that is in `names` keeps its
    /// name. Returns the file's spelling for each new name.
    pub fn respell_columns(&mut self, names: &[&str]) -> BTreeMap<String, String> {
        let mut old_names = BTreeMap::new();
        for &name in names {
            let Some(old) = self.find_column(name).filter(|old| *old != name && !names.contains(old)) else {
                continue;
            };
            let old = old.to_owned();
            for values in [&mut self.columns, &mut self.columns_for_export] {
                if let Some(value) = values.remove(&old) {
                    values.insert(name.to_owned(), value);
                }
            }
            if let Some(json) = self.original_json.remove(&old) {
                self.original_json.insert(name.to_owned(), json);
            }
            old_names.insert(name.to_owned(), old);
        }
        old_names
    }

    /// Returns whether [`Row::columns`] has the replacement character in place of a part of this column's text.
    pub fn has_invalid_text(&self, column: &str) -> bool {
        let has_replacement = |value: &Value| value.to_string().contains(char::REPLACEMENT_CHARACTER);
        self.original_json.contains_key(column) && self.columns.get(column).is_some_and(has_replacement)
    }
}
