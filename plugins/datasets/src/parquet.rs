//! Parquet files.

use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::file::reader::{ChunkReader, FileReader, SerializedFileReader};
use prebake_api::{Data, Explain, Result, Row, Source, fail};
use serde_json::Value;

pub(crate) struct Parquet;

impl Source for Parquet {
    fn name(&self) -> &'static str {
        "Parquet"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        start.starts_with(b"PAR1")
    }

    fn read(&self, data: &Data, emit: &mut dyn FnMut(Row)) -> Result<()> {
        // The library panics on some damaged files and on types that it does not know. That is bad input,
        // so it is reported as such. No other thread runs while a dataset is read.
        let hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(|_| {}));
        let result = catch_unwind(AssertUnwindSafe(|| match data {
            Data::File(path) => read_rows(std::fs::File::open(path)?, emit),
            Data::Shipped(bytes) => read_rows(bytes::Bytes::from_static(bytes), emit),
        }));
        std::panic::set_hook(hook);
        result.unwrap_or_else(|_| fail!("the file is damaged, or has a column type that cannot be read"))
    }
}

fn read_rows(input: impl ChunkReader + 'static, emit: &mut dyn FnMut(Row)) -> Result<()> {
    let reader = SerializedFileReader::new(input).explain("the file is cut short or damaged")?;
    for (row, number) in reader.get_row_iter(None)?.zip(1..) {
        let place = format!("row {number}");
        if let Value::Object(columns) = row.explain(&place)?.to_json_value() {
            emit(Row { columns, place });
        }
    }
    Ok(())
}
