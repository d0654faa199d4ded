//! Turns what a step changed into a layer: a plain folder that holds only what differs from the view below.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Changes, Content, Entry, Explain, Layer, Result, fail};
use prebake_util::{STAMP, STAMP_RANGE, files};

use super::Store;
use super::draft::Draft;
use super::manifest::{Facts, Item, Manifest, mode};

type Listing = BTreeMap<PathBuf, Entry>;

pub(crate) struct Layers<'a> {
    dir: PathBuf,
    store: Option<&'a Store>,
    /// About how many bytes were added, which were not there to be shared.
    pub written: Cell<u64>,
}

impl<'a> Layers<'a> {
    pub fn of(store: &'a Store) -> Self {
        Self { dir: store.root.join("layers"), store: Some(store), written: Cell::new(0) }
    }

    /// Layers in a temporary folder.
    pub fn passing(dir: PathBuf) -> Self {
        Self { dir, store: None, written: Cell::new(0) }
    }

    /// Stores `changes` over `base`. Files are moved out of `changes.dir`, through the empty `staging`.
    pub fn add(
        &self,
        base: &Content,
        changes: &Changes,
        beside: Vec<String>,
        staging: &Path,
        cancel: &CancelToken,
    ) -> Result<Content> {
        let Content::Layers { layers, hidden } = base else { fail!("a tree of the host cannot be changed") };
        let before = base.entries()?;
        let mut new = Entry::list(&changes.dir)?;
        new.retain(|_, entry| entry.meta.is_dir() || entry.meta.is_file() || entry.meta.is_symlink());

        let mut differing = BTreeSet::new();
        for (path, entry) in &new {
            cancel.check()?;
            if entry.meta.is_file() && entry.meta.mode() & 0o7777 != mode(entry) {
                files::set_mode(&entry.source, mode(entry))?;
            }
            if !before.get(path).map_or(Ok(false), |old| same(old, entry))? {
                differing.extend(path.ancestors().filter(|path| !path.as_os_str().is_empty()));
            }
        }
        let mut layers = layers.clone();
        if !differing.is_empty() {
            let entries: Vec<_> =
                differing.into_iter().map(|path| (path, &new[path], before.get(path))).collect();
            layers.push(Layer { dir: self.write(&entries, staging, cancel)?, beside });
            remove_repeats(&mut layers);
        }
        let hidden = hide(&layers, hidden, before, &new, &changes.removed);
        Ok(Content::Layers { layers, hidden })
    }

    /// Each entry comes with its path, and with the one that it replaces.
    fn write(
        &self,
        entries: &[(&Path, &Entry, Option<&Entry>)],
        staging: &Path,
        cancel: &CancelToken,
    ) -> Result<PathBuf> {
        let items = entries.iter().map(|&(path, entry, replaced)| {
            cancel.check()?;
            Ok(match Item::of(entry)? {
                Some(Item::File(facts)) => {
                    (path.to_owned(), Item::File(Facts { mtime: mtime(entry, replaced), ..facts }))
                }
                Some(item) => (path.to_owned(), item),
                None => fail!("{} cannot be stored", path.display()),
            })
        });
        let manifest = Manifest(items.collect::<Result<_>>()?);
        let mut draft = Draft::new(self.store, staging.join("layer"), manifest.clone())?;
        for ((path, item), (_, Entry { source, meta, .. }, _)) in manifest.0.iter().zip(entries) {
            cancel.check()?;
            let place = |target: &Path| match meta.nlink() {
                1 => Ok(fs_err::rename(source, target)?),
                _ => Ok(fs_err::copy(source, target).map(drop)?),
            };
            if if let Item::File(facts) = item { draft.bring(path, facts, place)? } else { true } {
                self.written.update(|bytes| bytes + item.bytes());
            }
        }
        Ok(Draft::finish(&[draft], &self.dir)?.remove(0))
    }
}

/// Keeps only the topmost copy of each layer, which covers all that a lower copy holds. Layers are named by their
/// content, so two steps can make the same one, and an overlay cannot be mounted with a folder listed twice.
pub(super) fn remove_repeats(layers: &mut Vec<Layer>) {
    let mut seen = BTreeSet::new();
    layers.reverse();
    layers.retain(|layer| seen.insert(layer.dir.clone()));
    layers.reverse();
}

/// A changed file never has both the size and the time of the one it replaces, since many caches take
/// those two for its identity.
fn mtime(entry: &Entry, replaced: Option<&Entry>) -> i64 {
    let own = Some(entry.meta.mtime()).filter(|time| STAMP_RANGE.contains(time)).unwrap_or(STAMP);
    match replaced.filter(|old| old.meta.is_file() && old.meta.len() == entry.meta.len()) {
        Some(old) => own.max(old.meta.mtime() + 2),
        None => own,
    }
}

fn same(old: &Entry, new: &Entry) -> Result<bool> {
    if old.meta.file_type() != new.meta.file_type() || old.meta.is_dir() {
        return Ok(old.meta.is_dir() && new.meta.is_dir());
    } else if old.meta.is_symlink() {
        return Ok(fs_err::read_link(&old.source)? == fs_err::read_link(&new.source)?);
    } else if old.meta.len() != new.meta.len() || mode(old) != mode(new) {
        return Ok(false);
    }
    let open = |entry: &Entry| File::open(&entry.source).explain(entry.source.display());
    let (mut old, mut left, mut new) = (open(old)?, new.meta.len(), open(new)?);
    let (mut ours, mut theirs) = ([0; 32 << 10], [0; 32 << 10]);
    while left > 0 {
        let size = left.min(ours.len() as u64) as usize;
        old.read_exact(&mut ours[..size])?;
        new.read_exact(&mut theirs[..size])?;
        if ours[..size] != theirs[..size] {
            return Ok(false);
        }
        left -= size as u64;
    }
    Ok(true)
}

