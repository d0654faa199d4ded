//! Reads a bundle, a file that carries stored results between machines. A bundle is a tar archive in zstd frames:
//! the parent module describes the format.
//!
//! A bundle may come from anyone, so every path in it is checked before use.
//!
//! The store is the on-disk cache of step results. A *record* is one step's saved result, and lists *trees*, the named
//! folders that a sandbox mounts. A tree is either a folder of the host or a stack of *layers*, which are immutable
//! folders in the store. A layer's *manifest* lists its files.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Explain, Failure, Problem, Result, Tree, fail};
use prebake_util::{files, free_bytes};

use super::{ContentFile, FORMAT, FRAME_HEADER_BYTES, SIGNATURE, SKIPPABLE_MAGIC, WINDOW_LOG, content_order};
use crate::key::Key;
use crate::store::layer_builder::LayerBuilder;
use crate::store::manifest::{FileInfo, Manifest};
use crate::store::record::layer_names_in;
use crate::store::tree_paths::folders_of_content;
use crate::store::{Record, ScratchDir, Store, copy_atomically, create_parent, key_of, list_dir};

/// The size limit for a manifest or a record, each of which is read into memory.
const MAX_METADATA_BYTES: u64 = 1 << 30;

/// The first frame, which holds the format's name and version, is no longer than this.
const MAX_FIRST_FRAME_BYTES: u64 = 40;

const CHECKSUM_BYTES: u64 = blake3::OUT_LEN as u64;
const COPY_BUFFER_BYTES: u64 = 1 << 18;

/// A bundle that has been read and checked. Its layers are in the store already. Its records are not, until
/// [`Store::import_record`] adds them. Its logs and its rows' output files are in a temporary folder.
pub(crate) struct UnpackedBundle {
    pub records: Vec<Record>,
    /// The name and the manifest of each layer whose files have not been read yet.
    pending_layers: Vec<(Key, Manifest)>,
    scratch: ScratchDir,
}

impl UnpackedBundle {
    /// Returns the folder with the output files of the bundle's rows (dataset tasks), laid out like a run's output.
    pub fn rows_dir(&self) -> PathBuf {
        self.scratch.path.join("rows")
    }

    fn logs_dir(&self, key: Key) -> PathBuf {
        self.scratch.path.join("logs").join(key.to_string())
    }
}

impl Store {
    /// Reads a bundle, and adds its layers to the store. If the header or the checksum is wrong, the failure has
    /// [`Problem::DamagedData`].
    pub(crate) fn unpack_bundle(&self, mut file: File, cancel: &CancelToken) -> Result<UnpackedBundle> {
        check_format(&mut file)?;
        check_checksum(&mut file)?;
        file.rewind()?;
        let mut decoder = zstd::Decoder::new(file)?;
        decoder.window_log_max(WINDOW_LOG)?;
        let mut bundle =
            UnpackedBundle { records: Vec::new(), pending_layers: Vec::new(), scratch: self.scratch_dir()? };
        for member in tar::Archive::new(decoder).entries()? {
            cancel.check()?;
            let mut member = member?;
            let path = member.path()?.into_owned();
            self.unpack_member(&path, &mut member, &mut bundle, cancel).explain(format_args!("{path:?}"))?;
        }
        bundle.records.iter().try_for_each(check_record_paths)?;
        // A lease protects the records and their layers from garbage collection until this process ends.
        self.lease(bundle.records.iter().flat_map(|record| record.layer_names().chain([record.key])))?;
        Ok(bundle)
    }

    fn unpack_member(
        &self,
        path: &Path,
        member: &mut tar::Entry<'_, impl Read>,
        bundle: &mut UnpackedBundle,
        cancel: &CancelToken,
    ) -> Result<()> {
        // For a path that leads out of its folder, `parts` is left empty, so the `match` below rejects the path.
        let parts: Vec<_> = if files::is_below(path) { path.iter().collect() } else { Vec::new() };
        let kind = parts.first().and_then(|part| part.to_str());
        let key_in_file_name = key_of(path);
        match (kind, parts.as_slice(), key_in_file_name) {
            (Some("manifests"), [_, _], Some(layer)) => {
                bundle.pending_layers.push((layer, Manifest::parse(&read_metadata(member)?, layer)?));
            }
            (Some("content"), [_], _) => {
                self.unpack_layers(&std::mem::take(&mut bundle.pending_layers), member, cancel)?
            }
            (Some("records"), [_, _], _) => {
                bundle.records.push(Record::parse(&read_metadata(member)?).map_err(Failure::new)?)
            }
            (Some("logs"), [_, name], Some(key)) => self.extract(member, &bundle.logs_dir(key).join(name))?,
            (Some("rows"), [_, _, _], _) => self.extract(member, &bundle.scratch.path.join(path))?,
            _ => fail!("a bundle has no such member"),
        }
        Ok(())
    }

