//! What a step of the user's own adds to a row's environment: folders, variables, a service and a script for edits.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Content, Mount, Result, Tree, Trees, fail};
use prebake_util::files;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::is_variable_name;

/// A tree cannot be in one of these folders, which belong to the host or to the sandbox itself.
const RESERVED_FOLDERS: [&str; 10] =
    ["/bin", "/dev", "/etc", "/lib", "/lib64", "/proc", "/sbin", "/sys", "/tmp", "/usr"];

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Additions {
    /// Folders to keep, by name, each with what it adds to the `PATH` and the variables of all later commands.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("x-script" = true))]
    trees: BTreeMap<String, TreeSettings>,
    /// The names of trees that this step receives and does not hand on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    drop_trees: Vec<String>,
    /// A script that starts servers in the background and then exits. It runs in each later sandbox that has no
    /// network. Bash runs it, unless it starts with `#!`.
    #[schemars(extend("x-script" = true))]
    service: Option<String>,
    /// A script that runs offline after a patch is applied, and before the tests. Its arguments are the changed paths.
    #[schemars(extend("x-script" = true))]
    after_edit: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TreeSettings {
    /// The folder's absolute path in a sandbox. A tree that the step receives needs none.
    at: Option<String>,
    /// A folder to put on the `PATH`, either absolute or relative to the tree.
    bin: Option<String>,
    /// Environment variables for this step and all later commands.
    #[serde(default)]
    env: BTreeMap<String, String>,
}

impl Additions {
    pub fn check(&self) -> Result<()> {
        for (name, settings) in &self.trees {
            if let Some(variable) = settings.env.keys().find(|variable| !is_variable_name(variable)) {
                fail!("{variable:?} cannot name a variable");
            } else if settings.env.contains_key("PATH") {
                fail!("the tree `{name}` sets PATH, which would hide the other trees' programs: use `bin`");
            }
            let Some(path) = settings.at.as_deref().map(Path::new) else { continue };
            if !path.strip_prefix("/").is_ok_and(files::is_below) {
                fail!(
                    "the tree `{name}` is at {path:?}, which must be an absolute path below `/`, with no `..`"
                );
            } else if let Some(folder) = RESERVED_FOLDERS.iter().find(|folder| path.starts_with(folder)) {
                fail!("the tree `{name}` cannot be in {folder}: put it in /opt, or give the row a `rootfs`");
            }
        }
        Ok(())
    }

    /// Adds the folders and their settings to `trees`. Call this before the step's sandbox starts.
    pub fn add_trees(&self, trees: &mut Trees) -> Result<()> {
        for (name, settings) in &self.trees {
            let path = settings.at.as_ref().map(|at| PathBuf::from_iter(Path::new(at)).display().to_string());
            match (trees.get(name), path) {
                (None, None) => fail!("the step receives no tree `{name}`, so that tree needs an `at`"),
                (None, Some(path)) => add_empty_tree(name, path, trees)?,
                (Some(tree), Some(path)) if tree.mount.path != path => {
                    fail!("the tree `{name}` is at {} already, and cannot move to {path}", tree.mount.path)
                }
                (Some(_), _) => {}
            }
            let Some(Tree { mount, .. }) = trees.get_mut(name) else { continue };
            mount.env.extend(settings.env.clone());
            if let Some(folder) = settings.bin.as_ref().filter(|folder| !folder.is_empty()) {
                let first = Path::new(&mount.path).join(folder).display().to_string();
                mount.bin = Some(Vec::from_iter([first].into_iter().chain(mount.bin.take())).join(":"));
            }
        }
        Ok(())
    }

    /// Adds the scripts for later sandboxes, and removes the trees that are not handed on. Call this last.
    pub fn finish(&self, trees: &mut Trees) -> Result<()> {
        trees.retain(|name, _| !self.drop_trees.contains(name));
        if self.service.is_none() && self.after_edit.is_none() {
            return Ok(());
        }
        // A script is stored with a tree. The step's own tree is preferred, so that the other trees stay unchanged.
        let own_tree = self.trees.keys().find(|name| trees.contains_key(*name));
        let checkout = || trees.iter().find(|(_, tree)| tree.mount.workdir).map(|(name, _)| name);
        let name = own_tree.or_else(checkout).cloned();
        let Some(Tree { mount, .. }) = name.and_then(|name| trees.get_mut(&name)) else {
            fail!("`service` and `after_edit` need a checkout, or an entry under `trees`")
        };
        if let Some(script) = &self.service {
            mount.add_service(script)?;
        }
        if let Some(script) = &self.after_edit {
            // The scripts of several steps are joined into one, so each runs in a subshell.
            *mount.after_edit.get_or_insert_default() += &format!("(\n:\n{script}\n)\n");
        }
        Ok(())
    }
}

fn add_empty_tree(name: &str, path: String, trees: &mut Trees) -> Result<()> {
    let overlaps = |other: &Mount| {
        !other.is_root()
            && (Path::new(&path).starts_with(&other.path) || Path::new(&other.path).starts_with(&path))
    };
    if let Some((other, tree)) = trees.iter().find(|(_, tree)| overlaps(&tree.mount)) {
        fail!("the tree `{name}` at {path} would overlap the tree `{other}` at {}", tree.mount.path);
    }
    let mount = Mount { path, relocate: true, ..Mount::default() };
    trees.insert(name.to_owned(), Tree { mount, content: Content::default() });
    Ok(())
}
