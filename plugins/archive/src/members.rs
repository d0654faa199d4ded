//! What goes into an archive.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Result, Tree};

/// By path in the archive, which puts a folder before its content.
pub(crate) type Members = BTreeMap<PathBuf, Member>;

pub(crate) enum Member {
    Folder,
    /// A file or a link.
    Stored {
        entry: Box<Entry>,
        relocate: bool,
    },
}

impl Member {
    fn new(entry: Entry, tree: &Tree) -> Self {
        if entry.meta.is_dir() {
            Self::Folder
        } else {
            Self::Stored { entry: entry.into(), relocate: tree.mount.relocate }
        }
    }
}

pub(crate) fn of(tree: &Tree) -> Result<Members> {
    Ok(tree.content.entries()?.into_iter().map(|(path, entry)| (path, Member::new(entry, tree))).collect())
}

/// Adds, under `folder`, what `tree` gained while the tree named `beside` was mounted too.
pub(crate) fn carry(members: &mut Members, tree: &Tree, beside: &str, folder: &Path) -> Result<()> {
    let layers = tree.content.layers();
    let Some(first) = layers.iter().position(|layer| layer.beside.iter().any(|name| name == beside)) else {
        return Ok(());
    };
    for parent in folder.ancestors().filter(|parent| !parent.as_os_str().is_empty()) {
        members.entry(parent.to_owned()).or_insert(Member::Folder);
    }
    let gained = tree.content.entries()?.into_iter().filter(|(_, entry)| entry.layer >= first);
    members.extend(gained.map(|(path, entry)| (folder.join(path), Member::new(entry, tree))));
    Ok(())
}
