//! Writes a bundle, a file that carries stored results between machines. The parent module describes the format.
//!
//! The store is the on-disk cache of step results. A *record* is one step's saved result, and lists *trees*, the named
//! folders that a sandbox mounts. A tree is either a folder of the host or a stack of *layers*, which are immutable
//! folders in the store. A layer's *manifest* lists its files.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Explain, Result, fail};

use super::{FORMAT, SIGNATURE, SKIPPABLE_MAGIC, WINDOW_LOG, content_order};
use crate::key::Key;
use crate::store::manifest::{FileInfo, Manifest, layer_name};
use crate::store::record::layer_names_in;
use crate::store::{Record, Store, key_of, list_dir};

/// What to write to a bundle.
#[derive(Default)]
pub(crate) struct BundleContents {
    pub layers: Vec<LayerSource>,
    /// The records, as [`Store::make_portable`] returns them. Each record must come after the records of its inputs.
    /// The bundle also gets each record's logs.
    pub records: Vec<Record>,
    /// The output files of the dataset's rows, each as (path within the output folder, path on the disk).
    pub row_files: Vec<(PathBuf, PathBuf)>,
}

/// A layer of the store, or a folder of the host that the bundle turns into a layer.
pub(crate) struct LayerSource {
    pub name: Key,
    manifest: Manifest,
    files_dir: PathBuf,
}

impl LayerSource {
    pub fn file_bytes(&self) -> u64 {
        self.manifest.files().map(|(_, info)| info.size).sum()
    }
}

/// How hard to compress. Each value is a zstd level.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Compression {
    Fast = 3,
    /// Compresses harder, and turns on zstd's long-distance matching.
    Small = 9,
}

impl Store {
    /// Returns a copy of `record` that names no path of this host. Also returns the layers that `record` uses and that
    /// its `inputs` do not use.
    ///
    /// `inputs` are the records of the steps that this step needs. A tree that is a host folder becomes a layer. But if
    /// an input has a host folder under the same tree name, the tree gets an empty path, which means "use the input's
    /// folder".
    pub(crate) fn make_portable(
        &self,
        record: &Record,
        inputs: &[&Record],
    ) -> Result<(Record, Vec<LayerSource>)> {
        let mut portable = self.with_relative_paths(record);
        let mut sources = Vec::new();
        for (tree_name, tree) in &mut portable.environment.trees {
            let input_trees = || inputs.iter().filter_map(|input| input.environment.trees.get(tree_name));
            match &mut tree.content {
                Content::Host(dir) if input_trees().any(|tree| tree.original_path().is_some()) => dir.clear(),
                Content::Host(dir) if dir.is_absolute() => {
                    let manifest = Manifest::from_dir(dir)?;
                    let name = layer_name(&manifest.to_bytes());
                    let files_dir = std::mem::replace(dir, format!("layers/{name}/files").into());
                    tree.mount.built_at.get_or_insert(files_dir.clone());
                    sources.push(LayerSource { name, manifest, files_dir });
                }
                content => {
                    let input_layers: Vec<_> =
                        input_trees().flat_map(|tree| layer_names_in(&tree.content)).collect();
                    for name in layer_names_in(content).filter(|name| !input_layers.contains(name)) {
                        let dir = self.layer_dir(name);
                        let manifest = self.read_manifest(name).explain(dir.display())?;
                        sources.push(LayerSource { name, manifest, files_dir: dir.join("files") });
                    }
                }
            }
        }
        Ok((portable, sources))
    }

    /// Writes a bundle to the empty `file`. The file must be open for reading too, to compute the checksum.
    pub(crate) fn write_bundle(
        &self,
        contents: &BundleContents,
        file: &mut File,
        compression: Compression,
        cancel: &CancelToken,
    ) -> Result<()> {
        write_skippable_frame(file, format!("{SIGNATURE}{FORMAT}").as_bytes())?;
        let mut encoder = zstd::Encoder::new(&mut *file, compression as i32)?;
        if compression == Compression::Small {
            encoder.long_distance_matching(true)?;
            encoder.window_log(WINDOW_LOG)?;
        }
        let mut archive = ArchiveWriter { tar: tar::Builder::new(encoder), cancel };
        for LayerSource { name, manifest, .. } in &contents.layers {
            archive.add_bytes(&format!("manifests/{name}"), &manifest.to_bytes())?;
        }
        archive.add_layer_files(&contents.layers)?;
        for record in &contents.records {
            archive.add_bytes(&format!("records/{}", record.key), &serde_json::to_vec(record)?)?;
        }
        for record in &contents.records {
            let log_dir = self.log_path(record.key).with_file_name("");
            for log in list_dir(&log_dir)?.iter().filter(|path| key_of(path) == Some(record.key)) {
                archive.add_file(&Path::new("logs").join(log.file_name().unwrap_or_default()), log)?;
            }
        }
        for (name, path) in &contents.row_files {
            archive.add_file(&Path::new("rows").join(name), path)?;
        }
        let encoder = archive.finish()?;
        encoder.finish()?;

        file.rewind()?;
        let checksum = blake3::Hasher::new().update_reader(&*file)?.finalize();
        Ok(write_skippable_frame(file, checksum.as_bytes())?)
    }
}

