//! Writes rows in the formats that Hugging Face's `datasets` library loads: JSON Lines, JSON, CSV, Parquet, Arrow, or a
//! folder like the one that the library's `save_to_disk` writes.

mod format;
mod text;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::SchemaRef;
use flate2::write::GzEncoder;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use prebake_api::{Explain, Result, Row, fail};
use prebake_util::{files, overwrite};
use serde_json::json;

use self::format::{Format, TextFormat};

const ARROW_FILE: &str = "data-00000-of-00001.arrow";
const STATE_FILE: &str = "state.json";
const INFO_FILE: &str = "dataset_info.json";

/// The files of an exported folder.
const FOLDER_FILES: [&str; 3] = [ARROW_FILE, STATE_FILE, INFO_FILE];

/// What prebake writes to [`INFO_FILE`]. The `datasets` library describes the columns in that file, so an empty object
/// means that prebake wrote the folder. Prebake may overwrite such a folder.
const EMPTY_INFO: &str = "{}\n";

const BATCH_ROWS: usize = 256;
const MIXED_TYPES_MESSAGE: &str = "a column holds values of different kinds, which only JSON can take";

/// A dataset that is being written. Nothing appears at the destination before [`Export::finish`].
pub struct Export {
    destination: PathBuf,
    format: Format,
    /// The rows so far, as JSON Lines in a temporary file. The final file cannot be written yet, because the columns
    /// and their types are known only after the last row. For a text format, each line holds [`text::Cells`].
    pending_rows: BufWriter<File>,
    column_names: BTreeSet<String>,
    /// The columns with a value that the format cannot hold.
    approximated_columns: BTreeSet<String>,
}

impl Export {
    /// Starts an export. The ending of `destination` decides the format, and a name without an ending gives a folder.
    pub fn new(destination: &Path) -> Result<Self> {
        let format = Format::of(destination)?;
        // Collecting the components drops a final slash.
        let destination: PathBuf = std::path::absolute(destination)?.components().collect();
        if let Ok(entries) = destination.read_dir()
            && entries.flatten().any(|entry| !FOLDER_FILES.iter().any(|name| entry.file_name() == *name))
        {
            fail!("{} holds other files, so it is left as it is", destination.display());
        }
        let parent = destination.parent().unwrap_or(&destination);
        fs_err::create_dir_all(parent)?;
        let pending_rows = BufWriter::new(tempfile::tempfile_in(parent).explain(parent.display())?);
        Ok(Self {
            destination,
            format,
            pending_rows,
            column_names: BTreeSet::new(),
            approximated_columns: BTreeSet::new(),
        })
    }

    /// Adds a row at the end.
    pub fn add(&mut self, row: &Row) -> Result<()> {
        self.column_names.extend(row.columns.keys().cloned());
        if !self.format.is_json() {
            // A whole value of `NaN` is a missing value, for which every format has a form.
            let changed = row.original_json.iter().filter(|(_, json)| *json != "NaN");
            self.approximated_columns.extend(changed.map(|(name, _)| name.clone()));
        }
        let line = match self.format {
            Format::Text { format, .. } => serde_json::to_string(&text::cells_of(row, format))?,
            _ => text::object_to_json(&row.columns, &row.columns_for_export),
        };
        Ok(writeln!(self.pending_rows, "{line}")?)
    }

    /// Returns a warning for each column that has a value which the format cannot hold.
    pub fn warnings(&self) -> Vec<String> {
        let warn = |name| {
            format!(
                "the column `{name}` has values that only .jsonl and .json keep: NaN is written as null, Infinity as \
                 text, and text that is not Unicode with U+FFFD"
            )
        };
        self.approximated_columns.iter().map(warn).collect()
    }

    /// Returns the file that will hold the rows. For a folder, that is the Arrow file inside it.
    pub fn data_file(&self) -> PathBuf {
        if self.format == Format::Folder {
            self.destination.join(ARROW_FILE)
        } else {
            self.destination.clone()
        }
    }

