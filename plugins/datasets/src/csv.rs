//! Reads the rows of a CSV file that has a header. The delimiter is a comma, a semicolon or a tab. Every cell is text.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use prebake_api::{DataFile, Emit, Explain, MAX_ROW_BYTES, Result, Row, Source, fail};
use prebake_util::decode_utf8;
use serde_json::{Map, Value};

use crate::limits::{check_value_count, row_too_large};

/// The possible delimiters. The one that occurs most often in the header is used. In a tie, the one that comes later in
/// this list wins.
const DELIMITERS: [u8; 3] = [b'\t', b';', b','];

/// The parser of CSV files.
pub(crate) struct Csv;

impl Source for Csv {
    fn name(&self) -> &'static str {
        "CSV"
    }

    fn recognizes(&self, start: &[u8]) -> bool {
        let mut first_line = start.trim_ascii_start().iter().take_while(|byte| **byte != b'\n');
        !start.contains(&0) && first_line.any(|byte| DELIMITERS.contains(byte))
    }

    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()> {
        let mut input = data.open()?;
        let Some((header, header_line)) = find_header(&mut input)? else { return Ok(()) };
        let has_crlf = header.ends_with("\r\n");
        let count_in_header = |delimiter: &u8| header.bytes().filter(|byte| byte == delimiter).count();
        let delimiter = DELIMITERS.into_iter().max_by_key(count_in_header).unwrap_or(b',');
        check_value_count(count_in_header(&delimiter) + 1, header_line)?;
        // The loop below resets the byte limit of `Read::take` after each row, so the limit applies to one row at a
        // time.
        let input = header.as_bytes().chain(input).take(MAX_ROW_BYTES);
        let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).flexible(true).from_reader(input);
        let names = column_names(reader.headers()?, delimiter).explain(format_args!("line {header_line}"))?;

        // `reader` numbers lines from the header, not from the start of the file. With CRLF line endings, the line
        // numbers are also one too low, because `reader` ends each row before the line feed.
        let line_offset = header_line - 1 + usize::from(has_crlf);
        let mut record = csv::ByteRecord::new();
        while reader.read_byte_record(&mut record)? {
            let line = line_offset + record.position().map_or(1, |position| position.line() as usize);
            let place = format!("line {line}");
            if reader.get_ref().limit() == 0 {
                fail!("{}; is a quote never closed?", row_too_large(&place));
            }
            reader.get_mut().set_limit(MAX_ROW_BYTES);
            check_value_count(record.len(), line)?;
            let cells: Vec<_> = record.iter().map(|cell| decode_utf8(cell, line)).collect::<Result<_>>()?;
            if cells.iter().any(|cell| !cell.trim().is_empty()) {
                emit(Row::new(name_cells(&names, &cells, has_crlf).explain(&place)?, place))?;
            }
        }
        Ok(())
    }
}

/// Reads up to the end of the header's line. Returns that line and its number, or `None` if the file has no header.
fn find_header(input: &mut dyn BufRead) -> Result<Option<(String, usize)>> {
    let mut bytes = Vec::new();
    let mut line = 1;
    while input.take(MAX_ROW_BYTES).read_until(b'\n', &mut bytes)? > 0 {
        let text = decode_utf8(&bytes, line)?;
        // A spreadsheet may name the delimiter on a line before the header, as in `sep=;`.
        if !text.trim().is_empty() && !text.trim().starts_with("sep=") {
            return Ok(Some((text.to_owned(), line)));
        }
        bytes.clear();
        line += 1;
    }
    Ok(None)
}

/// Returns the names in the header. A name may be empty. For example, pandas writes its index column with no name.
fn column_names(header: &csv::StringRecord, delimiter: u8) -> Result<Vec<String>> {
    // A space after each delimiter would become part of every value, and would keep quotes from working.
    if header.len() > 1 && header.iter().skip(1).all(|name| name.starts_with(' ')) {
        fail!("take out the space after each `{}`", char::from(delimiter).escape_default());
    }
    let names: Vec<String> = header.iter().map(|name| name.trim().to_owned()).collect();
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
        fail!("the column `{name}` is given twice");
    }
    Ok(names)
}

/// Pairs the cells of a row with the column names, and drops the columns that have no name.
fn name_cells(names: &[String], cells: &[&str], file_has_crlf: bool) -> Result<Map<String, Value>> {
    let lacks_named_cell = names.iter().skip(cells.len()).any(|name| !name.is_empty());
    let has_extra_value = cells.iter().skip(names.len()).any(|cell| !cell.is_empty());
    if lacks_named_cell || has_extra_value {
        fail!("the header has {} cells, and this row {}", names.len(), cells.len());
    }
    // If rows end in CRLF, and every line break inside the cells is CRLF too, assume that a tool converted the whole
    // file from LF. The line breaks inside the cells are then turned back into LF.
    let has_only_crlf = |cell: &&str| cell.matches('\n').count() == cell.matches("\r\n").count();
    let was_converted = file_has_crlf && cells.iter().all(has_only_crlf);
    let mut columns = Map::new();
    for (name, cell) in names.iter().zip(cells).filter(|(name, _)| !name.is_empty()) {
        let text = if was_converted { cell.replace("\r\n", "\n") } else { cell.to_string() };
        columns.insert(name.clone(), text.into());
    }
    Ok(columns)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Returns each row's position in the file, such as `line 3`, and its columns.
    fn read(text: &str) -> Result<Vec<(String, Value)>> {
        let mut rows = Vec::new();
        Csv.read(&DataFile::Memory(text.as_bytes().into()), &mut |row| {
            rows.push((row.position_in_file, row.columns.into()));
            Ok(())
        })?;
        Ok(rows)
    }

    #[test]
    fn what_spreadsheets_and_data_frames_add_is_dropped() {
        let expected = [
            ("line 3".to_owned(), json!({"a": "1.10", "b": "x\ny"})),
            ("line 6".into(), json!({"a": "2", "b": ""})),
        ];
        let text = "\u{feff}sep=;\n;a; b ;\n0;1.10;\"x\ny\";\n;;;\n1;2;;\n";
        assert_eq!(read(text).unwrap(), expected);
        assert_eq!(read(&text.replace('\n', "\r\n")).unwrap(), expected);
    }

    #[test]
    fn a_ragged_row_and_padded_cells_are_refused() {
        assert_eq!(read("a, b\n1, 2").unwrap_err().message, "line 1: take out the space after each `,`");
        assert_eq!(
            read("a,b\n1,2\n1,2,3").unwrap_err().message,
            "line 3: the header has 2 cells, and this row 3"
        );
    }
}
