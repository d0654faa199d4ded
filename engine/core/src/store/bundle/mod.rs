//! A bundle is one compressed, checksummed file that holds cached step results and the output files of dataset rows.
//! `prebake cache bundle` and the shared cache both use bundles to move results between machines.
//!
//! A bundle is three zstd frames. The first frame holds the format's name and version, and the last frame holds the
//! BLAKE3 hash of all bytes before that frame. The first and last frames are skippable frames, which zstd decoders
//! ignore. The middle frame is a tar archive with these members, in this order:
//!
//! - `manifests/NAME`: the list of files in each layer (an immutable folder of files in the cache);
//! - `content`: the bytes of all those files, concatenated in [`content_order`];
//! - `records/KEY`: the saved result of each step;
//! - `logs/KEY.EXTENSION`: each step's log, and the extra files that the step saved beside its log;
//! - `rows/ID/FILE`: the output files of each row.

mod read;
mod write;

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

pub(super) use self::read::UnpackedBundle;
pub(crate) use self::write::{BundleContents, Compression};
use super::Store;
use super::manifest::{FileInfo, Manifest};

const FORMAT: u32 = 1;

/// The first frame holds this text, followed by [`FORMAT`].
const SIGNATURE: &str = "prebake bundle ";

/// A skippable frame starts with this magic number. Four bytes with the length of its payload follow.
const SKIPPABLE_MAGIC: [u8; 4] = 0x184d_2a50_u32.to_le_bytes();
const FRAME_HEADER_BYTES: usize = 8;

/// The base-2 logarithm of zstd's largest window, 512 MiB. The decoder needs that much memory.
const WINDOW_LOG: u32 = 29;

/// A file in a bundle's `content` member. The file's bytes are stored once, even if several layers have the file.
struct ContentFile<'a> {
    path: &'a Path,
    info: &'a FileInfo,
    /// The index, among the bundle's manifests, of each layer that has the file.
    layers: Vec<usize>,
}

/// Lists the distinct files of the layers that `manifests` describe, in the order in which the `content` member holds
/// them. The reader and the writer both compute this order, so it is part of the format. Versions of one file are
/// adjacent, because they then compress well.
fn content_order<'a>(manifests: impl Iterator<Item = &'a Manifest>) -> Vec<ContentFile<'a>> {
    let mut files = Vec::new();
    let mut index_by_hash = HashMap::new();
    let mut first_layer_by_path = HashMap::new();
    for (layer, manifest) in manifests.enumerate() {
        for (path, info) in manifest.files() {
            first_layer_by_path.entry(path.as_os_str()).or_insert(layer);
            let index = *index_by_hash.entry(info.blob_hash(path)).or_insert(files.len());
            if index == files.len() {
                files.push(ContentFile { path, info, layers: Vec::new() });
            }
            files[index].layers.push(layer);
        }
    }
    files.sort_by_cached_key(|&ContentFile { path, .. }| {
        let first_layer = first_layer_by_path[path.as_os_str()];
        (path.parent().map(Path::as_os_str), path.extension(), first_layer, path.as_os_str())
    });
    files
}

impl Store {
    /// Whether `file` starts like a bundle.
    pub fn is_bundle(file: &Path) -> bool {
        let mut start = [0; FRAME_HEADER_BYTES + SIGNATURE.len()];
        let read = std::fs::File::open(file).and_then(|mut file| file.read_exact(&mut start));
        read.is_ok() && start.starts_with(&SKIPPABLE_MAGIC) && start.ends_with(SIGNATURE.as_bytes())
    }
}
