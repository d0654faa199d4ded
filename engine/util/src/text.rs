//! Decodes the bytes of a file as text, and parses INI text.

use std::collections::BTreeMap;
use std::io::Read;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{Failure, Result, fail};

/// Returns a reader that drops a byte-order mark, and converts the input to UTF-8 if the mark says that it is UTF-16.
/// Invalid UTF-16 becomes replacement characters. Any other input passes unchanged.
pub fn decoding_reader(input: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input)
}

/// Reads INI text as Python's `configparser` does, which is how pip reads its settings. Returns the values by section
/// and then by key, with the keys in lower case.
pub fn parse_ini(text: &str) -> Result<BTreeMap<String, BTreeMap<String, String>>> {
    let mut parser = configparser::ini::Ini::new_cs();
    parser.set_multiline(true);
    parser.set_inline_comment_symbols(Some(&[]));
    let mut sections = BTreeMap::new();
    for (name, values) in parser.read(text.to_owned()).map_err(Failure::new)? {
        let values = values.into_iter().map(|(key, value)| (key.to_lowercase(), value.unwrap_or_default()));
        sections.insert(name, values.collect());
    }
    Ok(sections)
}

/// Returns `bytes` as text, without a byte-order mark. If the bytes are not UTF-8, the failure names the line at fault.
/// `first_line` is the number of the line on which `bytes` start in their file.
pub fn decode_utf8(bytes: &[u8], first_line: usize) -> Result<&str> {
    match str::from_utf8(bytes) {
        Ok(text) => Ok(text.trim_start_matches('\u{feff}')),
        Err(error) => fail!(
            "line {} is not UTF-8",
            first_line + memchr::memchr_iter(b'\n', &bytes[..error.valid_up_to()]).count()
        ),
    }
}