    fn extract(&self, member: &mut tar::Entry<'_, impl Read>, target: &Path) -> Result<()> {
        self.check_free_space(member.size())?;
        create_parent(target)?;
        io::copy(member, &mut fs_err::File::create_new(target)?)?;
        Ok(())
    }

    fn check_free_space(&self, needed_bytes: u64) -> Result<()> {
        let free = free_bytes(&self.versioned_dir);
        if needed_bytes > free {
            let needed_mib = needed_bytes.div_ceil(1 << 20);
            fail!("it takes {needed_mib} MiB, and the store's disk has {} MiB free", free >> 20);
        }
        Ok(())
    }

    /// Creates each of the `layers` that the store lacks, from the concatenated files in `content`.
    fn unpack_layers(
        &self,
        layers: &[(Key, Manifest)],
        content: &mut dyn Read,
        cancel: &CancelToken,
    ) -> Result<()> {
        self.lease(layers.iter().map(|(name, _)| *name))?;
        let content_files = content_order(layers.iter().map(|(_, manifest)| manifest));
        let new_files = content_files.iter().filter(|file| !self.blob_path(file.path, file.info).exists());
        self.check_free_space(new_files.map(|file| file.info.size).fold(0, u64::saturating_add))?;

        let staging = self.scratch_dir()?;
        // `builders` has one entry for each layer. The entry is `None` if the store has that layer already.
        let mut builders = Vec::new();
        for (index, (name, manifest)) in layers.iter().enumerate() {
            if self.layer_dir(*name).exists() {
                builders.push(None);
            } else {
                let staging_dir = staging.path.join(index.to_string());
                builders.push(Some(LayerBuilder::new(Some(self), staging_dir, manifest)?));
            }
        }
        for ContentFile { path, info, layers: layer_indices } in content_files {
            cancel.check()?;
            let mut bytes = content.take(info.size);
            let mut first_copy = None::<PathBuf>;
            for index in layer_indices {
                let Some(builder) = &mut builders[index] else { continue };
                builder.add_file(path, info, |target| match &first_copy {
                    Some(source) => Ok(fs_err::hard_link(source, target)
                        .or_else(|_| fs_err::copy(source, target).map(drop))?),
                    None => write_and_verify(&mut bytes, info, target).explain(path.display()),
                })?;
                first_copy.get_or_insert(builder.staged_path(path));
            }
            // If the store had the file already, its bytes have not been read and must be skipped.
            io::copy(&mut bytes, &mut io::sink())?;
        }
        let builders: Vec<_> = builders.into_iter().flatten().collect();
        LayerBuilder::finish_all(&builders, &self.versioned_dir.join("layers"))?;
        Ok(())
    }

    /// Makes one of the bundle's records the store's current result for its key. The record's inputs must be in the
    /// store, and the caller must hold the key's lock.
    pub(crate) fn import_record(&self, mut record: Record, bundle: &UnpackedBundle) -> Result<()> {
        for (name, tree) in &mut record.environment.trees {
            if uses_input_host_folder(tree) {
                let input_tree =
                    |key: &Key| self.read_record_as_saved(*key).ok()?.environment.trees.remove(name);
                let host_tree =
                    record.inputs.keys().filter_map(input_tree).find(|tree| tree.original_path().is_some());
                let Some(host_tree) = host_tree else { fail!("the tree `{name}` is missing") };
                tree.content = host_tree.content;
                tree.mount.built_at = host_tree.mount.built_at;
            }
        }
        let record = self.with_absolute_paths(record).map_err(Failure::new)?;
        if let Ok(existing) = self.load_record(record.key)
            && existing.execution_id == record.execution_id
            && existing.shared_cache == record.shared_cache
        {
            return Ok(());
        }
        self.invalidate_record(record.key)?;
        for log in list_dir(&bundle.logs_dir(record.key))? {
            let target = self.log_path(record.key).with_file_name(log.file_name().unwrap_or_default());
            copy_atomically(&log, &target)?;
        }
        self.save_record(&record)
    }
}

/// Whether `tree` is a placeholder, which [`Store::make_portable`] writes as a host folder with an empty path. On
/// import, the real folder is taken from the tree of the same name in one of the record's inputs.
fn uses_input_host_folder(tree: &Tree) -> bool {
    tree.content == Content::Host(PathBuf::new())
}

