//! Measures the store for `prebake cache du`. Like `du`, it counts disk blocks, and counts a file with several hard
//! links once.
//!
//! The store is the cache of the results of pipeline steps. It keeps each result as trees: named folders, such as a
//! checkout. A tree is either a folder outside the store, such as an interpreter, or a stack of layers. A layer is a
//! folder of files that is laid over the earlier layers, and several results may share it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{Content, Entry, Layer, Registry, Result, StoredFile};
use prebake_core::{Store, StoredNode};
use serde::Serialize;
use walkdir::WalkDir;

/// The label used in place of a repository's name, for files that several repositories share.
pub const SEVERAL_REPOSITORIES: &str = "(several)";

/// The label used in place of a repository's name, for files that belong to no repository.
pub const NO_REPOSITORY: &str = "(none)";

/// The report breaks sizes down by category of file. A file in a tree has this category, unless a step assigns another.
const DEFAULT_CATEGORY: &str = "built";

/// The category of every file outside the trees: logs, the metadata of results, and layers that no result uses.
pub const OTHER_CATEGORY: &str = "other";

/// The unit of [`MetadataExt::blocks`].
const BLOCK_BYTES: u64 = 512;

/// The result of a measurement. `cache du --format json` prints these fields.
#[derive(Default, Serialize)]
pub struct DiskUsage {
    pub bytes: u64,
    /// How many tasks have their environment in the store.
    pub environments: usize,
    /// The space that those environments would take if they shared no files.
    pub bytes_as_copies: u64,
    /// The bytes by repository, and then by category of file.
    pub repositories: BTreeMap<String, BTreeMap<&'static str, u64>>,
}

/// A folder that holds files of a tree.
struct TreeFolder<'a> {
    repository: &'a str,
    tree_name: &'a str,
    /// The layer that the folder holds, or `None` for a folder outside the store.
    layer: Option<&'a Layer>,
}

/// One inode of the store, with the repository and the category under which its bytes are counted.
struct CountedFile<'a> {
    repository: &'a str,
    category: &'static str,
    bytes: u64,
}

/// For each [`TreeFolder`], the relative path and the size of each file in it.
type FolderListings<'a> = HashMap<&'a Path, Vec<(PathBuf, u64)>>;

/// Measures `store`. The steps in `registry` say which category each file belongs to.
pub fn measure(store: &Store, registry: &Registry) -> Result<DiskUsage> {
    let results = store.stored_nodes()?;
    let mut files_by_inode = HashMap::new();
    let mut listings = FolderListings::new();
    for (dir, TreeFolder { repository, tree_name, layer }) in tree_folders(&results) {
        let listing = listings.entry(dir).or_default();
        for (path, Entry { meta: metadata, .. }) in Entry::list_without_changing_modes(dir)? {
            let bytes = metadata.blocks() * BLOCK_BYTES;
            let file = files_by_inode.entry(inode_of(&metadata)).or_insert_with(|| {
                let file = StoredFile { tree: tree_name, layer, path: &path };
                let category = registry.steps.iter().find_map(|step| step.file_category(&file));
                CountedFile { repository, category: category.unwrap_or(DEFAULT_CATEGORY), bytes }
            });
            if file.repository != repository {
                file.repository = SEVERAL_REPOSITORIES;
            }
            listing.push((path, bytes));
        }
    }
    // Errors are skipped: a file may vanish during the walk, or belong to a running sandbox and be unreadable.
    for entry in WalkDir::new(store.path()).min_depth(1).into_iter().flatten() {
        let Ok(metadata) = entry.metadata() else { continue };
        let bytes = metadata.blocks() * BLOCK_BYTES;
        let file = CountedFile { repository: NO_REPOSITORY, category: OTHER_CATEGORY, bytes };
        files_by_inode.entry(inode_of(&metadata)).or_insert(file);
    }

    let mut usage = DiskUsage::default();
    for CountedFile { repository, category, bytes } in files_by_inode.into_values() {
        usage.bytes += bytes;
        *usage.repositories.entry(repository.to_owned()).or_default().entry(category).or_default() += bytes;
    }
    // `row_count` is the number of tasks whose environment is this result.
    for result in results.iter().filter(|result| result.row_count > 0) {
        usage.environments += result.row_count;
        for tree in result.trees.values() {
            usage.bytes_as_copies += result.row_count as u64 * bytes_as_copy(&tree.content, &listings);
        }
    }
    Ok(usage)
}

/// Returns the device and the inode number, which all hard links to a file share.
fn inode_of(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

/// Returns each folder that holds files of the results' trees, by its path.
fn tree_folders(results: &[StoredNode]) -> BTreeMap<&Path, TreeFolder<'_>> {
    let mut folders = BTreeMap::new();
    for result in results {
        // `groups` names the repositories of the tasks that the result was built for.
        let repository = match &result.groups[..] {
            [] => NO_REPOSITORY,
            [repository] => repository,
            _ => SEVERAL_REPOSITORIES,
        };
        for (tree_name, tree) in &result.trees {
            let mut add_folder = |dir, layer| {
                let folder = folders.entry(dir).or_insert(TreeFolder { repository, tree_name, layer });
                if folder.repository != repository {
                    folder.repository = SEVERAL_REPOSITORIES;
                }
            };
            for layer in tree.content.layers() {
                add_folder(layer.dir.as_path(), Some(layer));
            }
            if let Content::Host(dir) = &tree.content {
                add_folder(dir.as_path(), None);
            }
        }
    }
    folders
}

/// Returns the size that a tree would have as an ordinary copy, with its layers merged. A folder outside the store,
/// such as an interpreter, counts as 0, because copies of an environment would still share that folder.
fn bytes_as_copy(content: &Content, listings: &FolderListings<'_>) -> u64 {
    let Content::Layers { layers, hidden } = content else { return 0 };
    // A file of a later layer replaces an earlier layer's file with the same path. Paths are compared as `OsStr`, which
    // is faster than comparing them as `Path`.
    let all_files = layers.iter().flat_map(|layer| &listings[layer.dir.as_path()]);
    let bytes_by_path: HashMap<_, _> = all_files.map(|(path, bytes)| (path.as_os_str(), *bytes)).collect();
    let deleted: BTreeSet<_> = hidden.iter().map(|path| path.as_os_str()).collect();
    let is_deleted = |path: &Path| {
        !deleted.is_empty() && path.ancestors().any(|ancestor| deleted.contains(ancestor.as_os_str()))
    };
    bytes_by_path.into_iter().filter(|(path, _)| !is_deleted(Path::new(path))).map(|(_, bytes)| bytes).sum()
}
