//! Writing a bundle.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Explain, Result, fail};

use super::{FORMAT, NAME, SKIPPED, WINDOW, content_order};
use crate::key::Key;
use crate::store::manifest::{Facts, Manifest, name_of};
use crate::store::{Record, Store, layers_in};

#[derive(Default)]
pub(in crate::store) struct Load {
    pub layers: Vec<Source>,
    /// Each after its inputs, and as [`Store::portable`] gave it. Their logs go with them.
    pub records: Vec<Record>,
    /// Each file's name below the output folder, and its path.
    pub rows: Vec<(PathBuf, PathBuf)>,
}

/// A layer, or a folder of the host that is to become one.
pub(in crate::store) struct Source {
    pub name: Key,
    pub manifest: Manifest,
    dir: PathBuf,
}

#[derive(Clone, Copy)]
pub(in crate::store) enum Effort {
    Quick,
    Small,
}

impl Store {
    /// A record that names nothing of this host, and the layers that none of its `inputs` has. A folder of the host
    /// becomes a layer, or, if an input has it, an empty path that stands for that input's.
    pub(in crate::store) fn portable(
        &self,
        record: &Record,
        inputs: &[&Record],
    ) -> Result<(Record, Vec<Source>)> {
        let (mut portable, mut sources) = (self.as_stored(record), Vec::<Source>::new());
        for (name, tree) in &mut portable.environment.trees {
            let inherited = || inputs.iter().filter_map(|input| input.environment.trees.get(name));
            match &mut tree.content {
                Content::Host(dir) if inherited().any(|tree| tree.own_path().is_some()) => {
                    *dir = PathBuf::new()
                }
                Content::Host(dir) if dir.is_absolute() => {
                    let manifest = Manifest::of(dir)?;
                    let name = name_of(&manifest.to_bytes());
                    let dir = std::mem::replace(dir, format!("layers/{name}/files").into());
                    tree.mount.built_at.get_or_insert(dir.clone());
                    sources.push(Source { name, manifest, dir });
                }
                content => {
                    let had: Vec<_> = inherited().flat_map(|tree| layers_in(&tree.content)).collect();
                    for name in layers_in(content).filter(|name| !had.contains(name)) {
                        let dir = self.layer(name);
                        let manifest = self.manifest(name).explain(dir.display())?;
                        sources.push(Source { name, manifest, dir: dir.join("files") });
                    }
                }
            }
        }
        Ok((portable, sources))
    }

    /// `file` is empty, and can be read too.
    pub(in crate::store) fn pack(
        &self,
        load: &Load,
        file: &mut File,
        effort: Effort,
        cancel: &CancelToken,
    ) -> Result<()> {
        skipped_frame(file, format!("{NAME}{FORMAT}").as_bytes())?;
        let mut packer = zstd::Encoder::new(&mut *file, if matches!(effort, Effort::Small) { 9 } else { 3 })?;
        if matches!(effort, Effort::Small) {
            packer.long_distance_matching(true).and_then(|()| packer.window_log(WINDOW))?;
        }
        let mut tar = tar::Builder::new(packer);
        let mut add = |name: &Path, size: u64, content: &mut dyn Read| -> Result<()> {
            cancel.check()?;
            let mut header = tar::Header::new_gnu();
            header.set_mode(0o644);
            header.set_size(size);
            Ok(tar.append_data(&mut header, name, content.take(size))?)
        };
        let mut add_bytes =
            |name: String, bytes: &[u8]| add(Path::new(&name), bytes.len() as u64, &mut &*bytes);
        for Source { name, manifest, .. } in &load.layers {
            add_bytes(format!("manifests/{name}"), &manifest.to_bytes())?;
        }

        let order = content_order(load.layers.iter().map(|source| &source.manifest));
        let files = order.iter().map(|(path, facts, layers)| (load.layers[layers[0]].dir.join(path), *facts));
        let mut content = Joined { files, current: None, cancel };
        let added =
            add(Path::new("content"), order.iter().map(|(_, facts, _)| facts.size).sum(), &mut content);
        cancel.check().and(added)?;
        // This checks the last file.
        io::copy(&mut content, &mut io::sink())?;

        for record in &load.records {
            let json = serde_json::to_vec(record)?;
            add(Path::new(&format!("records/{}", record.key)), json.len() as u64, &mut &*json)?;
        }
        let logs = load.records.iter().flat_map(|record| self.logs(record.key));
        let logs = logs.map(|path| (Path::new("logs").join(path.file_name().unwrap_or_default()), path));
        let rest =
            logs.chain(load.rows.iter().map(|(name, path)| (Path::new("rows").join(name), path.clone())));
        for (name, path) in rest {
            let mut file = fs_err::File::open(&path)?;
            let size = file.metadata()?.len();
            add(&name, size, &mut file)?;
            if file.stream_position()? != size {
                fail!("{} was cut short while it was read", path.display());
            }
        }
        tar.into_inner()?.finish()?;

        file.rewind()?;
        let checksum = blake3::Hasher::new().update_reader(&*file)?.finalize();
        Ok(skipped_frame(file, checksum.as_bytes())?)
    }
}

fn skipped_frame(file: &mut File, content: &[u8]) -> io::Result<()> {
    file.write_all(&[&SKIPPED, &(content.len() as u32).to_le_bytes()[..], content].concat())
}

/// Files one after another. Damage must not travel, so each is checked as it passes.
struct Joined<'a, I> {
    files: I,
    current: Option<(fs_err::File, &'a Facts, blake3::Hasher)>,
    cancel: &'a CancelToken,
}

impl<'a, I: Iterator<Item = (PathBuf, &'a Facts)>> Joined<'a, I> {
    fn next(&mut self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            if let Some((file, facts, hasher)) = &mut self.current {
                let count = file.read(buffer)?;
                hasher.update(&buffer[..count]);
                if hasher.count() > facts.size || (count == 0 && hasher.finalize() != facts.digest) {
                    fail!("{} has changed: see `prebake cache verify`", file.path().display());
                } else if count > 0 {
                    return Ok(count);
                }
            }
            self.cancel.check()?;
            self.current = None;
            let Some((path, facts)) = self.files.next() else { return Ok(0) };
            self.current = Some((fs_err::File::open(path)?, facts, blake3::Hasher::new()));
        }
    }
}

impl<'a, I: Iterator<Item = (PathBuf, &'a Facts)>> Read for Joined<'a, I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.next(buffer).map_err(|failure| io::Error::other(failure.message))
    }
}