/// Returns the failure for a damaged or truncated bundle. `detail` is appended to the message.
fn damaged(detail: &str) -> Failure {
    Failure::new(format!("it is damaged or was cut off{detail}")).with_problem(Problem::DamagedData)
}

/// Fails unless the first frame names the format version that this release reads.
fn check_format(file: &mut File) -> Result<()> {
    let mut start = Vec::new();
    file.rewind()?;
    Read::take(file, MAX_FIRST_FRAME_BYTES).read_to_end(&mut start)?;
    match parse_format(&start) {
        Some(FORMAT) => Ok(()),
        Some(other) => Err(Failure::new(crate::newer_format_message("it", other, FORMAT))),
        None => Err(damaged(", or it is no bundle")),
    }
}

fn parse_format(first_frame: &[u8]) -> Option<u32> {
    // The payload's length is a little-endian number below 256, so only its first byte is read.
    let payload_length = usize::from(*first_frame.strip_prefix(&SKIPPABLE_MAGIC)?.first()?);
    let payload = first_frame.get(FRAME_HEADER_BYTES..FRAME_HEADER_BYTES + payload_length)?;
    str::from_utf8(payload).ok()?.strip_prefix(SIGNATURE)?.parse().ok()
}

/// Fails unless the hash in the last frame matches the bytes before that frame.
fn check_checksum(file: &mut File) -> Result<()> {
    let checksum_offset = file.metadata()?.len().saturating_sub(CHECKSUM_BYTES);
    let mut expected = [0; blake3::OUT_LEN];
    file.read_exact_at(&mut expected, checksum_offset).map_err(|error| damaged(&format!(": {error}")))?;
    file.rewind()?;
    let hashed_part = Read::take(file, checksum_offset.saturating_sub(FRAME_HEADER_BYTES as u64));
    if blake3::Hasher::new().update_reader(hashed_part)?.finalize() != expected {
        return Err(damaged(": its checksum is wrong"));
    }
    Ok(())
}

/// Reads a manifest or a record into memory.
fn read_metadata(member: &mut tar::Entry<'_, impl Read>) -> Result<Vec<u8>> {
    if member.size() > MAX_METADATA_BYTES {
        fail!("it is larger than {} GiB", MAX_METADATA_BYTES >> 30);
    }
    let mut bytes = Vec::new();
    member.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Writes `content` to the new file `target`. Fails if the content does not have the hash in `info`.
fn write_and_verify(content: &mut dyn Read, info: &FileInfo, target: &Path) -> Result<()> {
    let mut file = fs_err::File::create_new(target)?;
    let mut hasher = blake3::Hasher::new();
    let mut buffer = vec![0; info.size.clamp(1, COPY_BUFFER_BYTES) as usize];
    while let count @ 1.. = content.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
        file.write_all(&buffer[..count])?;
    }
    if hasher.finalize() != info.digest {
        fail!("it is not what its manifest says");
    }
    Ok(files::set_mode(target, info.mode)?)
}

/// Fails if using `record` would mount a folder of this host, or write anything outside a sandbox.
fn check_record_paths(record: &Record) -> Result<()> {
    let is_plain_absolute = |path: &Path| path.strip_prefix("/").is_ok_and(files::is_below);
    for (name, tree) in &record.environment.trees {
        // `built_at` is the original path of a host folder that has moved.
        let mount_is_safe = (tree.mount.is_root() || is_plain_absolute(Path::new(&tree.mount.path)))
            && tree.mount.temporary.iter().all(|path| files::is_below(path))
            && tree.mount.built_at.as_deref().is_none_or(is_plain_absolute);
        let hidden_paths_are_safe = match &tree.content {
            Content::Layers { hidden, .. } => hidden.iter().all(|path| files::is_below(path)),
            Content::Host(_) => true,
        };
        let layer_dirs =
            layer_names_in(&tree.content).map(|layer| PathBuf::from(format!("layers/{layer}/files")));
        // The tree's folders must be exactly the store's folders for the layers that the tree names.
        let has_only_layers =
            folders_of_content(&mut tree.content.clone()).into_iter().map(std::mem::take).eq(layer_dirs);
        if !(mount_is_safe && hidden_paths_are_safe && (has_only_layers || uses_input_host_folder(tree))) {
            fail!("the tree `{name}` of the record {} names a path outside the store", record.key);
        }
    }
    Ok(())
}
