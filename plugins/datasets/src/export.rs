//! Writes rows in the formats that Hugging Face's `datasets` library loads: JSON Lines, JSON, Parquet, or a folder like
//! the one that the library's `save_to_disk` writes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use prebake_api::{Explain, Result, Row, fail};
use prebake_util::{files, overwrite};
use serde_json::value::RawValue;
use serde_json::{Map, Number, Value, json};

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

/// The form in which an export is written.
#[derive(Clone, Copy, PartialEq)]
enum Format {
    JsonLines,
    JsonArray,
    Parquet,
    Folder,
}

/// A dataset that is being written. Nothing appears at the destination before [`Export::finish`].
pub struct Export {
    destination: PathBuf,
    format: Format,
    /// The rows so far, as JSON Lines in a temporary file. The final file cannot be written yet, because the columns
    /// and their types are known only after the last row.
    pending_rows: BufWriter<File>,
    column_names: BTreeSet<String>,
}

impl Export {
    /// Starts an export. The extension of `destination` decides the format: `.jsonl`, `.json` or `.parquet`. A name
    /// without the extension of a data format gives a folder.
    pub fn new(destination: &Path) -> Result<Self> {
        let destination = std::path::absolute(destination)?;
        let format = match destination.extension().and_then(|extension| extension.to_str()) {
            Some("jsonl" | "ndjson") => Format::JsonLines,
            Some("json") => Format::JsonArray,
            Some("parquet") => Format::Parquet,
            Some(extension @ ("csv" | "yaml" | "gz" | "arrow")) => {
                fail!("cannot export to .{extension}: name a .jsonl, .json or .parquet file, or a folder")
            }
            _ => Format::Folder,
        };
        if let Ok(entries) = destination.read_dir()
            && entries.flatten().any(|entry| !FOLDER_FILES.iter().any(|name| entry.file_name() == *name))
        {
            fail!("{} holds other files, so it is left as it is", destination.display());
        }
        let parent = destination.parent().unwrap_or(&destination);
        fs_err::create_dir_all(parent)?;
        let pending_rows = BufWriter::new(tempfile::tempfile_in(parent).explain(parent.display())?);
        Ok(Self { destination, format, pending_rows, column_names: BTreeSet::new() })
    }

    /// Adds a row at the end.
    pub fn add(&mut self, row: &Row) -> Result<()> {
        self.column_names.extend(row.columns.keys().cloned());
        let typed_values = &row.columns_for_export;
        write_object(&mut self.pending_rows, &row.columns, typed_values)?;
        Ok(self.pending_rows.write_all(b"\n")?)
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
            if self.format == Format::Parquet {
                self.write_parquet(file)?
            } else {
                self.write_json(file)?
            }
            overwrite::check(&self.destination, overwrite::FORCE_HINT, |existing| {
                may_replace(existing) || files::has_same_content(file, existing).unwrap_or(false)
            })
        })
    }

    /// Writes JSON Lines or a JSON array. Every row gets every column, because loaders take the columns from the first
    /// rows.
    fn write_json(&self, file: &mut File) -> Result<()> {
        let [opening, separator, closing] = match self.format {
            Format::JsonArray => ["[\n", ",\n", "\n]\n"],
            _ => ["", "\n", "\n"],
        };
        let mut out = BufWriter::new(file);
        for (index, line) in self.read_pending_rows()?.lines().enumerate() {
            let line = line?;
            // Raw values keep each number's spelling.
            let mut row: BTreeMap<String, &RawValue> = serde_json::from_str(&line)?;
            for name in &self.column_names {
                row.entry(name.clone()).or_insert(RawValue::NULL);
            }
            out.write_all(if index == 0 { opening } else { separator }.as_bytes())?;
            serde_json::to_writer(&mut out, &row)?;
        }
        out.write_all(closing.as_bytes())?;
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

/// Writes `object` as JSON, and turns numbers that were read as text back into numbers.
///
/// For example, a dataset's `{"version": 1.10}` is `{"version": "1.10"}` in `object`, which keeps the spelling. It is
/// `{"version": 1.1}` in `typed_values` (see [`Row::columns_for_export`]), which keeps the type. The output is
/// `{"version":1.10}`.
fn write_object(
    out: &mut dyn Write,
    object: &Map<String, Value>,
    typed_values: &Map<String, Value>,
) -> Result<()> {
    out.write_all(b"{")?;
    for (index, (name, value)) in object.iter().enumerate() {
        let separator = if index == 0 { "" } else { "," };
        write!(out, "{separator}{}:", Value::from(name.as_str()))?;
        match (value, typed_values.get(name)) {
            (Value::Object(inner), Some(Value::Object(inner_typed))) => {
                write_object(out, inner, inner_typed)?
            }
            (Value::String(text), Some(Value::Number(_))) if text.parse::<Number>().is_ok() => {
                out.write_all(text.as_bytes())?
            }
            (_, typed_value) => serde_json::to_writer(&mut *out, typed_value.unwrap_or(value))?,
        }
    }
    Ok(out.write_all(b"}")?)
}
