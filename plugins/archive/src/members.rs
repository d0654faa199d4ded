//! Lists the members of an archive: its files, links and folders. They come from *trees*. A tree is a folder that
//! pipeline steps have built, such as a checkout or a venv.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Entry, Result, Tree};

/// The members by their path in the archive. The paths are sorted, so a folder comes before its content.
pub(crate) type Members = BTreeMap<PathBuf, Member>;

/// One entry of the archive.
pub(crate) enum Member {
    Folder,
    FileOrLink {
        entry: Box<Entry>,
        /// Whether the content or the link's target may contain sandbox paths, which must be rewritten.
        relocate: bool,
    },
}

impl Member {
    fn new(entry: Entry, relocate: bool) -> Self {
        if entry.meta.is_dir() { Self::Folder } else { Self::FileOrLink { entry: entry.into(), relocate } }
    }
}

/// Lists everything in `tree`.
pub(crate) fn list(tree: &Tree) -> Result<Members> {
    Ok(tree
        .content
        .entries()?
        .into_iter()
        .map(|(path, entry)| (path, Member::new(entry, tree.mount.relocate)))
        .collect())
}

/// Adds some files of a second tree, `carried_tree`, to the archive under `folder`. This implements the parameter
/// `carry` of the step `pack`.
///
/// For example, if the archive's main tree is a checkout and `carried_tree` is its venv, this adds the files that
/// installing the project wrote into the venv.
///
/// A tree is a stack of layers, each of which holds one set of changes. The files come from the first layer that was
/// made while the main tree was mounted, and from all later layers.
pub(crate) fn add_carried(
    members: &mut Members,
    carried_tree: &Tree,
    main_tree_name: &str,
    folder: &Path,
) -> Result<()> {
    let mut layers = carried_tree.content.layers().iter();
    let Some(first_layer) =
        layers.position(|layer| layer.mounted_with.iter().any(|name| name == main_tree_name))
    else {
        return Ok(());
    };
    add_folder(members, folder);
    let carried = carried_tree.content.entries()?.into_iter().filter(|(_, entry)| entry.layer >= first_layer);
    members.extend(
        carried.map(|(path, entry)| (folder.join(path), Member::new(entry, carried_tree.mount.relocate))),
    );
    Ok(())
}

/// Adds `tree`, which is a folder of the host, to the archive under `folder`. The files that sandboxes may not see are
/// left out. This implements the parameter `embed` of the step `pack`.
pub(crate) fn add_embedded(members: &mut Members, tree: &Tree, folder: &Path) -> Result<()> {
    let mut entries = tree.content.entries()?;
    for path in &tree.mount.masked {
        Entry::remove(&mut entries, path);
    }
    add_folder(members, folder);
    for (path, entry) in entries {
        members.insert(folder.join(path), Member::new(entry, /* relocate */ true));
    }
    Ok(())
}

/// Adds `folder` and its parents.
fn add_folder(members: &mut Members, folder: &Path) {
    for parent in folder.ancestors().filter(|parent| !parent.as_os_str().is_empty()) {
        members.entry(parent.to_owned()).or_insert(Member::Folder);
    }
}
