//! Writes rows in the forms that the `datasets` library loads.

use std::collections::BTreeSet;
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
use prebake_api::{Explain, Result, fail, files};
use serde_json::{Map, Value, json};

const SHARD: &str = "data-00000-of-00001.arrow";
const BATCH: usize = 256;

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

    pub fn add(&mut self, row: &Map<String, Value>) -> Result<()> {
        self.columns.extend(row.keys().cloned());
        serde_json::to_writer(&mut self.rows, row)?;
        Ok(self.rows.write_all(b"\n")?)
    }

    pub fn finish(mut self) -> Result<()> {
        self.rows.flush()?;
        match ending(&self.to) {
            "jsonl" | "ndjson" => files::publish(&self.to, |file| self.write_json(file, ["", "\n", "\n"])),
            "json" => files::publish(&self.to, |file| self.write_json(file, ["[\n", ",\n", "\n]\n"])),
            "parquet" => files::publish(&self.to, |file| {
                let (schema, options) = (
                    self.schema()?,
                    WriterProperties::builder().set_compression(Compression::SNAPPY).build(),
                );
                let mut writer = ArrowWriter::try_new(file, schema.clone(), Some(options))?;
                // Each batch is a row group, which bounds the memory of this writer and of readers.
                self.batches(schema, |batch| Ok(writer.write(batch).and_then(|()| writer.flush())?))?;
                Ok(writer.close().map(drop)?)
            }),
            _ => self.write_folder(),
        }
    }

    fn reread(&self) -> Result<BufReader<&File>> {
        self.rows.get_ref().rewind()?;
        Ok(BufReader::new(self.rows.get_ref()))
    }

    /// Every row gets every column, since loaders take the columns from the first rows.
    fn write_json(&self, file: &mut File, [start, between, end]: [&str; 3]) -> Result<()> {
        let mut out = BufWriter::new(file);
        for (at, line) in self.reread()?.lines().enumerate() {
            let mut row: Map<String, Value> = serde_json::from_str(&line?)?;
            self.columns.iter().for_each(|column| _ = row.entry(column).or_insert(Value::Null));
            write!(out, "{}{}", if at == 0 { start } else { between }, Value::from(row))?;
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

    fn write_folder(&self) -> Result<()> {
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
        files::write(&self.to.join("dataset_info.json"), "{}\n")?;
        files::write(&self.to.join("state.json"), format!("{state:#}\n"))
    }
}

fn ending(path: &Path) -> &str {
    path.extension().and_then(|ending| ending.to_str()).unwrap_or_default()
}
