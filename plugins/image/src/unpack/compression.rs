//! Decompresses a layer or a tar file. Its first bytes tell how it is compressed, whatever its name or media type says.

use std::io::{BufRead, BufReader, Read};

use prebake_api::{Result, fail};

const BUFFER_BYTES: usize = 128 << 10;

/// `xz -9` needs 65 MiB to decompress.
const MAX_XZ_MEMORY_KIB: u32 = 256 << 10;

/// A SIF file starts with a line of 32 bytes that runs it, and then has this text.
const SIF_MAGIC: &[u8] = b"SIF_MAGIC";
const SIF_MAGIC_OFFSET: usize = 32;

#[derive(PartialEq)]
pub(crate) enum Compression {
    None,
    Gzip,
    Xz,
    Zstd,
}

pub(crate) fn decompress<'a>(reader: impl Read + 'a) -> Result<(Compression, Box<dyn Read + 'a>)> {
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, reader);
    Ok(match reader.fill_buf()? {
        [0x1f, 0x8b, ..] => (Compression::Gzip, Box::new(flate2::bufread::MultiGzDecoder::new(reader))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => (Compression::Zstd, Box::new(zstd::Decoder::with_buffer(reader)?)),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            (Compression::Xz, Box::new(lzma_rust2::XzReader::new_mem_limit(reader, true, MAX_XZ_MEMORY_KIB)))
        }
        [b'B', b'Z', b'h', _, 0x31, 0x41, ..] => fail!("it is compressed with bzip2: use gzip, zstd or xz"),
        start if start.get(SIF_MAGIC_OFFSET..).is_some_and(|rest| rest.starts_with(SIF_MAGIC)) => {
            fail!(
                "it is a SIF file: unpack it with `apptainer build --sandbox`, and pack that folder with tar"
            )
        }
        _ => (Compression::None, Box::new(reader)),
    })
}