/// Writes `payload` as a zstd frame that decompressors skip.
fn write_skippable_frame(file: &mut File, payload: &[u8]) -> io::Result<()> {
    file.write_all(&[&SKIPPABLE_MAGIC, &(payload.len() as u32).to_le_bytes()[..], payload].concat())
}

/// Writes the members of a bundle's tar archive.
struct ArchiveWriter<'a, W: Write> {
    tar: tar::Builder<W>,
    cancel: &'a CancelToken,
}

impl<W: Write> ArchiveWriter<'_, W> {
    fn add(&mut self, name: &Path, size: u64, content: impl Read) -> Result<()> {
        self.cancel.check()?;
        let mut header = tar::Header::new_gnu();
        header.set_mode(0o644);
        header.set_size(size);
        Ok(self.tar.append_data(&mut header, name, content.take(size))?)
    }

    fn finish(self) -> io::Result<W> {
        self.tar.into_inner()
    }

    fn add_bytes(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.add(Path::new(name), bytes.len() as u64, bytes)
    }

    fn add_file(&mut self, name: &Path, path: &Path) -> Result<()> {
        let mut file = fs_err::File::open(path)?;
        let size = file.metadata()?.len();
        self.add(name, size, &mut file)?;
        if file.stream_position()? != size {
            fail!("{} was cut short while it was read", path.display());
        }
        Ok(())
    }

    /// Adds the tar entry named `content`, which holds the files of all `layers`, one after another.
    fn add_layer_files(&mut self, layers: &[LayerSource]) -> Result<()> {
        let files = content_order(layers.iter().map(|layer| &layer.manifest));
        let size = files.iter().map(|file| file.info.size).sum();
        let remaining =
            files.iter().map(|file| (layers[file.layers[0]].files_dir.join(file.path), file.info));
        let mut reader =
            VerifyingReader { remaining, current: None, hasher: blake3::Hasher::new(), cancel: self.cancel };
        let result = self.add(Path::new("content"), size, &mut reader);
        // Check for cancellation first, since `add` reports it as a plain I/O error.
        self.cancel.check()?;
        result?;
        // The reader verifies a file only when a read hits the file's end. `add` stops after exactly `size` bytes, so
        // one more read is needed to verify the last file.
        io::copy(&mut reader, &mut io::sink())?;
        Ok(())
    }
}

/// Reads files one after another, and fails if a file does not have the hash and size in its manifest. This check keeps
/// a damaged store from spreading the damage to other machines.
struct VerifyingReader<'a, I> {
    /// The path and the expected hash and size of each file that has not been opened yet.
    remaining: I,
    current: Option<(fs_err::File, &'a FileInfo)>,
    /// The hash of what has been read from the current file.
    hasher: blake3::Hasher,
    cancel: &'a CancelToken,
}

impl<'a, I: Iterator<Item = (PathBuf, &'a FileInfo)>> Read for VerifyingReader<'a, I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some((file, expected)) = &mut self.current {
                let count = file.read(buffer)?;
                self.hasher.update(&buffer[..count]);
                let is_too_long = self.hasher.count() > expected.size;
                if is_too_long || (count == 0 && self.hasher.finalize() != expected.digest) {
                    let path = file.path().display();
                    return Err(io::Error::other(format!("{path} has changed: see `prebake cache verify`")));
                }
                if count > 0 {
                    return Ok(count);
                }
            }
            self.cancel.check().map_err(|failure| io::Error::other(failure.message))?;
            self.current = None;
            self.hasher.reset();
            let Some((path, expected)) = self.remaining.next() else { return Ok(0) };
            self.current = Some((fs_err::File::open(path)?, expected));
        }
    }
}
