//! Turns a row's trees into the layers of an image. A layer has a tree's files as a sandbox sees them, so a file that a
//! step has deleted or hidden is in no layer.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Entry, Result, Tree, Trees, fail, root_tree};
use prebake_util::{STORED_MTIME, files};
use tar::{EntryType, Header};

/// The script that starts the row's services, and then runs the container's command.
pub(super) const START_SCRIPT_PATH: &str = "/opt/prebake/start.sh";

/// The files, folders and links of one layer, by relative path.
#[derive(Default)]
pub(super) struct ExportedLayer(BTreeMap<PathBuf, Member>);

enum Member {
    Stored(Box<Entry>),
    Folder { mode: u32 },
    Link(PathBuf),
    Text(String),
}

/// Returns the layers, with the lowest first. The trees that rows are most likely to share come first.
pub(super) fn plan(trees: &Trees) -> Result<Vec<ExportedLayer>> {
    let Some(root) = root_tree(trees) else { fail!("an image needs a root file system") };
    let mut others: Vec<_> = trees.values().filter(|tree| !tree.mount.is_root()).collect();
    others.sort_by_key(|tree| (tree.mount.workdir, matches!(tree.content, Content::Layers { .. })));

    let mut root_entries = root.content.entries()?;
    let mut layers = Vec::new();
    for tree in others {
        let path = root.content.resolve(tree.mount.path.as_ref())?;
        Entry::remove(&mut root_entries, &path);
        layers.push(ExportedLayer::of_tree(tree, &path, &root.content)?);
    }
    let mut root_layer = ExportedLayer::default();
    root_layer.add_stored(Path::new(""), root_entries);
    for path in ["tmp", "var/tmp"] {
        root_layer.0.insert(root.content.resolve(path.as_ref())?, Member::Folder { mode: 0o1777 });
    }
    layers.insert(0, root_layer);
    if let Some(script) = start_script(trees) {
        layers.push(ExportedLayer(
            [(root.content.resolve(START_SCRIPT_PATH.as_ref())?, Member::Text(script))].into(),
        ));
    }
    Ok(layers)
}

/// Returns the text for [`START_SCRIPT_PATH`], if the row has services.
pub(super) fn start_script(trees: &Trees) -> Option<String> {
    let scripts = trees.values().filter_map(|tree| tree.mount.on_start.as_ref());
    let subshells: String = scripts.map(|script| format!("(\n{script}\n) >&2\n")).collect();
    if subshells.is_empty() { None } else { Some(format!("set -e\n{subshells}exec \"$@\"\n")) }
}

impl ExportedLayer {
    /// Returns the layer for a tree that is mounted at the relative `path` of `root`.
    fn of_tree(tree: &Tree, path: &Path, root: &Content) -> Result<Self> {
        let mut entries = tree.content.entries()?;
        for masked in &tree.mount.masked {
            Entry::remove(&mut entries, masked);
        }
        let mut layer = Self([(path.to_owned(), Member::Folder { mode: 0o755 })].into());
        layer.add_stored(path, entries);
        // The programs in a folder of the host have the folder's original path built in.
        if let Some(original_path) = tree.original_path() {
            let link = files::resolve_parent_in_root(original_path, |path| root.read_link(path))?;
            if root.find(&link).is_none() {
                layer.0.entry(link).or_insert(Member::Link(tree.mount.path.clone().into()));
            }
        }
        Ok(layer)
    }

    fn add_stored(&mut self, folder: &Path, entries: BTreeMap<PathBuf, Entry>) {
        self.0.extend(
            entries.into_iter().map(|(path, entry)| (folder.join(path), Member::Stored(entry.into()))),
        );
    }

    /// Writes the layer as an uncompressed tar archive.
    pub fn write(&self, out: &mut dyn Write, cancel: &CancelToken) -> Result<()> {
        let mut tar = tar::Builder::new(out);
        for (path, member) in &self.0 {
            cancel.check()?;
            let mut link_header = new_header(EntryType::Symlink, 0o777);
            match member {
                Member::Folder { mode } => {
                    tar.append_data(&mut new_header(EntryType::Directory, *mode), path, io::empty())?
                }
                Member::Link(target) => tar.append_link(&mut link_header, path, target)?,
                Member::Text(text) => {
                    let mut header = new_header(EntryType::Regular, 0o644);
                    header.set_size(text.len() as u64);
                    tar.append_data(&mut header, path, text.as_bytes())?;
                }
                Member::Stored(entry) if entry.meta.is_symlink() => {
                    tar.append_link(&mut link_header, path, fs_err::read_link(&entry.source)?)?;
                }
                Member::Stored(entry) if entry.meta.is_dir() => {
                    tar.append_data(
                        &mut new_header(EntryType::Directory, entry.meta.mode() & 0o777),
                        path,
                        io::empty(),
                    )?;
                }
                Member::Stored(entry) => {
                    let mut header = new_header(EntryType::Regular, entry.meta.mode() & 0o777);
                    // Bytecode and git's index record the times of other files.
                    header.set_mtime(entry.meta.mtime().max(0) as u64);
                    header.set_size(entry.meta.len());
                    tar.append_data(&mut header, path, fs_err::File::open(&entry.source)?)?;
                }
            }
        }
        Ok(tar.finish()?)
    }
}

/// Returns the header of an empty member that root owns.
pub(super) fn new_header(entry_type: EntryType, mode: u32) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(entry_type);
    header.set_mode(mode);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(STORED_MTIME as u64);
    header.set_size(0);
    header
}
