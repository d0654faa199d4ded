//! Writes the archive. Equal members give equal bytes: they are sorted, and owners and the gzip time are 0.

use std::fs::File;
use std::os::unix::fs::MetadataExt;

use prebake_api::{Context, Result};
use prebake_util::{Relocation, STAMP};
use tar::{EntryType, Header};

use crate::gzip::Gzip;
use crate::members::{Member, Members};

/// Larger files are copied as they are: none that names a mount path is anywhere near this size.
const RELOCATE_UP_TO: u64 = 4 << 20;

pub(crate) fn write(
    file: &mut File,
    members: &Members,
    relocation: &Relocation,
    context: &dyn Context,
) -> Result<()> {
    let cores = || context.cores();
    let mut tar = tar::Builder::new(Gzip::new(file, &cores)?);
    for (path, member) in members {
        context.cancel().check()?;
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
    Ok(tar.into_inner()?.finish()?)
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
