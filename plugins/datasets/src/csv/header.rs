//! Finds the header of a CSV file, which may stand below a title, and learns from it how the file is written.

use std::collections::HashSet;
use std::sync::LazyLock;

use prebake_api::{Result, fail};
use prebake_util::input::is_same_column_name;
use regex::bytes::Regex;

/// The possible delimiters. The one that occurs most often in the header is used. In a tie, the one that comes later in
/// this list wins.
const DELIMITERS: [u8; 3] = [b'\t', b';', b','];

/// The header is looked for among this many lines that are not blank.
const MAX_LINES: usize = 20;

/// Matches a line with its line ending, which is CRLF, CR or LF.
static LINE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?-u)[^\r\n]*(?:\r\n?|\n)|[^\r\n]+").expect("a valid pattern"));

/// A line near the top of the file.
pub(super) struct Line<'a> {
    /// The line with its line ending.
    pub bytes: &'a [u8],
    pub number: usize,
    /// Where the line starts in the file.
    pub offset: usize,
    pub delimiter: u8,
}

/// Returns the header among the lines of `start`. That is the line which names `id_column`, if all lines above it are
/// titles. Otherwise it is the first line that has several cells and is no comment, or else the first line.
pub(super) fn find<'a>(start: &'a [u8], id_column: Option<&str>) -> Option<Line<'a>> {
    let mut lines = first_lines(start);
    let by_id = id_column.and_then(|id_column| {
        let index = lines
            .iter()
            .position(|line| line.filled_cells().any(|cell| is_same_column_name(&cell, id_column)))?;
        let width = lines[index].filled_cells().count();
        // A line with about as many cells as the header is a row, which must not be skipped.
        let is_title =
            |line: &Line<'_>| line.is_comment() || line.filled_cells().count() <= width.div_ceil(2);
        lines[..index].iter().all(is_title).then_some(index)
    });
    let by_shape =
        || lines.iter().position(|line| !line.is_comment() && line.filled_cells().nth(1).is_some());
    let index = by_id.or_else(by_shape).unwrap_or(0);
    (index < lines.len()).then(|| lines.swap_remove(index))
}

fn first_lines(start: &[u8]) -> Vec<Line<'_>> {
    // A spreadsheet may name the delimiter on a line before the header, as in `sep=;`.
    let has_content = |line: &[u8]| !line.trim_ascii().is_empty() && !line.trim_ascii().starts_with(b"sep=");
    let lines = LINE.find_iter(start).zip(1..).filter(|(line, _)| has_content(line.as_bytes()));
    let to_line = |(line, number): (regex::bytes::Match<'_>, usize)| {
        let bytes = &start[line.range()];
        let count = |delimiter: &u8| bytes.split(|byte| byte == delimiter).count();
        let delimiter = DELIMITERS.into_iter().max_by_key(count).unwrap_or(b',');
        Line { bytes, number, offset: line.start(), delimiter }
    };
    lines.take(MAX_LINES).map(to_line).collect()
}

impl Line<'_> {
    /// Returns the text between the delimiters. Quotes are not heeded, which is exact enough to tell lines apart.
    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.split(|byte| *byte == self.delimiter)
    }

    /// Returns whether the file has a space after its delimiters, as in `id, repo`.
    pub fn is_padded(&self) -> bool {
        // A space after a delimiter inside quotes is part of a name.
        let unquoted = self.bytes.split(|byte| *byte == b'"').step_by(2);
        unquoted.flat_map(|text| text.windows(2)).any(|pair| pair == [self.delimiter, b' '])
    }

    /// Returns the line ending, unless it is a plain LF.
    pub fn foreign_ending(&self) -> Option<&'static str> {
        ["\r\n", "\r"].into_iter().find(|ending| self.bytes.ends_with(ending.as_bytes()))
    }

    fn is_comment(&self) -> bool {
        self.bytes.starts_with(b"# ")
    }

    fn filled_cells(&self) -> impl Iterator<Item = String> {
        let trim = |piece| String::from_utf8_lossy(piece).trim().trim_matches('"').trim().to_owned();
        self.pieces().map(trim).filter(|cell| !cell.is_empty())
    }
}

/// Returns the names in the header. A name may be empty. For example, pandas writes its index column with no name.
pub(super) fn column_names(header: &[&str]) -> Result<Vec<String>> {
    let names: Vec<String> = header.iter().map(|name| name.trim().to_owned()).collect();
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
        fail!("the column `{name}` is given twice");
    }
    Ok(names)
}
