//! Opens the content of a dataset file for its parser: decompresses gzip, converts UTF-16 to UTF-8, and drops a
//! byte-order mark. Also defines the options that all parsers take.

use std::io::{BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_8};

use crate::{Result, fail};

/// The size limit of an input that has to be in memory all at once.
pub const MAX_IN_MEMORY_BYTES: u64 = 1 << 30;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const BUFFER_BYTES: usize = 256 << 10;

/// What the caller of a parser knows about the rows that it expects.
#[derive(Clone, Copy)]
pub struct ReadOptions<'a> {
    /// The column that names a row. A table's header has this name, which tells the header from a title above it.
    pub id_column: Option<&'a str>,
    /// Whether the file may be one object that maps each id to its row. A row that has no `id_column` gets its key.
    pub may_be_keyed_by_id: bool,
    /// The size limit of one row, in bytes.
    pub max_row_bytes: u64,
    /// The most values that one row may hold. A value takes far more room in memory than in its file, so the limit on
    /// bytes is not enough for a row of many tiny values.
    pub max_row_values: usize,
}

impl ReadOptions<'_> {
    /// The options for a dataset of which nothing is known.
    pub const DATASET: Self = Self {
        id_column: None,
        may_be_keyed_by_id: false,
        max_row_bytes: 64 << 20,
        max_row_values: 1_000_000,
    };
}

/// Returns whether two names differ at most in case, and in having a space or a hyphen for an underscore. So
/// `INSTANCE_ID` and `Instance Id` are both `instance_id`.
pub fn is_same_column_name(first: &str, second: &str) -> bool {
    let fold = |c: char| if matches!(c, ' ' | '-') { '_' } else { c }.to_lowercase();
    first.chars().flat_map(fold).eq(second.chars().flat_map(fold))
}

/// Returns a reader of `source`, decompressed if it is gzip. If the content starts with a byte-order mark, the reader
/// gives UTF-8 without the mark. Any other content passes unchanged, so binary formats can be read too.
pub fn open(source: impl Read + 'static) -> Result<Box<dyn BufRead>> {
    let mut input: Box<dyn BufRead> = Box::new(BufReader::with_capacity(BUFFER_BYTES, source));
    if input.fill_buf()?.starts_with(&GZIP_MAGIC) {
        input = Box::new(BufReader::with_capacity(BUFFER_BYTES, flate2::bufread::MultiGzDecoder::new(input)));
    }
    let Some((encoding, mark_bytes)) = Encoding::for_bom(input.fill_buf()?) else { return Ok(input) };
    input.consume(mark_bytes);
    if encoding == UTF_8 {
        return Ok(input);
    }
    // The text is decoded in one piece. The streaming decoder `text::decoding_reader` replaces invalid UTF-16 silently,
    // which would corrupt a dataset.
    let bytes = read_all(input)?;
    // An odd byte at the end is ignored. It is usually a line feed from a tool that does not support UTF-16.
    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[..bytes.len() / 2 * 2]);
    if has_errors {
        let valid_lines = text.lines().take_while(|line| !line.contains(char::REPLACEMENT_CHARACTER));
        fail!("line {} is not valid UTF-16", valid_lines.count() + 1);
    }
    Ok(Box::new(Cursor::new(text.into_owned())))
}

/// Reads all of `input`, or fails if it is larger than [`MAX_IN_MEMORY_BYTES`].
pub fn read_all(input: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if input.take(MAX_IN_MEMORY_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_IN_MEMORY_BYTES {
        fail!("in this form it must be read whole, and it is over 1 GiB: use plain Parquet or JSON Lines");
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: Vec<u8>) -> Result<Vec<u8>> {
        read_all(open(Cursor::new(bytes))?)
    }

    #[test]
    fn text_with_a_byte_order_mark_becomes_plain_utf8() {
        let plain = "é\n\u{fffd}😀";
        let marked = format!("\u{feff}{plain}");
        let little_endian = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big_endian = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [little_endian, big_endian, marked.into_bytes()] {
            assert_eq!(read(bytes).unwrap(), plain.as_bytes());
        }
    }

    #[test]
    fn invalid_utf16_is_refused_with_its_line() {
        let lone_surrogate = 0xd800;
        let units = "\u{feff}a\nb".encode_utf16().chain([lone_surrogate]);
        let failure = read(units.flat_map(u16::to_le_bytes).collect()).unwrap_err();
        assert_eq!(failure.message, "line 2 is not valid UTF-16");
    }
}
