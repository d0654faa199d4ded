//! Reads the rows of a JSON file: JSON Lines, an array of objects, or indented objects one after another. If the
//! caller allows it, the file may also be one object that maps ids to rows.
//!
//! A number that would be written differently after parsing, such as `1.10` or `1e-05`, is kept as text. It may be a
//! version, and Python 3.10 must not become 3.1.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{BufRead, Read};

use prebake_api::{DataFile, Emit, Failure, Result, Row, Source, fail};
use prebake_util::decode_utf8;
use prebake_util::input::{ReadOptions, is_same_column_name};
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Number, Value};

use crate::limits::{check_value_count, row_too_large};
use crate::python_json;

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
        self.read_with(data, ReadOptions::DATASET, emit)
    }

    fn read_with(&self, data: &DataFile, options: ReadOptions<'_>, emit: Emit<'_>) -> Result<()> {
        let mut input = data.open()?;
        let mut bytes = Vec::new();
        let mut is_first_row = true;
        let mut line = 1;
        while input.by_ref().take(options.max_row_bytes).read_until(b'\n', &mut bytes)? > 0 {
            if is_first_row && rules_out_json_lines(&bytes) {
                return read_text(decode_utf8(&data.read_all()?, 1)?, 1, options, emit);
            }
            if bytes.len() as u64 == options.max_row_bytes {
                return Err(row_too_large(&format!("line {line}"), options));
            }
            let text = decode_utf8(&bytes, line)?.trim_ascii_end();
            if !text.is_empty() {
                is_first_row = false;
                // The whole line is checked first, because even a list of unparsed values takes room.
                check_values_in(text, line, options)?;
                read_text(text, line, options, emit)?;
            }
            bytes.clear();
            line += 1;
        }
        Ok(())
    }
}

/// Returns whether a file's first line starts an array, or starts an object that continues on the next line.
fn rules_out_json_lines(first_line: &[u8]) -> bool {
    matches!(first_line.trim_ascii(), [b'[', ..] | [.., b'{' | b'[' | b',' | b':'])
}

/// An array or an object whose values have not been parsed yet.
enum Container<'a> {
    Array(Vec<&'a RawValue>),
    /// The members in order. Unlike a map, the list keeps a key that is repeated.
    Object(Vec<(String, &'a RawValue)>),
}

struct ContainerVisitor;

impl<'de> Visitor<'de> for ContainerVisitor {
    type Value = Container<'de>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a row, which is a JSON object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Container::Array)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| members.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(Container::Object)
    }
}

impl<'de> Deserialize<'de> for Container<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ContainerVisitor)
    }
}

/// Reads the rows in `text`, which is one line or a whole file. The text starts on `first_line` of its file.
fn read_text(text: &str, first_line: usize, options: ReadOptions<'_>, emit: Emit<'_>) -> Result<()> {
    let masked = python_json::mask_constants(text);
    let mut parser = RowParser { text, masked: &masked, options, line: first_line, line_offset: 0 };
    let mut containers = serde_json::Deserializer::from_str(&masked).into_iter();
    loop {
        let start = masked.len() - masked[containers.byte_offset()..].trim_ascii_start().len();
        let Some(container) = containers.next() else { return Ok(()) };
        match container.map_err(|error| syntax_error(&error, first_line))? {
            Container::Array(items) => {
                for (item, row_number) in items.into_iter().zip(1..) {
                    let mut row = parser.parse_nested_row(item)?;
                    row.position_in_file = format!("{}, row {row_number}", row.position_in_file);
                    emit(row)?;
                }
            }
            Container::Object(members) if let Some(id_column) = id_column_if_keyed(&members, options) => {
                for (id, item) in members {
                    let mut row = parser.parse_nested_row(item)?;
                    row.position_in_file = format!("{}, the entry `{id:.100}`", row.position_in_file);
                    let id_column = row.find_column(id_column).unwrap_or(id_column).to_owned();
                    if row.columns.get(&id_column).is_none_or(Value::is_null) {
                        row.columns.insert(id_column, id.into());
                    }
                    emit(row)?;
                }
            }
            Container::Object(members) => {
                parser.start_row(&masked[start..containers.byte_offset()])?;
                emit(parser.parse_columns(members)?)?;
            }
        }
    }
}

/// Returns the name of the id column if `members` are ids with their rows, and not the columns of one row.
fn id_column_if_keyed<'a>(members: &[(String, &RawValue)], options: ReadOptions<'a>) -> Option<&'a str> {
    let id_column = options.id_column?;
    let is_entry = |(key, value): &(String, &RawValue)| {
        value.get().starts_with('{') && !is_same_column_name(key, id_column)
    };
    (options.may_be_keyed_by_id && members.iter().all(is_entry)).then_some(id_column)
}

