//! A JSON array of rows, or rows one after another, as in JSON Lines.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

use prebake_api::{Data, Failure, Result, Row, Source, fail};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

const BOM: &str = "\u{feff}";

pub(crate) struct Json;

impl Source for Json {
    fn name(&self) -> &'static str {
        "JSON (an array, or one row a line)"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        matches!(first_byte(start), Some(b'[' | b'{'))
    }

    fn read(&self, data: &Data, emit: &mut dyn FnMut(Row)) -> Result<()> {
        let mut input = data.open()?;
        let mut start = Vec::new();
        while first_byte(&start).is_none() && input.read_until(b'\n', &mut start)? > 0 {}
        let one_a_line = first_byte(&start) == Some(b'{') && start.trim_ascii_end().last() != Some(&b'{');
        let mut input = start.chain(input);
        if !one_a_line {
            let mut bytes = Vec::new();
            input.read_to_end(&mut bytes)?;
            return read_document(utf8(&bytes, 1)?, emit);
        }
        for (bytes, line) in input.split(b'\n').zip(1..) {
            let bytes = bytes?;
            let text = utf8(&bytes, line)?;
            if !text.trim().is_empty() {
                emit(row(serde_json::from_str(text).map_err(|error| bad_json(&error, line))?, line)?);
            }
        }
        Ok(())
    }
}

fn first_byte(start: &[u8]) -> Option<u8> {
    start.strip_prefix(BOM.as_bytes()).unwrap_or(start).trim_ascii_start().first().copied()
}

fn utf8(bytes: &[u8], first_line: usize) -> Result<&str> {
    let text = str::from_utf8(bytes).map_err(|error| {
        let line = first_line + bytes[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
        Failure::new(format!("line {line} is not UTF-8"))
    });
    Ok(text?.trim_start_matches(BOM))
}

/// An array, or indented rows one after another.
fn read_document(text: &str, emit: &mut dyn FnMut(Row)) -> Result<()> {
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
        emit(Row { place: format!("line {line}, row {number}"), ..row(raw, line)? });
    }
    Ok(())
}

fn bad_json(error: &serde_json::Error, first_line: usize) -> Failure {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    Failure::new(format!("line {}, column {}: {cause}", first_line + error.line().max(1) - 1, error.column()))
}

fn row(raw: &RawValue, line: usize) -> Result<Row> {
    match value(raw, 0).map_err(|error| bad_json(&error, line))? {
        Value::Object(columns) => Ok(Row { columns, place: format!("line {line}") }),
        _ => fail!("line {line}: a row must be a JSON object"),
    }
}

/// A number that is not a plain integer keeps its digits, as text: `1.10` is not `1.1`.
fn value(raw: &RawValue, depth: usize) -> serde_json::Result<Value> {
    let text = raw.get();
    match text.as_bytes().first() {
        Some(b'{') if depth < 8 => {
            let pairs: BTreeMap<String, &RawValue> = serde_json::from_str(text)?;
            let pairs = pairs.into_iter().map(|(name, raw)| Ok((name, value(raw, depth + 1)?)));
            pairs.collect::<serde_json::Result<Map<_, _>>>().map(Value::Object)
        }
        Some(b'-' | b'0'..=b'9') => Ok(text.parse::<i64>().map_or_else(|_| text.into(), Value::from)),
        _ => serde_json::from_str(text),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(bytes: &'static [u8]) -> Result<Vec<(String, Value)>> {
        let mut rows = Vec::new();
        Json.read(&Data::Shipped(bytes), &mut |row| rows.push((row.place, row.columns.into())))?;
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
    fn errors_name_the_line() {
        assert_eq!(read(b"{}\n{\"a\" 1}").unwrap_err().message, "line 2, column 6: expected `:`");
        assert_eq!(read(b"{}\n\n{\"a\": \"\xff\"}").unwrap_err().message, "line 3 is not UTF-8");
        assert_eq!(read(b"[{},\n 1]").unwrap_err().message, "line 2: a row must be a JSON object");
    }
}
