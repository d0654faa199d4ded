//! A JSON array of rows, or rows one after another, as in JSON Lines.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

use prebake_api::{Data, Emit, Failure, MAX_ROW, Result, Row, Source, fail};
use prebake_util::utf8;
use serde_json::value::RawValue;
use serde_json::{Map, Number, Value};

pub(crate) const BOM: &str = "\u{feff}";

/// A value takes far more room in memory than in its file, so a row of tiny values needs a limit of its own.
pub(crate) const MAX_VALUES: usize = 1_000_000;

pub(crate) struct Json;

impl Source for Json {
    fn name(&self) -> &'static str {
        "JSON"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        matches!(first_byte(start), Some(b'[' | b'{'))
    }

    fn read(&self, data: &Data, emit: Emit<'_>) -> Result<()> {
        let (mut input, mut bytes, mut first) = (data.open()?, Vec::new(), true);
        for line in 1.. {
            bytes.clear();
            match input.by_ref().take(MAX_ROW).read_until(b'\n', &mut bytes)? as u64 {
                0 => break,
                _ if first_byte(&bytes).is_none() => continue,
                _ if std::mem::take(&mut first) && is_document(&bytes) => {
                    return read_document(utf8(&data.whole()?, 1)?, emit);
                }
                MAX_ROW => fail!("line {line}: a row may have at most {} MiB", MAX_ROW >> 20),
                _ => emit(row(utf8(&bytes, line)?, line)?)?,
            }
        }
        Ok(())
    }
}

fn first_byte(start: &[u8]) -> Option<u8> {
    start.strip_prefix(BOM.as_bytes()).unwrap_or(start).trim_ascii_start().first().copied()
}

/// Whether a file with this first line is other than one row a line.
fn is_document(line: &[u8]) -> bool {
    first_byte(line) == Some(b'[') || matches!(line.trim_ascii_end().last(), Some(b'{' | b','))
}

/// An array, or indented rows one after another.
fn read_document(text: &str, emit: Emit<'_>) -> Result<()> {
    let rows: serde_json::Result<Vec<&RawValue>> = match text.trim_start().starts_with('[') {
        true => serde_json::from_str(text),
        false => serde_json::Deserializer::from_str(text).into_iter().collect(),
    };
    let (mut line, mut counted) = (1, 0);
    let rows = rows.map_err(|error| bad_json(&error, 1))?;
    for (raw, number) in rows.into_iter().zip(1..) {
        let offset = raw.get().as_ptr() as usize - text.as_ptr() as usize;
        line += text[counted..offset].matches('\n').count();
        counted = offset;
        if raw.get().len() as u64 > MAX_ROW {
            fail!("line {line}: a row may have at most {} MiB", MAX_ROW >> 20);
        }
        let mut row = row(raw.get(), line)?;
        row.place = format!("line {line}, row {number}");
        emit(row)?;
    }
    Ok(())
}

fn bad_json(error: &serde_json::Error, first_line: usize) -> Failure {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    Failure::new(format!("line {}, column {}: {cause}", first_line + error.line().max(1) - 1, error.column()))
}

fn row(text: &str, line: usize) -> Result<Row> {
    if !text.trim_start().starts_with('{') {
        fail!("line {line}: a row must be a JSON object");
    }
    if text.len() > MAX_VALUES && count_values(text) > MAX_VALUES {
        fail!("line {line}: a row may hold at most {MAX_VALUES} values");
    }
    columns(text, format!("line {line}")).map_err(|error| bad_json(&error, line))
}

/// Counts the items of all lists and maps in `json`, without building them.
fn count_values(json: &str) -> usize {
    let mut count = 0;
    let mut in_string = false;
    let mut bytes = json.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => _ = bytes.next(),
            b',' | b'[' | b'{' if !in_string => count += 1,
            _ => {}
        }
    }
    count
}

fn columns(text: &str, place: String) -> serde_json::Result<Row> {
    let mut row = Row::new(Map::new(), place);
    for (name, raw) in serde_json::from_str::<BTreeMap<String, &RawValue>>(text)? {
        let mut has_spelled_number = false;
        let value = spelled_value(raw.get(), 0, &mut has_spelled_number)?;
        // A number beyond the range of a float can only be text.
        if has_spelled_number && let Ok(numeric) = serde_json::from_str(raw.get()) {
            row.numbers.insert(name.clone(), numeric);
        }
        row.columns.insert(name, value);
    }
    Ok(row)
}

/// Reads a value, and keeps as text each number that would be written differently, such as `1.10` or `1e-05`.
fn spelled_value(text: &str, depth: usize, has_spelled_number: &mut bool) -> serde_json::Result<Value> {
    match text.as_bytes().first() {
        Some(b'{') if depth < 8 => {
            let mut object = Map::new();
            for (name, raw) in serde_json::from_str::<BTreeMap<String, &RawValue>>(text)? {
                object.insert(name, spelled_value(raw.get(), depth + 1, has_spelled_number)?);
            }
            Ok(object.into())
        }
        Some(b'-' | b'0'..=b'9') => match text.parse::<Number>() {
            Ok(number) if number.to_string() == text => Ok(number.into()),
            _ => {
                *has_spelled_number = true;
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

    fn read(bytes: &'static [u8]) -> Result<Vec<(String, Value)>> {
        let mut rows = Vec::new();
        Json.read(&Data::Memory(bytes.into()), &mut |row| {
            rows.push((row.place, row.columns.into()));
            Ok(())
        })?;
        Ok(rows)
    }

    #[test]
    fn lines_may_have_a_mark_blank_lines_and_crlf_and_versions_keep_their_digits() {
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
