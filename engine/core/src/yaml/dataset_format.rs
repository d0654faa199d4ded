//! Reads a YAML file as a dataset. The file holds a list of maps, one for each row, or a single map for one
//! row.

use std::io::Read;

use prebake_api::{DataFile, Emit, Failure, Result, Row, Source, fail};
use prebake_util::decode_utf8;
use serde_json::{Number, Value};

use super::{Style, YamlKind, YamlNode, parse};

/// A YAML file is parsed in one piece, so its size is limited.
const MAX_BYTES: usize = 256 << 20;

pub(crate) struct YamlFormat;

impl Source for YamlFormat {
    fn name(&self) -> &'static str {
        "YAML"
    }

    /// Accepts text whose first word, after any comments, starts a list, a document or a map.
    fn recognizes(&self, start: &[u8]) -> bool {
        let text = String::from_utf8_lossy(start);
        let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
        let first_line = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
        let first_word = first_line.split(' ').next().unwrap_or_default();
        let is_key = |key: &str| key.chars().all(|c| c.is_alphanumeric() || "_-'\"".contains(c));
        ["-", "---", "%YAML"].contains(&first_word) || first_word.strip_suffix(':').is_some_and(is_key)
    }

    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()> {
        let mut bytes = Vec::new();
        if data.open()?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_BYTES {
            fail!("YAML may have at most {} MiB: use Parquet or JSON Lines", MAX_BYTES >> 20);
        }
        let root = parse::parse_dataset(decode_utf8(&bytes, 1)?)
            .map_err(|mistake| Failure::new(mistake.message_with_line()))?;
        // A row's line number is the previous row's plus the lines between them. Counting from the top of the
        // file each time would take quadratic time.
        let mut line = 1;
        let mut previous_start = 0;
        for node in root.items_or_self() {
            let start = node.span.range.start.max(previous_start);
            line += node.span.document.text[previous_start..start].matches('\n').count();
            previous_start = start;
            let Value::Object(columns) = node.to_json() else { fail!("line {line}: a row must be a map") };
            let mut row = Row::new(columns, format!("line {line}"));
            // `row.columns` has floats as text, so that `3.10` keeps its digits. For each column that contains a float,
            // `row.columns_for_export` gets a second copy in which floats are JSON numbers.
            for pair in node.pairs().unwrap_or_default() {
                let with_floats = to_json_with_floats(&pair.value);
                if row.columns.get(&pair.key) != Some(&with_floats) {
                    row.columns_for_export.insert(pair.key.clone(), with_floats);
                }
            }
            emit(row)?;
        }
        Ok(())
    }
}

/// Converts `node` to JSON, with `1.5` as a JSON number. ([`YamlNode::to_json`] keeps `1.5` as text.) To count as a
/// float, a value must contain `.`, `+` or `-`, as `1e+5` does. So `1234e56`, which may be a hash, stays text.
fn to_json_with_floats(node: &YamlNode) -> Value {
    match &node.kind {
        YamlKind::Scalar(text, Style::Plain)
            if text.contains(['.', '-', '+']) && node.to_json().is_string() =>
        {
            let number = text.parse().ok().and_then(Number::from_f64);
            number.map_or_else(|| node.to_json(), Value::from)
        }
        YamlKind::Scalar(..) => node.to_json(),
        YamlKind::List(items) => items.iter().map(to_json_with_floats).collect(),
        YamlKind::Map(pairs) => {
            pairs.iter().map(|pair| (pair.key.clone(), to_json_with_floats(&pair.value))).collect()
        }
    }
}
