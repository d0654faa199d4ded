//! The step `pack`: a tree as a `tar.gz` whose members sit at the root.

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

pub fn register(registry: &mut Registry) {
    registry.add_step(Pack);
}

struct Pack;

/// Writes a tree as a `tar.gz`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// The tree to pack.
    tree: String,
    /// The archive. A tree that names its own path is made to work at this path, less `.tar.gz`.
    #[schemars(extend("x-export" = true))]
    to: PathBuf,
    /// Other trees, each with a folder in the archive for what was added to it beside `tree`.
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
        let tree = find(trees, &params.tree)?;
        let mut members = members::of(tree)?;
        for (name, folder) in &params.carry {
            if !files::stays_inside(folder) {
                fail!("`carry` needs a folder inside the archive, not {folder:?}");
            }
            members::carry(&mut members, find(trees, name)?, &params.tree, Path::new(folder))?;
        }
        let relocation = relocation(trees, tree, &params.to);
        overwrite::check(&params.to, overwrite::MOVE_IT, |file| self.recognizes_file(file))?;
        files::publish(&params.to, |file| writer::write(file, &members, &relocation, context))?;
        let bytes = fs_err::metadata(&params.to)?.len();
        context.log().write(&format!(
            "wrote {} ({} members, {bytes} bytes)",
            params.to.display(),
            members.len()
        ));
        Ok(Outputs::from_iter([("bytes".into(), bytes.into())]))
    }

    fn recognizes_file(&self, file: &Path) -> bool {
        recognize::is_ours(file).unwrap_or(false)
    }
}

fn find<'a>(trees: &'a Trees, name: &str) -> Result<&'a Tree> {
    let Some(tree) = trees.get(name) else {
        let known: Vec<_> = trees.keys().map(String::as_str).collect();
        fail!("the steps that it needs hand on no tree `{name}`, only: {}", known.join(", "));
    };
    Ok(tree)
}

/// From mount paths to where things are for someone who unpacks the archive on this host.
fn relocation(trees: &Trees, packed: &Tree, to: &Path) -> Relocation {
    let mut relocation = Relocation::default();
    for tree in trees.values() {
        if let Content::Host(dir) = &tree.content {
            relocation.add(&tree.mount.at, tree.own_path().filter(|own| own.is_dir()).unwrap_or(dir));
        }
    }
    if packed.mount.relocate {
        let to = to.to_string_lossy();
        relocation
            .add(&packed.mount.at, to.strip_suffix(".tar.gz").or(to.strip_suffix(".tgz")).unwrap_or(&to));
    }
    relocation
}