/// The topmost paths that some layer holds and the new view lacks.
fn hide(
    layers: &[Layer],
    hidden: &[PathBuf],
    before: Listing,
    new: &Listing,
    removed: &[PathBuf],
) -> Vec<PathBuf> {
    let mut candidates: BTreeSet<PathBuf> = hidden.iter().cloned().collect();
    // A hidden folder that is made again must not bring its old content back.
    for (path, _) in new
        .iter()
        .filter(|(path, entry)| entry.meta.is_dir() && hidden.iter().any(|top| path.starts_with(top)))
    {
        let content =
            layers.iter().flat_map(|layer| std::fs::read_dir(layer.dir.join(path))).flatten().flatten();
        candidates.extend(content.map(|item| path.join(item.file_name())));
    }
    let mut kept = before.clone();
    for path in removed {
        Entry::remove(&mut kept, path);
    }
    candidates.extend(before.into_keys().filter(|path| !kept.contains_key(path)));
    let view = |path: &Path| new.get(path).or_else(|| kept.get(path));
    let in_a_folder = |path: &Path| {
        let mut parents = path.ancestors().skip(1).filter(|parent| !parent.as_os_str().is_empty());
        parents.all(|parent| view(parent).is_some_and(|entry| entry.meta.is_dir()))
    };
    candidates.into_iter().filter(|path| view(path).is_none() && in_a_folder(path)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Relative path to content; a folder has none.
    type Picture = BTreeMap<PathBuf, Option<String>>;

    fn picture(entries: Listing) -> Picture {
        entries.into_iter().map(|(path, entry)| (path, std::fs::read_to_string(entry.source).ok())).collect()
    }

    fn store(root: &Path, base: &Content, files: &[(String, String)]) -> (Content, Picture) {
        let dir = tempfile::tempdir_in(root).unwrap();
        let tree = dir.path().join("tree");
        std::fs::create_dir(&tree).unwrap();
        for (path, text) in files {
            // Where a file and a folder want one name, the first has it.
            let _ = std::fs::create_dir_all(tree.join(path).parent().unwrap());
            let _ = std::fs::write(tree.join(path), text);
        }
        let expected = picture(Entry::list(&tree).unwrap());
        let store = Store::at(root, root).unwrap();
        let layers = Layers::of(&store);
        (
            layers.add(base, &Changes::whole(tree), Vec::new(), dir.path(), &CancelToken::default()).unwrap(),
            expected,
        )
    }

    fn files(pairs: &[(&str, &str)]) -> Vec<(String, String)> {
        pairs.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_stack_of_layers_shows_exactly_the_last_tree(
            versions in prop::collection::vec(prop::collection::vec(("[ab](/[abc]){0,2}", "[xy]{0,2}"), 0..6), 1..6)
        ) {
            let root = tempfile::tempdir().unwrap();
            let mut content = Content::default();
            for version in versions {
                let (stored, expected) = store(root.path(), &content, &version);
                prop_assert_eq!(picture(stored.entries().unwrap()), expected);
                content = stored;
            }
        }
    }

    #[test]
    fn a_stored_list_that_repeats_a_layer_is_read_without_the_repeat() {
        let root = tempfile::tempdir().unwrap();
        let first = store(root.path(), &Content::default(), &files(&[("a", "1")])).0;
        let second = store(root.path(), &first, &files(&[("a", "1"), ("b", "1")])).0;
        let [a, b] = second.layers() else { panic!("{second:?}") };
        let mut content =
            Content::Layers { layers: vec![a.clone(), b.clone(), a.clone()], hidden: Vec::new() };
        Store::at(root.path(), root.path()).unwrap().locate(&mut content).unwrap();
        assert_eq!(content.layers(), [b.clone(), a.clone()]);
    }

    #[test]
    fn equal_files_share_an_inode_across_trees_but_not_within_one() {
        let root = tempfile::tempdir().unwrap();
        let one = store(root.path(), &Content::default(), &files(&[("a", "same"), ("b", "same")]))
            .0
            .entries()
            .unwrap();
        let two = store(root.path(), &Content::default(), &files(&[("a", "same")])).0.entries().unwrap();
        assert_eq!(one[Path::new("a")].meta.ino(), two[Path::new("a")].meta.ino());
        assert_ne!(one[Path::new("a")].meta.ino(), one[Path::new("b")].meta.ino());
    }

    #[test]
    fn a_layer_holds_only_changes_and_an_edit_of_equal_size_gets_a_new_time() {
        let root = tempfile::tempdir().unwrap();
        let base = store(root.path(), &Content::default(), &files(&[("a", "1"), ("b", "1")])).0;
        let next = store(root.path(), &base, &files(&[("a", "1"), ("b", "2")])).0;
        let top = Entry::list(&next.layers()[1].dir).unwrap();
        assert_eq!(
            top.iter().map(|(path, entry)| (path.to_str().unwrap(), entry.meta.mtime())).collect::<Vec<_>>(),
            [("b", STAMP + 2)]
        );
    }
}
