//! Reads the rows of a JSON file: JSON Lines, an array of objects, or indented objects one after another.
//!
//! A number that would be written differently after parsing, such as `1.10` or `1e-05`, is kept as text. It may be a
//! version, and Python 3.10 must not become 3.1.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

use prebake_api::{DataFile, Emit, Failure, MAX_ROW_BYTES, Result, Row, Source, fail};
use prebake_util::decode_utf8;
use serde_json::value::RawValue;
use serde_json::{Map, Number, Value};

use crate::limits::{MAX_VALUES_PER_ROW, check_value_count, row_too_large};

/// A number such as `1.10` is kept as written only up to this depth of nested objects. The depth is limited because
/// the text is parsed again at each level.
const MAX_NUMBER_TEXT_DEPTH: usize = 8;

/// A JSON object whose values have not been parsed yet.
type RawObject<'a> = BTreeMap<String, &'a RawValue>;

/// The parser of JSON and JSON Lines files.
pub(crate) struct Json;

impl Source for Json {
    fn name(&self) -> &'static str {
        "JSON"
    }

    fn recognizes(&self, start: &[u8]) -> bool {
        matches!(start.trim_ascii_start(), [b'[' | b'{', ..])
    }

    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()> {
        let mut input = data.open()?;
        let mut bytes = Vec::new();
        let mut is_first_row = true;
        let mut line = 1;
        while input.by_ref().take(MAX_ROW_BYTES).read_until(b'\n', &mut bytes)? > 0 {
            if is_first_row && rules_out_json_lines(&bytes) {
                return read_whole_file(decode_utf8(&data.read_all()?, 1)?, emit);
            }
            if bytes.len() as u64 == MAX_ROW_BYTES {
                return Err(row_too_large(&format!("line {line}")));
            }
            let text = decode_utf8(&bytes, line)?;
            if !text.trim_ascii().is_empty() {
                is_first_row = false;
                emit(parse_row(text, line)?)?;
            }
            bytes.clear();
            line += 1;
        }
        Ok(())
    }
}

/// Returns whether a file's first line starts an array, or starts an object that continues on the next line.
fn rules_out_json_lines(first_line: &[u8]) -> bool {
    matches!(first_line.trim_ascii(), [b'[', ..] | [.., b'{' | b','])
}

/// Reads an array of rows, or indented rows one after another.
fn read_whole_file(text: &str, emit: Emit<'_>) -> Result<()> {
    let raw_rows: serde_json::Result<Vec<&RawValue>> = if text.trim_start().starts_with('[') {
        serde_json::from_str(text)
    } else {
        serde_json::Deserializer::from_str(text).into_iter().collect()
    };
    let mut line = 1;
    let mut previous_offset = 0;
    for (raw_row, row_number) in raw_rows.map_err(|error| syntax_error(&error, 1))?.into_iter().zip(1..) {
        // A raw value is a slice of `text`, so its address gives its offset.
        let offset = raw_row.get().as_ptr() as usize - text.as_ptr() as usize;
        line += text[previous_offset..offset].matches('\n').count();
        previous_offset = offset;
        if raw_row.get().len() as u64 > MAX_ROW_BYTES {
            return Err(row_too_large(&format!("line {line}")));
        }
        let mut row = parse_row(raw_row.get(), line)?;
        row.position_in_file = format!("line {line}, row {row_number}");
        emit(row)?;
    }
    Ok(())
}

/// Rewords a parser's error with its place in the file. The parsed text started on the file's line `first_line`.
fn syntax_error(error: &serde_json::Error, first_line: usize) -> Failure {
    let text = error.to_string();
    let reason = text.rsplit_once(" at line ").map_or(text.as_str(), |(reason, _)| reason);
    Failure::new(format!(
        "line {}, column {}: {reason}",
        first_line + error.line().max(1) - 1,
        error.column()
    ))
}

