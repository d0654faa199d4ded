//! How a sandbox's trees and shares get into a guest.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use prebake_api::{Access, CancelToken, Content, Entry, Result, SandboxSpec, Share};
use prebake_util::files;

use super::{HOME, Script};

type Listing = BTreeMap<PathBuf, Entry>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    /// On this host. With `as_user`, what its root writes belongs to the user.
    Near {
        as_user: bool,
    },
    Far,
}

#[derive(Default)]
pub(crate) struct Cargo {
    /// Each as `--mount` takes it.
    pub mounts: Vec<String>,
    /// Archives, each with the path at which `setup` expects it.
    pub parcels: Vec<(PathBuf, String)>,
    /// Small files that may hold secrets, and so are kept in no parcel.
    pub(super) files: Vec<(String, Vec<u8>)>,
    pub(super) setup: Script,
}

impl Cargo {
    pub fn of(spec: &SandboxSpec<'_>, reach: Reach) -> Result<Self> {
        let mut cargo = Self::default();
        for tree in spec.trees.values() {
            let at = Path::new(&tree.mount.at);
            match (&tree.content, reach) {
                (Content::Host(source), Reach::Near { .. }) => cargo.mount(source, at, Access::Read),
                (content, _) => {
                    cargo.setup.line("rm -rf", [at]).line("mkdir -p", [at]);
                    cargo.add_tree(content, at, reach, spec)?;
                }
            }
            for (path, empty) in tree.masks(spec.scratch)? {
                match reach {
                    Reach::Near { .. } => cargo.mount(&empty, &at.join(path), Access::Read),
                    Reach::Far => _ = cargo.setup.line("rm -rf", [at.join(path)]),
                }
            }
            if let Some(source) = tree.own_path() {
                // What was installed in that folder has the folder's own path built in.
                cargo.setup.code("{ mkdir -p").words(source.parent()).code(" && [ ! -e").words([source]);
                cargo.setup.code(" ] && ln -s").words([at, source]).code("; } 2> /dev/null\n");
            }
        }
        for Share { path, access } in spec.shares.iter().collect::<BTreeSet<_>>() {
            match (access, reach) {
                (Access::Read, Reach::Near { .. }) | (_, Reach::Near { as_user: true }) => {
                    cargo.mount(path, path, *access)
                }
                (Access::Write, _) => _ = cargo.setup.line("mkdir -p", [path]),
                (Access::Cache, _) => {}
                (Access::Read, Reach::Far) => cargo.add_share(path, spec)?,
            }
        }
        Ok(cargo)
    }

    fn mount(&mut self, source: &Path, at: &Path, access: Access) {
        let field = |name, path: &Path| format!("\"{name}={}\"", path.to_string_lossy().replace('"', "\"\""));
        let mode = if access == Access::Write { "" } else { ",readonly" };
        self.mounts.push(format!("type=bind,{},{}{mode}", field("source", source), field("destination", at)));
    }

    /// A far guest gets each layer as a parcel of its own, so that one which rows share is uploaded once.
    fn add_tree(&mut self, content: &Content, at: &Path, reach: Reach, spec: &SandboxSpec<'_>) -> Result<()> {
        match content {
            Content::Layers { layers, hidden } if reach == Reach::Far => {
                let mut folders = BTreeSet::new();
                for layer in layers {
                    let listing = Entry::list_stored(&layer.dir)?;
                    for (path, entry) in &listing {
                        if entry.meta.is_dir() {
                            folders.insert(path.clone());
                        } else if folders.remove(path) {
                            self.setup.line("rm -rf", [at.join(path)]);
                        }
                    }
                    self.unpack(kept(&listing, spec)?, "z", at);
                }
                for some in hidden.chunks(200) {
                    self.setup.line("rm -rf", some.iter().map(|path| at.join(path)));
                }
            }
            Content::Host(_) => self.unpack(kept(&content.entries()?, spec)?, "z", at),
            Content::Layers { .. } => {
                let file = spec.scratch.join(format!("parcel-{}", self.parcels.len()));
                pack(&content.entries()?, fs_err::File::create(&file)?, spec.cancel)?;
                self.unpack(file, "", at);
            }
        }
        Ok(())
    }

    fn add_share(&mut self, path: &Path, spec: &SandboxSpec<'_>) -> Result<()> {
        if !path.is_dir() {
            let name = format!("share-{}", self.files.len());
            self.setup.line("mkdir -p", path.parent());
            self.setup.line("mv -f", [Path::new(&format!("{HOME}/inbox/{name}")), path]);
            self.files.push((name, fs_err::read(path)?));
            return Ok(());
        }
        let mut listing = Entry::list_stored(path)?;
        // Such as those in a folder of certificates.
        for entry in listing.values_mut().filter(|entry| entry.meta.is_symlink()) {
            if let Some(target) = entry
                .source
                .canonicalize()
                .ok()
                .filter(|target| target.is_file() && !target.starts_with(path))
            {
                (entry.meta, entry.source) = (fs_err::metadata(&target)?, target);
            }
        }
        self.setup.line("mkdir -p", [path]);
        self.unpack(kept(&listing, spec)?, "z", path);
        Ok(())
    }

    fn unpack(&mut self, file: PathBuf, flag: &str, at: &Path) {
        let there = format!("{HOME}/parcel-{}", self.parcels.len());
        self.setup.line(&format!("tar -x{flag}opf {there} -C"), [at]).line("rm", [&there]);
        self.parcels.push((file, there));
    }
}

/// The parcel of these files, which is made once.
fn kept(listing: &Listing, spec: &SandboxSpec<'_>) -> Result<PathBuf> {
    let facts = listing
        .values()
        .map(|Entry { source, meta, .. }| (source, meta.ino(), meta.len(), meta.mtime(), meta.mode()));
    let name = crate::sha256(format!("{:?}", facts.collect::<Vec<_>>()).as_bytes())?;
    let path = spec.downloads.join("parcels").join(format!("{name}.tar.gz"));
    // `cache gc` goes by this time.
    if std::fs::File::open(&path).and_then(|file| file.set_modified(SystemTime::now())).is_err() {
        files::publish(&path, |file| {
            let mut packer = flate2::write::GzEncoder::new(file, flate2::Compression::new(2));
            pack(listing, &mut packer, spec.cancel)?;
            Ok(packer.try_finish()?)
        })?;
    }
    Ok(path)
}

fn pack(listing: &Listing, to: impl Write, cancel: &CancelToken) -> Result<()> {
    let mut archive = tar::Builder::new(BufWriter::with_capacity(1 << 18, to));
    for (path, Entry { source, meta, .. }) in listing {
        cancel.check()?;
        let mut header = tar::Header::new_gnu();
        header.set_metadata(meta);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(if meta.is_dir() { prebake_util::STAMP } else { meta.mtime().max(0) } as u64);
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
