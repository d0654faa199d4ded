//! Writes rows in the forms that the `datasets` library loads.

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

const SHARD: &str = "data-00000-of-00001.arrow";
const BATCH: usize = 256;

/// The `datasets` library describes the columns in this file. Ours is empty, which tells our folders from its own.
const INFO: (&str, &str) = ("dataset_info.json", "{}\n");

/// The rows wait in a file, since their columns' types are known only after the last.
pub struct Export {
    to: PathBuf,
    rows: BufWriter<File>,
    columns: BTreeSet<String>,
}

impl Export {
    /// The ending decides: `.jsonl`, `.json`, `.parquet`, or none of these for a `save_to_disk` folder.
    pub fn new(to: &Path) -> Result<Self> {
        let to = std::path::absolute(to)?;
        let (parent, ending) = (to.parent().unwrap_or(&to), ending(&to));
        if ["csv", "yaml", "gz", "arrow"].contains(&ending) {
            fail!("cannot export to .{ending}: name a .jsonl, .json or .parquet file, or a folder");
        } else if to.read_dir().is_ok_and(|mut content| {
            content.any(|entry| {
                entry.is_ok_and(|entry| {
                    ![SHARD, "state.json", "dataset_info.json"].iter().any(|name| entry.file_name() == *name)
                })
            })
        }) {
            fail!("{} holds other files, so it is left as it is", to.display());
        }
        fs_err::create_dir_all(parent)?;
        Ok(Self {
            rows: BufWriter::new(tempfile::tempfile_in(parent).explain(parent.display())?),
            columns: BTreeSet::new(),
            to,
        })
    }

    pub fn add(&mut self, row: &Row) -> Result<()> {
        self.columns.extend(row.columns.keys().cloned());
        write_object(&mut self.rows, &row.columns, &row.numbers)?;
        Ok(self.rows.write_all(b"\n")?)
    }

    /// The file that holds the rows, which for a folder is its shard.
    pub fn data_file(&self) -> PathBuf {
        match ending(&self.to) {
            "jsonl" | "ndjson" | "json" | "parquet" => self.to.clone(),
            _ => self.to.join(SHARD),
        }
    }

    /// Writes the rows. An existing file with other content is replaced only if `may_replace` says so.
    pub fn finish(mut self, may_replace: &dyn Fn(&Path) -> bool) -> Result<()> {
        self.rows.flush()?;
        let write: fn(&Self, &mut File) -> Result<()> = match ending(&self.to) {
            "jsonl" | "ndjson" => |export, file| export.write_json(file, ["", "\n", "\n"]),
            "json" => |export, file| export.write_json(file, ["[\n", ",\n", "\n]\n"]),
            "parquet" => Self::write_parquet,
            _ => return self.write_folder(may_replace),
        };
        files::publish(&self.to, |file| {
            write(&self, file)?;
            overwrite::check(&self.to, overwrite::FORCE_IT, |old| {
                may_replace(old) || has_same_bytes(file, old).unwrap_or(false)
            })
        })
    }

    fn write_parquet(&self, file: &mut File) -> Result<()> {
        let schema = self.schema()?;
        let options = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let mut writer = ArrowWriter::try_new(file, schema.clone(), Some(options))?;
        // Each batch is a row group, which bounds the memory of this writer and of readers.
        self.batches(schema, |batch| Ok(writer.write(batch).and_then(|()| writer.flush())?))?;
        writer.close()?;
        Ok(())
    }

    fn reread(&self) -> Result<BufReader<&File>> {
        self.rows.get_ref().rewind()?;
        Ok(BufReader::new(self.rows.get_ref()))
    }

    /// Every row gets every column, since loaders take the columns from the first rows.
    fn write_json(&self, file: &mut File, [start, between, end]: [&str; 3]) -> Result<()> {
        let mut out = BufWriter::new(file);
        for (at, line) in self.reread()?.lines().enumerate() {
            let line = line?;
            // Raw values keep each number's spelling.
            let mut row: BTreeMap<String, &RawValue> = serde_json::from_str(&line)?;
            for column in &self.columns {
                row.entry(column.clone()).or_insert(RawValue::NULL);
            }
            out.write_all(if at == 0 { start } else { between }.as_bytes())?;
            serde_json::to_writer(&mut out, &row)?;
        }
        Ok(out.write_all(end.as_bytes()).and_then(|()| out.flush())?)
    }

    fn schema(&self) -> Result<SchemaRef> {
        let inferred = arrow_json::reader::infer_json_schema(self.reread()?, None);
        Ok(Arc::new(
            inferred.explain("a column holds values of different kinds, which only JSON can take")?.0,
        ))
    }

    fn batches(&self, schema: SchemaRef, mut write: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
        let reader =
            arrow_json::ReaderBuilder::new(schema).with_batch_size(BATCH).with_coerce_primitive(true);
        reader.build(self.reread()?)?.try_for_each(|batch| {
            write(&batch.explain("a column holds values of different kinds, which only JSON can take")?)
        })
    }

    fn write_folder(&self, may_replace: &dyn Fn(&Path) -> bool) -> Result<()> {
        let (info_name, info) = INFO;
        let is_our_folder = overwrite::start_of(&self.to.join(info_name), 64) == info;
        for name in [SHARD, "state.json", info_name] {
            overwrite::check(&self.to.join(name), overwrite::FORCE_IT, |old| {
                is_our_folder || may_replace(old)
            })?;
        }
        // The mark comes first, so that an export that is killed leaves a folder which the next one may fill.
        files::write(&self.to.join(info_name), info)?;
        files::publish(&self.to.join(SHARD), |file| {
            let schema = self.schema()?;
            let mut writer = StreamWriter::try_new_buffered(file, &schema)?;
            self.batches(schema, |batch| Ok(writer.write(batch)?))?;
            Ok(writer.finish().and_then(|()| writer.flush())?)
        })?;
        // The loader takes the columns' types from the shard, and keys its own caches by the fingerprint.
        let fingerprint =
            format!("{:016x}", std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64);
        let state = json!({
            "_data_files": [{"filename": SHARD}], "_fingerprint": fingerprint, "_format_columns": null, "_format_kwargs": {},
            "_format_type": null, "_output_all_columns": false, "_split": null,
        });
        files::write(&self.to.join("state.json"), format!("{state:#}\n"))
    }
}

/// Writes `object` as JSON. Text that is a number in `numbers` is written as a number, with its own spelling.
fn write_object(
    out: &mut dyn Write,
    object: &Map<String, Value>,
    numbers: &Map<String, Value>,
) -> Result<()> {
    out.write_all(b"{")?;
    for (index, (name, value)) in object.iter().enumerate() {
        write!(out, "{}{}:", if index == 0 { "" } else { "," }, Value::from(name.as_str()))?;
        match (value, numbers.get(name)) {
            (Value::Object(inner), Some(Value::Object(numbers))) => write_object(out, inner, numbers)?,
            (Value::String(text), Some(Value::Number(_))) if text.parse::<Number>().is_ok() => {
                out.write_all(text.as_bytes())?
            }
            (_, numeric) => serde_json::to_writer(&mut *out, numeric.unwrap_or(value))?,
        }
    }
    Ok(out.write_all(b"}")?)
}

fn has_same_bytes(new: &mut File, old: &Path) -> std::io::Result<bool> {
    new.rewind()?;
    let new = blake3::Hasher::new().update_reader(new)?.finalize();
    Ok(new == blake3::Hasher::new().update_reader(File::open(old)?)?.finalize())
}

fn ending(path: &Path) -> &str {
    path.extension().and_then(|ending| ending.to_str()).unwrap_or_default()
}
