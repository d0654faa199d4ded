//! Copies a stored environment to ordinary folders, and rewrites the paths in its files so that it works there with no
//! sandbox. `prebake restore` uses this.
//!
//! An environment is a set of trees: named folders, such as the venv and the checkout, that a sandbox would mount.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Explain, Result, Tree, Trees, fail, root_tree};
use prebake_util::{Relocation, files};

use super::{activate_script, relocate};
use crate::{VENV_PATH, VENV_TREE};

/// Copies each tree into `to`, and returns the new folders. For example, the tree that is mounted at `/testbed` becomes
/// `to/testbed`. The new folders appear only when all are complete.
///
/// A tree that is already a host folder outside `store` (prebake's cache), such as the host's Python, is not copied.
pub fn restore(trees: &Trees, to: &Path, store: &Path, cancel: &CancelToken) -> Result<Vec<PathBuf>> {
    if to.as_os_str().as_bytes().iter().any(|byte| b":\n".contains(byte)) {
        fail!("{to:?} holds a colon or a line break, which no list of paths can");
    }
    if root_tree(trees).is_some() {
        fail!(
            "the row needs its own root file system, so it cannot run on this host's: use `prebake export --image`"
        );
    }
    let mut relocation = Relocation::default();
    let mut destinations = BTreeMap::new();
    for (name, tree) in trees {
        let mut new_path = to.join(Path::new(&tree.mount.path).file_name().unwrap_or_default());
        match &tree.content {
            Content::Host(dir) if !dir.starts_with(store) => new_path = dir.clone(),
            _ => _ = destinations.insert(name.as_str(), new_path.clone()),
        }
        if let Some(original_path) = tree.original_path().filter(|path| *path != new_path) {
            relocation.add(original_path, &new_path);
        }
        relocation.add(&tree.mount.path, new_path);
    }
    if let Some(existing) = destinations.values().find(|path| path.symlink_metadata().is_ok()) {
        fail!("{} exists", existing.display());
    }

    let staging = to.join(".prebake-restoring");
    files::remove_all(&staging)?;
    let copy_and_rename = || -> Result<()> {
        for name in destinations.keys() {
            copy_tree(&trees[*name], &staging.join(name), &relocation, cancel)?;
        }
        if let Some(venv) = destinations.get(VENV_TREE) {
            let script = activate_script_for(trees, venv, &relocation)?;
            files::replace(&staging.join(VENV_TREE).join("bin/activate"), script)?;
        }
        for (name, destination) in &destinations {
            fs_err::rename(staging.join(name), destination)?;
        }
        Ok(())
    };
    let result = copy_and_rename();
    files::remove_all(&staging)?;
    result.map(|()| destinations.into_values().collect())
}

/// Copies `tree` to `to`, and rewrites the paths in its files. The files that git checked out stay as they are: they
/// are the project's own text, whatever paths they name.
fn copy_tree(tree: &Tree, to: &Path, relocation: &Relocation, cancel: &CancelToken) -> Result<()> {
    tree.copy_to(to, None, cancel)?;
    for (path, entry) in tree.content.entries()? {
        // A tree is a stack of layers, each with the files that one step wrote. The steps that run git mount no other
        // tree, whereas an install mounts at least a venv. So a layer that was made with no other tree mounted came
        // from git.
        let is_from_git =
            tree.content.layers().get(entry.layer).is_some_and(|layer| layer.mounted_with.is_empty());
        // `workdir` is true for the checkout, which is the sandbox's working directory.
        if tree.mount.workdir && (is_from_git || path.starts_with(".git")) {
            continue;
        }
        cancel.check()?;
        let file = to.join(path);
        relocate::rewrite_file(&file, &fs_err::symlink_metadata(&file)?, relocation)
            .explain(entry.source.display())?;
    }
    Ok(())
}

/// Returns a `bin/activate` for the restored `venv` that sets the `PATH` and the variables as a sandbox would.
fn activate_script_for(trees: &Trees, venv: &Path, relocation: &Relocation) -> Result<String> {
    let quote = |text: &str| shlex::try_quote(text).map(|quoted| quoted.into_owned());
    let mut script = activate_script().replace(&format!("\"{VENV_PATH}\""), &quote(&venv.to_string_lossy())?);
    for (tree_name, tree) in trees {
        if let Some(bin) = &tree.mount.bin
            && tree_name != VENV_TREE
        {
            // The venv's `bin` stays first in the `PATH`.
            script +=
                &format!("PATH=$VIRTUAL_ENV/bin:{}:${{PATH#*:}}\n", quote(&relocation.rewrite_text(bin))?);
        }
        for (name, value) in tree.mount.env.iter().filter(|(name, _)| *name != "VIRTUAL_ENV") {
            script += &format!("export {}\n", quote(&format!("{name}={}", relocation.rewrite_text(value)))?);
        }
    }
    Ok(script)
}
