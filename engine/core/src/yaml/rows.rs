//! YAML as a dataset: a list of rows, or one row.

use std::io::Read;

use prebake_api::{Data, Emit, Failure, Result, Row, Source, fail};
use prebake_util::utf8;
use serde_json::{Number, Value};

use super::{Kind, Node, Style, parse};
use crate::source_file::SourceFile;

const MAX_BYTES: usize = 256 << 20;

pub(crate) struct YamlRows;

impl Source for YamlRows {
    fn name(&self) -> &'static str {
        "YAML"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        let text = String::from_utf8_lossy(start);
        let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
        let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
        let word = first.split(' ').next().unwrap_or_default();
        ["-", "---", "%YAML"].contains(&word)
            || word
                .strip_suffix(':')
                .is_some_and(|key| key.chars().all(|c| c.is_alphanumeric() || "_-'\"".contains(c)))
    }

    fn read(&self, data: &Data, emit: Emit<'_>) -> Result<()> {
        let mut bytes = Vec::new();
        if data.open()?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_BYTES {
            fail!("YAML may have at most {} MiB: use Parquet or JSON Lines", MAX_BYTES >> 20);
        }
        let root = parse::data(SourceFile::file(""), utf8(&bytes, 1)?.to_owned())
            .map_err(|mistake| Failure::new(mistake.with_line()))?;
        let (mut line, mut counted) = (1, 0);
        for node in if let Kind::List(items) = &root.kind { &items[..] } else { std::slice::from_ref(&root) }
        {
            let start = node.span.range.start.max(counted);
            line +=
                node.span.document.text[std::mem::replace(&mut counted, start)..start].matches('\n').count();
            let Value::Object(columns) = node.value() else { fail!("line {line}: a row must be a map") };
            let mut row = Row::new(columns, format!("line {line}"));
            for pair in node.pairs().unwrap_or_default() {
                let numeric = numeric_value(&pair.value);
                if row.columns.get(&pair.key) != Some(&numeric) {
                    row.numbers.insert(pair.key.clone(), numeric);
                }
            }
            emit(row)?;
        }
        Ok(())
    }
}

/// Like [`Node::value`], but floats are numbers. A float needs a point or a signed exponent, since `1234e56` may be
/// a hash.
fn numeric_value(node: &Node) -> Value {
    match &node.kind {
        Kind::Scalar(text, Style::Plain) if text.contains(['.', '-', '+']) && node.value().is_string() => {
            let number = text.parse().ok().and_then(Number::from_f64);
            number.map_or_else(|| node.value(), Value::from)
        }
        Kind::Scalar(..) => node.value(),
        Kind::List(items) => items.iter().map(numeric_value).collect(),
        Kind::Map(pairs) => pairs.iter().map(|pair| (pair.key.clone(), numeric_value(&pair.value))).collect(),
    }
}
