//! Checks whether the step `pack` wrote an archive, so that `pack` never overwrites another tool's archive. The check
//! reads only the archive, so it works even if prebake's cache has been deleted.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use flate2::read::GzDecoder;
use prebake_util::STORED_MTIME_RANGE;

use crate::gzip::GZIP_HEADER;

const TAR_HEADER_BYTES: usize = 512;

/// The bytes with which `pack` ends its deflate stream: the marker that zlib's `Z_SYNC_FLUSH` writes, then an empty
/// final block. Only the gzip trailer comes after them.
const DEFLATE_ENDING: [u8; 6] = [0, 0, 0xff, 0xff, 3, 0];
const GZIP_TRAILER_BYTES: u64 = 8;

/// Returns whether the archive at `path` looks as if `pack` wrote it. The archive must start with [`GZIP_HEADER`], and
/// its first member must have no owner. In addition, either that member has the fixed modification time that prebake
/// gives to cached files, or the deflate stream ends in [`DEFLATE_ENDING`].
pub(crate) fn was_written_by_pack(path: &Path) -> io::Result<bool> {
    let mut file = File::open(path)?;
    let mut gzip_header = [0; GZIP_HEADER.len()];
    file.read_exact(&mut gzip_header)?;
    if gzip_header != GZIP_HEADER {
        return Ok(false);
    }
    file.rewind()?;
    let mut tar_header = Vec::new();
    if GzDecoder::new(&file).take(TAR_HEADER_BYTES as u64).read_to_end(&mut tar_header).is_err() {
        // The archive is cut off before its first member, so it holds nothing that could be lost.
        return Ok(true);
    }
    if tar_header.len() < TAR_HEADER_BYTES {
        return Ok(false);
    }
    let member = tar::Header::from_byte_slice(&tar_header);
    let has_no_owner = member.username_bytes().is_none_or(<[u8]>::is_empty) && member.uid().unwrap_or(0) == 0;
    let has_fixed_time = member.mtime().is_ok_and(|time| STORED_MTIME_RANGE.contains(&(time as i64)));
    Ok(has_no_owner && (has_fixed_time || has_deflate_ending(&file)?))
}

fn has_deflate_ending(file: &File) -> io::Result<bool> {
    let mut ending = [0; DEFLATE_ENDING.len()];
    let offset = file.metadata()?.len().saturating_sub(GZIP_TRAILER_BYTES + ending.len() as u64);
    file.read_exact_at(&mut ending, offset)?;
    Ok(ending == DEFLATE_ENDING)
}
