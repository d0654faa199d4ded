//! Reads the rows of a CSV file that has a header. The delimiter is a comma, a semicolon or a tab. Every cell is text.

mod header;
mod quotes;

use std::io::{BufRead, Read};

use prebake_api::{DataFile, Emit, Explain, Result, Row, Source, fail};
use prebake_util::decode_utf8;
use prebake_util::input::ReadOptions;
use serde_json::{Map, Value};

use self::quotes::QuoteTracker;
use crate::limits::{check_value_count, row_too_large};

/// The header must start within this many bytes.
const HEADER_SEARCH_BYTES: u64 = 64 << 10;

/// The parser of CSV files.
pub(crate) struct Csv;

impl Source for Csv {
    fn name(&self) -> &'static str {
        "CSV"
    }

    fn recognizes(&self, start: &[u8]) -> bool {
        let Some(header) = header::find(start, None) else { return false };
        let top = &start[..header.offset + header.bytes.len()];
        // A code fence, or JSON below a comment, has lines with commas too.
        let is_code = |line: &[u8]| {
            matches!(line.trim_ascii(), [b'{', ..] | [b'['] | [b'[', b'{', ..] | [b'`', b'`', b'`', ..])
        };
        header.pieces().nth(1).is_some()
            && !top.contains(&0)
            && !top.split(|byte| *byte == b'\n').any(is_code)
    }

    fn read(&self, data: &DataFile, emit: Emit<'_>) -> Result<()> {
        self.read_with(data, ReadOptions::DATASET, emit)
    }

    fn read_with(&self, data: &DataFile, options: ReadOptions<'_>, emit: Emit<'_>) -> Result<()> {
        let mut input = data.open()?;
        let mut start = Vec::new();
        input.by_ref().take(HEADER_SEARCH_BYTES).read_to_end(&mut start)?;
        input.by_ref().take(options.max_row_bytes).read_until(b'\n', &mut start)?;
        let Some(header) = header::find(&start, options.id_column) else { return Ok(()) };
        check_value_count(header.pieces().count(), header.number, options)?;
        let line_ending = header.foreign_ending();
        let input =
            QuoteTracker::new(start[header.offset..].chain(input), header.delimiter, header.is_padded());
        // The loop below resets the byte limit of `Read::take` after each row, so the limit applies to one row at a
        // time.
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(header.delimiter)
            .flexible(true)
            .has_headers(false)
            .from_reader(input.take(options.max_row_bytes));

        let mut names = None;
        let mut record = csv::ByteRecord::new();
        while reader.read_byte_record(&mut record)? {
            // `reader` numbers lines from the header, not from the start of the file. With CRLF line endings, the line
            // numbers of rows are also one too low, because `reader` ends each row before the line feed.
            let line_offset = header.number - 1 + usize::from(names.is_some() && line_ending == Some("\r\n"));
            let line = line_offset + record.position().map_or(1, |position| position.line() as usize);
            let place = format!("line {line}");
            if reader.get_ref().limit() == 0 {
                fail!("{}; is a quote never closed?", row_too_large(&place, options));
            }
            if reader.get_ref().get_ref().has_ended_inside_quotes() {
                fail!("{place}: a quote is never closed");
            }
            reader.get_mut().set_limit(options.max_row_bytes);
            check_value_count(record.len(), line, options)?;
            let cells: Vec<_> = record.iter().map(|cell| decode_utf8(cell, line)).collect::<Result<_>>()?;
            match &names {
                None => names = Some(header::column_names(&cells).explain(&place)?),
                Some(_) if cells.iter().all(|cell| cell.trim().is_empty()) => {}
                Some(names) => {
                    emit(Row::new(name_cells(names, &cells, line_ending).explain(&place)?, place))?
                }
            }
        }
        Ok(())
    }
}

/// Pairs the cells of a row with the column names, and drops the columns that have no name. `line_ending` is the
/// header's, unless that is LF.
fn name_cells(names: &[String], cells: &[&str], line_ending: Option<&str>) -> Result<Map<String, Value>> {
    let lacks_named_cell = names.iter().skip(cells.len()).any(|name| !name.is_empty());
    let has_extra_value = cells.iter().skip(names.len()).any(|cell| !cell.is_empty());
    if lacks_named_cell || has_extra_value {
        fail!("the header has {} cells, and this row {}", names.len(), cells.len());
    }
    // If rows end in CRLF or CR, and every line break inside the cells is the same, assume that a tool converted the
    // whole file from LF. The line breaks inside the cells are then turned back into LF.
    let converted_ending = line_ending
        .filter(|ending| cells.iter().all(|cell| !cell.split(ending).any(|line| line.contains('\n'))));
    let mut columns = Map::new();
    for (name, cell) in names.iter().zip(cells).filter(|(name, _)| !name.is_empty()) {
        let text = converted_ending.map_or_else(|| (*cell).to_owned(), |ending| cell.replace(ending, "\n"));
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
        let options = ReadOptions { id_column: Some("a"), ..ReadOptions::DATASET };
        Csv.read_with(&DataFile::Memory(text.as_bytes().into()), options, &mut |row| {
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
    fn titles_are_skipped_and_rows_are_not() {
        for title in ["Tasks\n\n", "Tasks,,\n,,\n", "# Exported: 1, 2, 3\n#\n", "Tasks, June\nby me\n"] {
            let rows = read(&format!("{title}A,b,c\n1,2,3\n")).unwrap();
            assert_eq!(rows, [("line 4".into(), json!({"A": "1", "b": "2", "c": "3"}))], "{title}");
        }
        assert_eq!(read("1,2,3\na,b,c\n4,5,6").unwrap().len(), 2);
    }

    #[test]
    fn spaces_after_delimiters_are_dropped_and_other_spaces_stay() {
        let rows = read("a, b,  c\n1 , \" x, \"\"y\"\", z\n \",  2\n").unwrap();
        assert_eq!(rows[0].1, json!({"a": "1 ", "b": " x, \"y\", z\n ", "c": "2"}));
        assert_eq!(read("a,\"b, c\"\n 1, 2").unwrap()[0].1, json!({"a": " 1", "b, c": " 2"}));
    }

    #[test]
    fn only_the_top_of_a_file_decides_whether_it_is_a_table() {
        assert!(Csv.recognizes(b"[draft] Tasks\na,b\n{1},\0"));
        for other in ["a\0,b", "```yaml\n- a: 1, 2", "// note\n[\n{\"a\": 1, \"b\": 2}", "just words"] {
            assert!(!Csv.recognizes(other.as_bytes()), "{other}");
        }
    }

    #[test]
    fn a_ragged_row_and_an_open_quote_are_refused() {
        assert_eq!(
            read("a,b\n1,2\n1,2,3").unwrap_err().message,
            "line 3: the header has 2 cells, and this row 3"
        );
        assert_eq!(read("a,b\n1,2\n3,\"4\n5,6\n").unwrap_err().message, "line 3: a quote is never closed");
    }
}
