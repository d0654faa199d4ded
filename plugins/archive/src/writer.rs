//! Writes a reproducible `tar.gz`. The same members (files, links and folders) always give the same bytes: they are
//! sorted, every owner is 0, and folders have a fixed time.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;

use prebake_api::{Context, Result};
use prebake_util::{Relocation, STORED_MTIME};
use tar::{EntryType, Header};

use crate::gzip::ParallelGzip;
use crate::members::{Member, Members};

/// The size of the largest file in which sandbox paths are rewritten to host paths. Larger files are copied unchanged,
/// since no file that contains a sandbox path is anywhere near this size.
const MAX_RELOCATED_BYTES: u64 = 4 << 20;

/// Writes `members` to `file`. `relocation` rewrites the sandbox paths to host paths, in the members whose `relocate`
/// flag is set.
pub(crate) fn write(
    file: &mut File,
    members: &Members,
    relocation: &Relocation,
    context: &dyn Context,
) -> Result<()> {
    let free_cores = || context.cores();
    let mut tar = tar::Builder::new(ParallelGzip::new(file, &free_cores)?);
    for (path, member) in members {
        context.cancel().check()?;
        let Member::FileOrLink { entry, relocate } = member else {
            tar.append_data(&mut new_header(EntryType::Directory, 0o755, STORED_MTIME), path, io::empty())?;
            continue;
        };
        // A file keeps its time, since compiled files such as Python's bytecode record the time of their source.
        let mut header = new_header(EntryType::Regular, entry.meta.mode() & 0o777, entry.meta.mtime());
        if entry.meta.is_symlink() {
            let target = fs_err::read_link(&entry.source)?;
            header.set_entry_type(EntryType::Symlink);
            tar.append_link(
                &mut header,
                path,
                if *relocate { relocation.rewrite_path(&target) } else { target },
            )?;
        } else if *relocate && entry.meta.len() <= MAX_RELOCATED_BYTES {
            let original = fs_err::read(&entry.source)?;
            let relocated = relocation.apply(&original);
            header.set_size(relocated.len() as u64);
            tar.append_data(&mut header, path, &*relocated)?;
        } else {
            header.set_size(entry.meta.len());
            tar.append_data(&mut header, path, fs_err::File::open(&entry.source)?)?;
        }
    }
    Ok(tar.into_inner()?.finish()?)
}

/// Returns the header of an empty member whose owner is 0.
fn new_header(entry_type: EntryType, mode: u32, mtime: i64) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(entry_type);
    header.set_mode(mode);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(mtime.max(0) as u64);
    header.set_size(0);
    header
}
