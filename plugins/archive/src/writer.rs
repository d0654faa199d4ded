//! Writes the archive. Equal members give equal bytes: they are sorted, and owners and the gzip time are 0.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;

use flate2::Compression;
use flate2::write::GzEncoder;
use prebake_api::{Relocation, Result, STAMP, Watch};
use tar::{EntryType, Header};

use crate::members::{Member, Members};

const LEVEL: u32 = 4;

/// Larger files are copied as they are: none that names a mount path is anywhere near this size.
const RELOCATE_UP_TO: u64 = 4 << 20;

pub(crate) fn write(
    file: &mut File,
    members: &Members,
    relocation: &Relocation,
    watch: &Watch,
) -> Result<()> {
    let gzip = GzEncoder::new(file, Compression::new(LEVEL));
    let mut tar = tar::Builder::new(BufWriter::with_capacity(256 << 10, gzip));
    for (path, member) in members {
        watch.check()?;
        let Member::Stored { entry, relocate } = member else {
            tar.append_data(&mut header(EntryType::Directory, 0o755, STAMP, 0), path, &[][..])?;
            continue;
        };
        // Times are kept, since compiled files record those of their sources.
        let (mode, mtime) = (entry.meta.mode() & 0o777, entry.meta.mtime());
        if entry.meta.is_symlink() {
            let target = fs_err::read_link(&entry.source)?;
            let target = if *relocate { relocation.path(&target) } else { target };
            tar.append_link(&mut header(EntryType::Symlink, mode, mtime, 0), path, target)?;
        } else if *relocate && entry.meta.len() <= RELOCATE_UP_TO {
            let content = fs_err::read(&entry.source)?;
            let content = relocation.apply(&content);
            tar.append_data(
                &mut header(EntryType::Regular, mode, mtime, content.len() as u64),
                path,
                &*content,
            )?;
        } else {
            let content = fs_err::File::open(&entry.source)?;
            tar.append_data(&mut header(EntryType::Regular, mode, mtime, entry.meta.len()), path, content)?;
        }
    }
    let gzip = tar.into_inner()?.into_inner().map_err(|error| error.into_error())?;
    Ok(gzip.finish()?.flush()?)
}

fn header(kind: EntryType, mode: u32, mtime: i64, size: u64) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(mode);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(mtime.max(0) as u64);
    header.set_size(size);
    header
}
