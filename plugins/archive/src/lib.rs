//! The step `pack`, which writes one tree (a folder that earlier steps built) as a `tar.gz`. The tree's content is at
//! the root of the archive, with no enclosing folder.

mod gzip;
mod members;
mod recognize;
mod writer;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Content, Context, Description, Host, Outputs, Registry, Result, Step, Tree, Trees, fail};
use prebake_util::{Relocation, files, overwrite};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Adds the step `pack`.
pub fn register(registry: &mut Registry) {
    registry.add_step(Pack);
}

/// The step `pack`.
struct Pack;

// The doc comments of this struct are published in `schemas/pipeline.schema.json`.
/// Writes a tree as a `tar.gz`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// The name of the tree to pack.
    tree: String,
    /// The archive's path. Files that contain the tree's own path are rewritten for the archive's location. For
    /// example, with `to: /out/venv.tar.gz`, a venv's scripts work when unpacked in `/out/venv`.
    #[schemars(extend("x-export" = true))]
    to: PathBuf,
    /// Adds files from other trees. Maps a tree's name to a folder in the archive. For example, with `tree: repo` and
    /// `carry: {venv: extra}`, the folder `extra` gets the files that installing the project wrote to `venv`.
    /// The added files come from the first step that changed `venv` while `repo` was mounted, and from all later steps.
    #[serde(default)]
    carry: BTreeMap<String, String>,
    /// Adds trees that are folders of the host, such as the interpreter, so that the archive works without them. Maps a
    /// tree's name to a folder in the archive. The packed files then refer to that folder.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    embed: BTreeMap<String, String>,
    /// The host's folders that are also there where the archive is used. A tree in one of them is not embedded.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    visible: Vec<PathBuf>,
}

impl Step for Pack {
    type Params = Params;

    fn describe(&self) -> Description {
        Description { outputs: &["bytes"], ..Description::new("pack", 1) }
    }

    /// Drops the empty paths in `visible`, which come from variables that are not set, and makes the others absolute.
    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        params.visible.retain(|folder| !folder.as_os_str().is_empty());
        for folder in &mut params.visible {
            *folder = std::path::absolute(&*folder)?;
        }
        Ok(())
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let trees = context.trees();
        let tree = find_tree(trees, &params.tree)?;
        let mut members = members::list(tree)?;
        for (name, folder) in &params.carry {
            if !files::stays_inside(folder) {
                fail!("`carry` needs a folder inside the archive, not {folder:?}");
            }
            members::add_carried(&mut members, find_tree(trees, name)?, &params.tree, Path::new(folder))?;
        }
        let archive = &params.to;
        let unpacked = unpacked_path(archive);
        let mut new_paths = BTreeMap::new();
        for (name, folder) in &params.embed {
            let embedded = find_tree(trees, name)?;
            let Content::Host(dir) = &embedded.content else {
                fail!("`embed` needs a tree that is a folder of the host, and `{name}` is not one")
            };
            if !files::stays_inside(folder) || members.contains_key(Path::new(folder)) {
                fail!("`embed` needs a new folder inside the archive, not {folder:?}");
            }
            if let Some(path) = visible_path(dir, &params.visible) {
                new_paths.insert(name.as_str(), path);
            } else {
                members::add_embedded(&mut members, embedded, Path::new(folder))?;
                new_paths.insert(name.as_str(), unpacked.join(folder));
            }
        }
        let mut relocation = relocation_of_host_trees(trees, &new_paths);
        if tree.mount.relocate {
            relocation.add(&tree.mount.path, unpacked);
        }
        overwrite::check(archive, overwrite::MOVE_HINT, |file| self.recognizes_file(file))?;
        files::write_atomically_with(archive, |file| writer::write(file, &members, &relocation, context))?;
        let bytes = fs_err::metadata(archive)?.len();
        context.log().write(&format!(
            "wrote {} ({} members, {bytes} bytes)",
            archive.display(),
            members.len()
        ));
        Ok(Outputs::from_iter([("bytes".into(), bytes.into())]))
    }

    fn recognizes_file(&self, file: &Path) -> bool {
        recognize::was_written_by_pack(file).unwrap_or(false)
    }
}

fn find_tree<'a>(trees: &'a Trees, name: &str) -> Result<&'a Tree> {
    let Some(tree) = trees.get(name) else {
        let names: Vec<_> = trees.keys().map(String::as_str).collect();
        fail!("the steps in its `needs` provide no tree `{name}`, only: {}", names.join(", "));
    };
    Ok(tree)
}

/// Returns the folder in which `archive` will be unpacked, which is its path less the file ending.
fn unpacked_path(archive: &Path) -> PathBuf {
    let archive = archive.to_string_lossy();
    archive.strip_suffix(".tar.gz").or(archive.strip_suffix(".tgz")).unwrap_or(&archive).into()
}

/// Returns the path that leads to `dir` through one of the `visible` folders. Such a folder may be a symbolic link, and
/// the link's target need not exist where the archive is used.
fn visible_path(dir: &Path, visible: &[PathBuf]) -> Option<PathBuf> {
    let dir = dir.canonicalize().ok()?;
    visible.iter().find_map(|folder| {
        let rest = dir.strip_prefix(folder.canonicalize().ok()?).ok()?;
        Some(folder.iter().chain(rest).collect())
    })
}

/// Returns the path replacements for the trees that are folders of the host. Such a tree's path in a sandbox is
/// replaced with its entry in `new_paths`, or else with its path on this host.
fn relocation_of_host_trees(trees: &Trees, new_paths: &BTreeMap<&str, PathBuf>) -> Relocation {
    let mut relocation = Relocation::default();
    for (name, tree) in trees {
        let (Content::Host(dir), Some(original_path)) = (&tree.content, tree.original_path()) else {
            continue;
        };
        if let Some(new_path) = new_paths.get(name.as_str()) {
            relocation.add(&tree.mount.path, new_path);
            relocation.add(original_path, new_path);
        } else {
            // The folder may have moved to `dir` after it was built. Its files still refer to the original path, so use
            // the original path if it exists.
            relocation.add(&tree.mount.path, if original_path.is_dir() { original_path } else { dir });
        }
    }
    relocation
}
