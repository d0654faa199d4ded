//! CSV with a header, and commas, semicolons or tabs. Every cell is text.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use prebake_api::{Data, Emit, Explain, MAX_ROW, Result, Row, Source, fail};
use prebake_util::utf8;

use crate::json::{BOM, MAX_VALUES};

const DELIMITERS: [u8; 3] = [b'\t', b';', b','];

pub(crate) struct Csv;

impl Source for Csv {
    fn name(&self) -> &'static str {
        "CSV"
    }

    fn recognises(&self, start: &[u8]) -> bool {
        let header = start
            .strip_prefix(BOM.as_bytes())
            .unwrap_or(start)
            .trim_ascii_start()
            .split(|&byte| byte == b'\n')
            .next()
            .unwrap_or_default();
        !start.contains(&0) && header.iter().any(|byte| DELIMITERS.contains(byte))
    }

    fn read(&self, data: &Data, emit: Emit<'_>) -> Result<()> {
        let (mut input, mut header, mut skipped) = (data.open()?, Vec::new(), 0);
        // Spreadsheets may name the delimiter on a line of its own.
        while utf8(&header, skipped).map(str::trim).map(|line| line.is_empty() || line.starts_with("sep="))? {
            header.clear();
            skipped += 1;
            if input.by_ref().take(MAX_ROW).read_until(b'\n', &mut header)? == 0 {
                return Ok(());
            }
        }
        let header = utf8(&header, skipped)?;
        let count = |delimiter: &u8| header.bytes().filter(|byte| byte == delimiter).count();
        let delimiter = DELIMITERS.into_iter().max_by_key(count).unwrap_or(b',');
        check_width(count(&delimiter) + 1, skipped)?;
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .flexible(true)
            .from_reader(header.as_bytes().chain(input).take(MAX_ROW));
        let names: Vec<String> = reader.headers()?.iter().map(|name| name.trim().to_owned()).collect();
        let mut seen = HashSet::new();
        // That space would be part of every value, and would keep quotes from working.
        if names.len() > 1 && reader.headers()?.iter().skip(1).all(|name| name.starts_with(' ')) {
            fail!(
                "line {skipped}: take out the space after each `{}`",
                char::from(delimiter).escape_default()
            );
        } else if let Some(name) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
            fail!("line {skipped}: the column `{name}` is given twice");
        }

        let mut record = csv::ByteRecord::new();
        while reader.read_byte_record(&mut record)? {
            let line = skipped - 1 + record.position().map_or(1, |position| position.line() as usize);
            // After a CRLF, the reader has not yet counted the line feed.
            let line = line + usize::from(header.ends_with("\r\n"));
            if reader.get_ref().limit() == 0 {
                fail!("line {line}: a row may have at most {} MiB; is a quote never closed?", MAX_ROW >> 20);
            }
            reader.get_mut().set_limit(MAX_ROW);
            check_width(record.len(), line)?;
            let cells: Vec<_> = record.iter().map(|cell| utf8(cell, line)).collect::<Result<_>>()?;
            if cells.iter().all(|cell| cell.trim().is_empty()) {
                continue;
            }
            let row =
                columns(&names, &cells, header.ends_with("\r\n")).explain(format_args!("line {line}"))?;
            emit(Row::new(row, format!("line {line}")))?;
        }
        Ok(())
    }
}

fn check_width(cells: usize, line: usize) -> Result<()> {
    if cells > MAX_VALUES {
        fail!("line {line}: a row may hold at most {MAX_VALUES} values");
    }
    Ok(())
}

fn columns(
    names: &[String],
    cells: &[&str],
    crlf: bool,
) -> Result<serde_json::Map<String, serde_json::Value>> {
    if cells.len() < names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
        || cells.iter().skip(names.len()).any(|cell| !cell.is_empty())
    {
        fail!("the header has {} cells, and this row {}", names.len(), cells.len());
    }
    // If no line break in the row is a bare one, the whole file was converted, with the text in its cells.
    let converted =
        crlf && cells.iter().all(|cell| cell.matches('\n').count() == cell.matches("\r\n").count());
    let text = |cell: &str| if converted { cell.replace("\r\n", "\n") } else { cell.to_owned() };
    Ok(names
        .iter()
        .zip(cells)
        .filter(|(name, _)| !name.is_empty())
        .map(|(name, cell)| (name.clone(), text(cell).into()))
        .collect())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn read(text: &str) -> Result<Vec<(String, Value)>> {
        let mut rows = Vec::new();
        Csv.read(&Data::Memory(text.as_bytes().into()), &mut |row| {
            rows.push((row.place, row.columns.into()));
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
