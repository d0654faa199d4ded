//! Tells the archives that `pack` wrote from those of other tools. It goes by their bytes alone, so it works whatever
//! has become of the store.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use flate2::read::GzDecoder;
use prebake_util::STAMP_RANGE;
use tar::Header;

use crate::gzip::HEADER;

const TAR_BLOCK: usize = 512;

/// Our deflate stream ends in a sync flush and an empty last block. The checksum and the length follow.
const STREAM_END: [u8; 6] = [0, 0, 0xff, 0xff, 3, 0];
const GZIP_TRAILER: u64 = 8;

pub(crate) fn is_ours(path: &Path) -> io::Result<bool> {
    let mut file = File::open(path)?;
    let mut header = [0; HEADER.len()];
    file.read_exact(&mut header)?;
    if header != HEADER {
        return Ok(false);
    }
    file.rewind()?;
    let mut block = Vec::new();
    if GzDecoder::new(&file).take(TAR_BLOCK as u64).read_to_end(&mut block).is_err() {
        // The archive breaks off before its first member, so it holds nothing that could be lost.
        return Ok(true);
    }
    if block.len() < TAR_BLOCK {
        return Ok(false);
    }
    let first = Header::from_byte_slice(&block);
    let has_no_owner = first.username_bytes().is_none_or(<[u8]>::is_empty) && first.uid().unwrap_or(0) == 0;
    let has_store_time = first.mtime().is_ok_and(|time| STAMP_RANGE.contains(&(time as i64)));
    Ok(has_no_owner && (has_store_time || has_our_ending(&file)?))
}

fn has_our_ending(file: &File) -> io::Result<bool> {
    let mut end = [0; STREAM_END.len()];
    let offset = file.metadata()?.len().saturating_sub(GZIP_TRAILER + end.len() as u64);
    file.read_exact_at(&mut end, offset)?;
    Ok(end == STREAM_END)
}