/// Turns the objects in a piece of JSON text into rows, in order.
struct RowParser<'a> {
    text: &'a str,
    /// `text` after [`python_json::mask_constants`]. Every raw value is a slice of it.
    masked: &'a str,
    options: ReadOptions<'a>,
    /// The line of the file on which the current row starts.
    line: usize,
    /// The offset in the text at which the current row starts.
    line_offset: usize,
}

impl RowParser<'_> {
    /// Returns the offset of a slice of `masked`, which its address gives.
    fn offset_of(&self, slice: &str) -> usize {
        slice.as_ptr().addr() - self.masked.as_ptr().addr()
    }

    /// Finds the line of the next row, and checks the row's size. `json` is the row's slice of `masked`.
    fn start_row(&mut self, json: &str) -> Result<()> {
        let offset = self.offset_of(json);
        self.line += self.masked[self.line_offset..offset].matches('\n').count();
        self.line_offset = offset;
        if json.len() as u64 > self.options.max_row_bytes {
            return Err(row_too_large(&format!("line {}", self.line), self.options));
        }
        check_values_in(json, self.line, self.options)
    }

    /// Parses a row that is a value of an array or of an object.
    fn parse_nested_row(&mut self, raw: &RawValue) -> Result<Row> {
        self.start_row(raw.get())?;
        match serde_json::from_str(raw.get()) {
            Ok(Container::Object(members)) => self.parse_columns(members),
            Err(error) if !error.is_data() => Err(syntax_error(&error, self.line)),
            _ => fail!("line {}: a row must be a JSON object", self.line),
        }
    }

    fn parse_columns(&self, members: Vec<(String, &RawValue)>) -> Result<Row> {
        let mut row = Row::new(Map::new(), format!("line {}", self.line));
        let mut json_by_name = BTreeMap::new();
        for (name, raw) in members {
            let json = &self.text[self.offset_of(raw.get())..][..raw.get().len()];
            if json_by_name.insert(name.clone(), json).is_some_and(|earlier| earlier != json) {
                fail!("line {}: the column `{name:.100}` is given twice, with different values", self.line);
            }
            if add_column(&mut row, &name, json).is_err() {
                add_column(&mut row, &name, &python_json::to_standard(json))
                    .map_err(|error| syntax_error(&error, self.line))?;
                row.original_json.insert(name, json.to_owned());
            }
        }
        Ok(row)
    }
}

/// Parses `json`, which must be standard JSON, as the value of the column `name`.
fn add_column(row: &mut Row, name: &str, json: &str) -> serde_json::Result<()> {
    let mut number_became_text = false;
    let value = parse_keeping_number_text(json, 0, &mut number_became_text)?;
    // `prebake export` must write numbers as numbers, so the value is parsed again in the usual way. A number beyond
    // the range of a float fails this second parse, and so exists only as text.
    if number_became_text && let Ok(with_numbers) = serde_json::from_str(json) {
        row.columns_for_export.insert(name.to_owned(), with_numbers);
    }
    row.columns.insert(name.to_owned(), value);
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

/// Fails if `json`, which starts on `line`, has more values than a row may.
fn check_values_in(json: &str, line: usize, options: ReadOptions<'_>) -> Result<()> {
    // Each value takes at least one byte, so short text needs no counting.
    if json.len() <= options.max_row_values {
        return Ok(());
    }
    check_value_count(count_values(json), line, options)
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
                // This checks the syntax alone, so it accepts a number of any size but not `-Infinity`.
                serde_json::from_str::<&RawValue>(text)?;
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
    fn what_python_writes_is_read_in_every_layout() {
        let columns =
            json!({"a": null, "b": {"c": "-Infinity", "v": "1.10"}, "d": "NaN \u{fffd}", "e": "-Infinity"});
        let lines = br#"{"a": NaN, "b": {"c": -Infinity, "v": 1.10}, "d": "NaN \ud83d", "e": -Infinity}"#;
        let array = br#"[{"a": NaN, "b": {"c": -Infinity, "v": 1.10}, "d": "NaN \ud83d", "e": -Infinity}]"#;
        assert_eq!(read(lines).unwrap()[0].1, columns);
        assert_eq!(read(array).unwrap()[0].1, columns);
        assert!(read(br#"{"a": 1NaN}"#).is_err());
    }

    #[test]
    fn a_repeated_key_loses_no_value() {
        assert_eq!(read(br#"{"a": 1, "a": 1}"#).unwrap()[0].1, json!({"a": 1}));
        let failure = read(br#"{"a": 1, "a": 2}"#).unwrap_err();
        assert_eq!(failure.message, "line 1: the column `a` is given twice, with different values");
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
