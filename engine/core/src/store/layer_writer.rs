//! Saves the changes that a step made to a tree. A tree is a folder that sandboxes mount, such as a checkout or a
//! virtual environment.
//!
//! The store (prebake's on-disk cache) keeps a tree as a stack of layers and a list of hidden paths. A layer is a
//! folder with only the entries that differ from the layers below it. A deleted entry goes on the list of hidden paths.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Changes, Content, Entry, Explain, Layer, Result, fail};
use prebake_util::{STORED_MTIME, STORED_MTIME_RANGE, files};

use super::Store;
use super::layer_builder::{AddFileOutcome, LayerBuilder};
use super::manifest::{Attributes, Manifest, ManifestEntry};
use super::tree_paths::remove_repeated_layers;

const COMPARE_BUFFER_BYTES: usize = 32 << 10;

/// The files, folders and symbolic links of a tree, by relative path.
type Listing = BTreeMap<PathBuf, Entry>;

/// Turns changes to trees into new layers.
pub(crate) struct LayerWriter<'a> {
    layers_dir: PathBuf,
    /// The store that gets the layers, or `None` if the layers are temporary.
    store: Option<&'a Store>,
    /// An estimate of the disk space that the new layers take. Files that the store had already do not count.
    pub bytes_written: Cell<u64>,
}

/// An entry that belongs in the new layer.
struct ChangedEntry<'a> {
    path: &'a Path,
    new: &'a Entry,
    /// What the tree had at this path before.
    old: Option<&'a Entry>,
}

impl<'a> LayerWriter<'a> {
    pub fn for_store(store: &'a Store) -> Self {
        Self {
            layers_dir: store.versioned_dir.join("layers"),
            store: Some(store),
            bytes_written: Cell::new(0),
        }
    }

    /// Returns a writer whose layers go to the temporary folder `layers_dir`, and not to the store.
    pub fn temporary(layers_dir: PathBuf) -> Self {
        Self { layers_dir, store: None, bytes_written: Cell::new(0) }
    }

    /// Writes `changes` as a layer on top of the tree `base`, and returns the changed tree. The changed files are moved
    /// out of `changes.dir`, and the layer is assembled in the empty folder `staging_dir`. `other_trees` names the
    /// trees that were mounted in the same sandbox as `base`.
    pub fn apply_changes(
        &self,
        base: &Content,
        changes: &Changes,
        attributes: Attributes,
        other_trees: Vec<String>,
        staging_dir: &Path,
        cancel: &CancelToken,
    ) -> Result<Content> {
        let Content::Layers { layers, hidden } = base else { fail!("a tree of the host cannot be changed") };
        // The sandbox may have left folders that their owner cannot read.
        let mut new_entries = Entry::list_making_readable(&changes.dir)?;
        new_entries.retain(|_, entry| entry.meta.is_dir() || entry.meta.is_file() || entry.meta.is_symlink());
        // Listing a large tree takes long, and most steps leave most trees alone.
        if new_entries.is_empty() && changes.removed.is_empty() {
            return Ok(base.clone());
        }
        let old_entries = base.entries()?;

        let mut changed_paths = BTreeSet::new();
        for (path, new) in &new_entries {
            cancel.check()?;
            let mode = attributes.stored_mode(new);
            if new.meta.is_file() && new.meta.mode() & 0o7777 != mode {
                files::set_mode(&new.source, mode)?;
            }
            match old_entries.get(path) {
                Some(old) if is_unchanged(old, new, attributes)? => {}
                _ => changed_paths.extend(path_and_parents(path)),
            }
        }
        let mut layers = layers.clone();
        if !changed_paths.is_empty() {
            let changed: Vec<_> = changed_paths
                .into_iter()
                .map(|path| ChangedEntry { path, new: &new_entries[path], old: old_entries.get(path) })
                .collect();
            layers.push(Layer {
                dir: self.write_layer(&changed, attributes, staging_dir, cancel)?,
                mounted_with: other_trees,
            });
            remove_repeated_layers(&mut layers);
        }
        let hidden = paths_to_hide(&layers, hidden, old_entries, &new_entries, &changes.removed);
        Ok(Content::Layers { layers, hidden })
    }

