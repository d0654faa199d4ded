//! The step `pack`, which writes one tree (a folder that earlier steps built) as a `tar.gz`. The tree's content is at
//! the root of the archive, with no enclosing folder.

mod gzip;
mod members;
mod recognize;
mod writer;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Content, Context, Description, Outputs, Registry, Result, Step, Tree, Trees, fail};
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
}

impl Step for Pack {
    type Params = Params;

    fn describe(&self) -> Description {
        Description { outputs: &["bytes"], ..Description::new("pack", 1) }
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
        let relocation = relocation_to_host(trees, tree, archive);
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

/// Returns the path replacements for the packed files. A tree's path in a sandbox is replaced with its path on this
/// host. For `packed_tree`, that is the folder in which `archive` will be unpacked.
fn relocation_to_host(trees: &Trees, packed_tree: &Tree, archive: &Path) -> Relocation {
    let mut relocation = Relocation::default();
    for tree in trees.values() {
        if let Content::Host(dir) = &tree.content {
            // This tree is a folder on the host, which may have moved to `dir` after it was built. Its files still
            // refer to the original path, so use the original path if it exists.
            relocation
                .add(&tree.mount.path, tree.original_path().filter(|path| path.is_dir()).unwrap_or(dir));
        }
    }
    if packed_tree.mount.relocate {
        let archive = archive.to_string_lossy();
        let unpacked = archive.strip_suffix(".tar.gz").or(archive.strip_suffix(".tgz")).unwrap_or(&archive);
        relocation.add(&packed_tree.mount.path, unpacked);
    }
    relocation
}