    /// Writes the rows. Fails if that would change an existing file, unless `may_replace` accepts the file or the file
    /// is in a folder that prebake exported.
    pub fn finish(mut self, may_replace: &dyn Fn(&Path) -> bool) -> Result<()> {
        self.pending_rows.flush()?;
        if self.format == Format::Folder {
            return self.write_folder(may_replace);
        }
        files::write_atomically_with(&self.destination, |file| {
            match self.format {
                Format::Text { format, is_gzip } => self.write_text(file, format, is_gzip)?,
                Format::Parquet => self.write_parquet(file)?,
                Format::Arrow | Format::Folder => self.write_arrow(file)?,
            }
            overwrite::check(&self.destination, overwrite::FORCE_HINT, |existing| {
                may_replace(existing) || files::has_same_content(file, existing).unwrap_or(false)
            })
        })
    }

    fn write_text(&self, file: &mut File, format: TextFormat, is_gzip: bool) -> Result<()> {
        let rows = self.read_pending_rows()?.lines().map(|line| Ok(serde_json::from_str(&line?)?));
        let mut out = BufWriter::new(file);
        if is_gzip {
            let mut encoder = GzEncoder::new(&mut out, flate2::Compression::default());
            text::write(&mut encoder, format, &self.column_names, rows)?;
            encoder.finish()?;
        } else {
            text::write(&mut out, format, &self.column_names, rows)?;
        }
        Ok(out.flush()?)
    }

    fn write_parquet(&self, file: &mut File) -> Result<()> {
        let schema = self.infer_schema()?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let mut writer = ArrowWriter::try_new(file, schema.clone(), Some(properties))?;
        for batch in self.batches(schema)? {
            writer.write(&batch?)?;
            // Flushing makes each batch a row group, which bounds the memory of this writer and of readers.
            writer.flush()?;
        }
        writer.close()?;
        Ok(())
    }

    /// Writes Arrow's stream format, which is what the `datasets` library keeps in its `.arrow` files.
    fn write_arrow(&self, file: &mut File) -> Result<()> {
        let schema = self.infer_schema()?;
        let mut writer = StreamWriter::try_new_buffered(file, &schema)?;
        for batch in self.batches(schema)? {
            writer.write(&batch?)?;
        }
        writer.finish()?;
        Ok(writer.flush()?)
    }

    fn write_folder(&self, may_replace: &dyn Fn(&Path) -> bool) -> Result<()> {
        let info_file = self.destination.join(INFO_FILE);
        let is_our_folder = overwrite::start_of(&info_file, 64) == EMPTY_INFO;
        for file in FOLDER_FILES.map(|name| self.destination.join(name)) {
            overwrite::check(&file, overwrite::FORCE_HINT, |existing| {
                is_our_folder || may_replace(existing)
            })?;
        }
        // This file comes first, so that an export that is killed leaves a folder which the next export may overwrite.
        files::write(&info_file, EMPTY_INFO)?;
        files::write_atomically_with(&self.data_file(), |file| self.write_arrow(file))?;
        // The `datasets` library keys its own caches by the fingerprint, so each export needs a new one.
        let nanoseconds = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        // The library requires all of these keys, but accepts null or empty values for most. It takes the columns'
        // types from the Arrow file.
        let state = json!({
            "_data_files": [{"filename": ARROW_FILE}], "_fingerprint": format!("{nanoseconds:016x}"),
            "_format_columns": null, "_format_kwargs": {}, "_format_type": null,
            "_output_all_columns": false, "_split": null,
        });
        files::write(&self.destination.join(STATE_FILE), format!("{state:#}\n"))
    }

    /// Returns a reader of the added rows, from the first one on.
    fn read_pending_rows(&self) -> Result<BufReader<&File>> {
        self.pending_rows.get_ref().rewind()?;
        Ok(BufReader::new(self.pending_rows.get_ref()))
    }

    fn infer_schema(&self) -> Result<SchemaRef> {
        let inferred = arrow_json::reader::infer_json_schema(self.read_pending_rows()?, None);
        let (schema, _row_count) = inferred.explain(MIXED_TYPES_MESSAGE)?;
        Ok(Arc::new(schema))
    }

    /// Returns the added rows as batches of Arrow columns.
    fn batches(&self, schema: SchemaRef) -> Result<impl Iterator<Item = Result<RecordBatch>>> {
        let builder =
            arrow_json::ReaderBuilder::new(schema).with_batch_size(BATCH_ROWS).with_coerce_primitive(true);
        Ok(builder.build(self.read_pending_rows()?)?.map(|batch| batch.explain(MIXED_TYPES_MESSAGE)))
    }
}