    /// Writes a layer with the `changed` entries, and returns the folder that holds the layer's files.
    fn write_layer(
        &self,
        changed: &[ChangedEntry<'_>],
        attributes: Attributes,
        staging_dir: &Path,
        cancel: &CancelToken,
    ) -> Result<PathBuf> {
        let mut manifest = Manifest::default();
        for &ChangedEntry { path, new, old } in changed {
            cancel.check()?;
            let Some(mut entry) = ManifestEntry::inspect(new, attributes)? else {
                fail!("{} cannot be stored", path.display())
            };
            if let ManifestEntry::File(info) = &mut entry {
                info.mtime = stored_mtime(new, old, attributes);
            }
            manifest.entries.push((path.to_owned(), entry));
        }
        let mut builder = LayerBuilder::new(self.store, staging_dir.join("layer"), &manifest)?;
        for ((path, entry), ChangedEntry { new, .. }) in manifest.entries.iter().zip(changed) {
            cancel.check()?;
            let added = match entry {
                ManifestEntry::File(info) => builder.add_file(path, info, |target| move_file(new, target))?,
                _ => AddFileOutcome::Written,
            };
            if added == AddFileOutcome::Written {
                self.bytes_written.update(|bytes| bytes + entry.disk_bytes());
            }
        }
        Ok(LayerBuilder::finish_all(&[builder], &self.layers_dir)?.remove(0))
    }
}

/// Moves `file` to `target` in a layer. A file that has other hard links is copied instead, because a write through one
/// of those links would change the layer.
fn move_file(file: &Entry, target: &Path) -> Result<()> {
    if file.meta.nlink() == 1 {
        fs_err::rename(&file.source, target)?;
    } else {
        fs_err::copy(&file.source, target)?;
    }
    Ok(())
}

/// Returns `a/b/c`, `a/b` and `a` for the path `a/b/c`.
fn path_and_parents(path: &Path) -> impl Iterator<Item = &Path> {
    path.ancestors().filter(|ancestor| !ancestor.as_os_str().is_empty())
}

/// Returns the modification time for a stored file. With uniform attributes it is usually the fixed [`STORED_MTIME`], so
/// that equal files can share an inode. But if `new` has the same size as the `old` file that it replaces, `new` gets a
/// later time than `old`. Otherwise git and Python, which compare size and time, would miss the change.
fn stored_mtime(new: &Entry, old: Option<&Entry>, attributes: Attributes) -> i64 {
    let keeps_time = attributes == Attributes::Kept || STORED_MTIME_RANGE.contains(&new.meta.mtime());
    let mtime = if keeps_time { new.meta.mtime() } else { STORED_MTIME };
    match old {
        Some(old) if old.meta.is_file() && old.meta.len() == new.meta.len() => {
            mtime.max(old.meta.mtime() + 2)
        }
        _ => mtime,
    }
}

/// Returns whether two entries have the same type, link target, stored mode and content. What two folders hold is not
/// compared. A file also counts as changed if it was given a later time that the store keeps.
fn is_unchanged(old: &Entry, new: &Entry, attributes: Attributes) -> Result<bool> {
    let has_same_mode = attributes.stored_mode(old) == attributes.stored_mode(new);
    if old.meta.file_type() != new.meta.file_type() {
        Ok(false)
    } else if old.meta.is_dir() {
        Ok(has_same_mode)
    } else if old.meta.is_symlink() {
        Ok(fs_err::read_link(&old.source)? == fs_err::read_link(&new.source)?)
    } else if STORED_MTIME_RANGE.contains(&new.meta.mtime()) && new.meta.mtime() > old.meta.mtime() {
        Ok(false)
    } else {
        Ok(old.meta.len() == new.meta.len() && has_same_mode && have_same_bytes(old, new)?)
    }
}

/// Compares two files of the same length.
pub(super) fn have_same_bytes(old: &Entry, new: &Entry) -> Result<bool> {
    let mut old_file = File::open(&old.source).explain(old.source.display())?;
    let mut new_file = File::open(&new.source).explain(new.source.display())?;
    let mut old_bytes = [0; COMPARE_BUFFER_BYTES];
    let mut new_bytes = [0; COMPARE_BUFFER_BYTES];
    for offset in (0..new.meta.len()).step_by(COMPARE_BUFFER_BYTES) {
        let count = (new.meta.len() - offset).min(COMPARE_BUFFER_BYTES as u64) as usize;
        old_file.read_exact(&mut old_bytes[..count])?;
        new_file.read_exact(&mut new_bytes[..count])?;
        if old_bytes[..count] != new_bytes[..count] {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Returns the paths that are in one of the `layers` but must not appear in the changed tree. Hiding a folder hides
/// its content too, so only the topmost such paths are returned.
fn paths_to_hide(
    layers: &[Layer],
    old_hidden: &[PathBuf],
    old_entries: Listing,
    new_entries: &Listing,
    removed: &[PathBuf],
) -> Vec<PathBuf> {
    let mut candidates: BTreeSet<PathBuf> = old_hidden.iter().cloned().collect();
    // A hidden folder that is created again must not bring its old content back.
    for (path, entry) in new_entries {
        if entry.meta.is_dir() && old_hidden.iter().any(|hidden| path.starts_with(hidden)) {
            let listings = layers.iter().filter_map(|layer| std::fs::read_dir(layer.dir.join(path)).ok());
            candidates.extend(listings.flatten().flatten().map(|child| path.join(child.file_name())));
        }
    }
    let mut kept_entries = old_entries.clone();
    for path in removed {
        Entry::remove(&mut kept_entries, path);
    }
    candidates.extend(old_entries.into_keys().filter(|path| !kept_entries.contains_key(path)));

    let visible_entry = |path: &Path| new_entries.get(path).or_else(|| kept_entries.get(path));
    let is_visible_folder = |path: &Path| visible_entry(path).is_some_and(|entry| entry.meta.is_dir());
    candidates
        .into_iter()
        .filter(|path| visible_entry(path).is_none() && path_and_parents(path).skip(1).all(is_visible_folder))
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The text of each file by its relative path. A folder has `None`.
    type FileContents = BTreeMap<PathBuf, Option<String>>;

    fn read_contents(entries: Listing) -> FileContents {
        entries.into_iter().map(|(path, entry)| (path, std::fs::read_to_string(entry.source).ok())).collect()
    }

    /// Stores a tree that has exactly these files, as a change to `base`. Returns the stored tree and its expected
    /// contents.
    fn store_tree(
        root: &Path,
        base: &Content,
        files: &[(impl AsRef<Path>, impl AsRef<[u8]>)],
    ) -> (Content, FileContents) {
        let temp = tempfile::tempdir_in(root).unwrap();
        let tree = temp.path().join("tree");
        std::fs::create_dir(&tree).unwrap();
        for (path, text) in files {
            // If a file and a folder have the same path, the one that comes first wins.
            let _ = std::fs::create_dir_all(tree.join(path).parent().unwrap());
            let _ = std::fs::write(tree.join(path), text);
        }
        let expected = read_contents(Entry::list_making_readable(&tree).unwrap());
        let store = Store::open(root, root).unwrap();
        let content = LayerWriter::for_store(&store)
            .apply_changes(
                base,
                &Changes::replace_all(tree),
                Attributes::Uniform,
                Vec::new(),
                temp.path(),
                &CancelToken::default(),
            )
            .unwrap();
        (content, expected)
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_stack_of_layers_shows_exactly_the_last_tree(
            versions in prop::collection::vec(prop::collection::vec(("[ab](/[abc]){0,2}", "[xy]{0,2}"), 0..6), 1..6)
        ) {
            let root = tempfile::tempdir().unwrap();
            let mut content = Content::default();
            for files in versions {
                let (stored, expected) = store_tree(root.path(), &content, &files);
                for path in ["a", "b", "a/a", "a/c", "b/b", "a/b/c", "b/a/a"].map(Path::new) {
                    prop_assert_eq!(stored.find(path).is_some(), expected.contains_key(path));
                }
                prop_assert_eq!(read_contents(stored.entries().unwrap()), expected);
                content = stored;
            }
        }
    }

    #[test]
    fn loading_a_tree_keeps_only_the_topmost_copy_of_a_repeated_layer() {
        let root = tempfile::tempdir().unwrap();
        let (first, _) = store_tree(root.path(), &Content::default(), &[("a", "1")]);
        let (second, _) = store_tree(root.path(), &first, &[("a", "1"), ("b", "1")]);
        let [lower, upper] = second.layers() else { panic!("{second:?}") };
        let layers = vec![lower.clone(), upper.clone(), lower.clone()];
        let mut content = Content::Layers { layers, hidden: Vec::new() };
        Store::open(root.path(), root.path()).unwrap().prepare_loaded_trees(&mut content).unwrap();
        assert_eq!(content.layers(), [upper.clone(), lower.clone()]);
    }

    #[test]
    fn equal_files_share_an_inode_across_trees_but_not_within_one() {
        let root = tempfile::tempdir().unwrap();
        let (first, _) = store_tree(root.path(), &Content::default(), &[("a", "same"), ("b", "same")]);
        let (second, _) = store_tree(root.path(), &Content::default(), &[("a", "same")]);
        let inode = |tree: &Content, path: &str| tree.entries().unwrap()[Path::new(path)].meta.ino();
        assert_eq!(inode(&first, "a"), inode(&second, "a"));
        assert_ne!(inode(&first, "a"), inode(&first, "b"));
    }

    #[test]
    fn a_layer_holds_only_changes_and_an_edit_of_equal_size_gets_a_new_time() {
        let root = tempfile::tempdir().unwrap();
        let (base, _) = store_tree(root.path(), &Content::default(), &[("a", "1"), ("b", "1")]);
        let (edited, _) = store_tree(root.path(), &base, &[("a", "1"), ("b", "2")]);
        let top_layer = Entry::list_making_readable(&edited.layers()[1].dir).unwrap();
        assert_eq!(Vec::from_iter(top_layer.keys()), [Path::new("b")]);
        assert_eq!(top_layer[Path::new("b")].meta.mtime(), STORED_MTIME + 2);
    }
}
