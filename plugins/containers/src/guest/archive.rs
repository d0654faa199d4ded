//! Packs the host's files into tar archives, for upload to a sandbox's container or virtual machine.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::SystemTime;

use prebake_api::{CancelToken, Entry, Result, SandboxSpec};
use prebake_util::files;

/// The files, folders and symlinks to pack, by their path in the archive.
type Entries = BTreeMap<PathBuf, Entry>;

/// Returns the path of a `.tar.gz` of `entries`. The archive is made once, and is cached under `spec.downloads`.
pub(super) fn cached_tar_gz(entries: &Entries, spec: &SandboxSpec<'_>) -> Result<PathBuf> {
    let fingerprints: Vec<_> = entries
        .values()
        .map(|Entry { source, meta, .. }| (source, meta.ino(), meta.len(), meta.mtime(), meta.mode()))
        .collect();
    let cache_key = crate::sha256_hex(format!("{fingerprints:?}").as_bytes())?;
    let path = spec.downloads.join(prebake_util::UPLOAD_CACHE_DIR).join(format!("{cache_key}.tar.gz"));
    // Each use renews the modification time, since `prebake cache gc` removes archives by their age.
    let renewed = std::fs::File::open(&path).and_then(|file| file.set_modified(SystemTime::now()));
    if renewed.is_err() {
        files::write_atomically_with(&path, |file| {
            let mut gzip = flate2::write::GzEncoder::new(file, flate2::Compression::new(2));
            write_tar(entries, &mut gzip, spec.cancel)?;
            Ok(gzip.try_finish()?)
        })?;
    }
    Ok(path)
}

/// Writes an uncompressed archive in which root owns everything. Folders get a fixed modification time, so that equal
/// files give equal archives.
pub(super) fn write_tar(entries: &Entries, output: impl Write, cancel: &CancelToken) -> Result<()> {
    let mut archive = tar::Builder::new(BufWriter::with_capacity(256 << 10, output));
    for (path, Entry { source, meta, .. }) in entries {
        cancel.check()?;
        let mut header = tar::Header::new_gnu();
        header.set_metadata(meta);
        header.set_uid(0);
        header.set_gid(0);
        let mtime = if meta.is_dir() { prebake_util::STORED_MTIME } else { meta.mtime().max(0) };
        header.set_mtime(mtime as u64);
        if meta.is_symlink() {
            archive.append_link(&mut header, path, fs_err::read_link(source)?)?;
        } else if meta.is_dir() {
            archive.append_data(&mut header, path, std::io::empty())?;
        } else if meta.is_file() {
            archive.append_data(&mut header, path, fs_err::File::open(source)?)?;
        }
    }
    Ok(archive.into_inner()?.flush()?)
}