/// Parses one row, which starts on `line` of its file.
fn parse_row(text: &str, line: usize) -> Result<Row> {
    if !text.trim_start().starts_with('{') {
        fail!("line {line}: a row must be a JSON object");
    }
    // Each value takes at least one byte, so short text needs no counting.
    if text.len() > MAX_VALUES_PER_ROW {
        check_value_count(count_values(text), line)?;
    }
    let to_failure = |error| syntax_error(&error, line);
    let mut row = Row::new(Map::new(), format!("line {line}"));
    for (name, raw) in serde_json::from_str::<RawObject<'_>>(text).map_err(to_failure)? {
        let mut number_became_text = false;
        let value = parse_keeping_number_text(raw.get(), 0, &mut number_became_text).map_err(to_failure)?;
        // `prebake export` must write numbers as numbers, so the value is parsed again in the usual way. A number
        // beyond the range of a float fails this second parse, and so exists only as text.
        if number_became_text && let Ok(with_numbers) = serde_json::from_str(raw.get()) {
            row.columns_for_export.insert(name.clone(), with_numbers);
        }
        row.columns.insert(name, value);
    }
    Ok(row)
}

/// Counts the items of all arrays and objects in `json`, without building them.
fn count_values(json: &str) -> usize {
    let mut count = 0;
    let mut in_string = false;
    let mut bytes = json.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            // The byte after a backslash is skipped, since it may be an escaped quote.
            b'\\' => _ = bytes.next(),
            b',' | b'[' | b'{' if !in_string => count += 1,
            _ => {}
        }
    }
    count
}

/// Parses a value, but keeps as text each number that parsing would change, such as `1.10`. Sets `number_became_text`
/// if there is such a number. Numbers inside arrays are parsed as usual.
fn parse_keeping_number_text(
    text: &str,
    depth: usize,
    number_became_text: &mut bool,
) -> serde_json::Result<Value> {
    match text.as_bytes().first() {
        Some(b'{') if depth < MAX_NUMBER_TEXT_DEPTH => {
            let mut object = Map::new();
            for (name, raw) in serde_json::from_str::<RawObject<'_>>(text)? {
                object.insert(name, parse_keeping_number_text(raw.get(), depth + 1, number_became_text)?);
            }
            Ok(object.into())
        }
        Some(b'-' | b'0'..=b'9') => match text.parse::<Number>() {
            Ok(number) if number.to_string() == text => Ok(number.into()),
            _ => {
                *number_became_text = true;
                Ok(text.into())
            }
        },
        _ => serde_json::from_str(text),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Returns each row's position in the file, such as `line 3`, and its columns.
    fn read(bytes: &'static [u8]) -> Result<Vec<(String, Value)>> {
        let mut rows = Vec::new();
        Json.read(&DataFile::Memory(bytes.into()), &mut |row| {
            rows.push((row.position_in_file, row.columns.into()));
            Ok(())
        })?;
        Ok(rows)
    }

    #[test]
    fn lines_may_have_a_bom_blank_lines_and_crlf_and_versions_keep_their_digits() {
        let rows = read(b"\xef\xbb\xbf\r\n{\"v\": 1.10}\r\n\r\n{\"v\": 2}").unwrap();
        assert_eq!(rows, [("line 2".into(), json!({"v": "1.10"})), ("line 4".into(), json!({"v": 2}))]);
    }

    #[test]
    fn rows_of_an_array_know_their_line() {
        let rows = read(b"[\n {\"a\": [\"x\"]},\n {\n\"a\": null}]").unwrap();
        assert_eq!(
            rows,
            [("line 2, row 1".into(), json!({"a": ["x"]})), ("line 3, row 2".into(), json!({"a": null}))]
        );
    }

    #[test]
    fn commas_and_brackets_in_text_are_not_counted_as_values() {
        assert_eq!(count_values(r#"{"a": "x\", [{,\\", "b": [1, 2]}"#), 4);
    }

    #[test]
    fn errors_name_the_line() {
        assert_eq!(read(b"{}\n{\"a\" 1}").unwrap_err().message, "line 2, column 6: expected `:`");
        assert_eq!(read(b"{}\n\n{\"a\": \"\xff\"}").unwrap_err().message, "line 3 is not UTF-8");
        assert_eq!(read(b"[{},\n 1]").unwrap_err().message, "line 2: a row must be a JSON object");
    }
}
