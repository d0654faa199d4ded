//! An environment as plain folders that work where they are, with no sandbox.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Explain, Result, Trees, fail};
use prebake_util::{Relocation, files};

use crate::{VENV, moving};

/// Copies each tree to the folder in `to` that is named like its mount path, and returns those. A folder of the host is
/// used where it is, unless it lies in `store`. Nothing has its name before all of it is there.
pub fn restore(trees: &Trees, to: &Path, store: &Path, cancel: &CancelToken) -> Result<Vec<PathBuf>> {
    if to.as_os_str().as_bytes().iter().any(|byte| b":\n".contains(byte)) {
        fail!("{to:?} holds a colon or a line break, which no list of paths can");
    }
    let (mut relocation, mut copies) = (Relocation::default(), BTreeMap::new());
    for (name, tree) in trees {
        let place = match &tree.content {
            Content::Host(dir) if !dir.starts_with(store) => dir.clone(),
            _ => copies
                .entry(name)
                .or_insert(to.join(Path::new(&tree.mount.at).file_name().unwrap_or_default()))
                .clone(),
        };
        tree.own_path().filter(|own| *own != place).into_iter().for_each(|own| relocation.add(own, &place));
        relocation.add(&tree.mount.at, place);
    }
    if let Some(taken) = copies.values().find(|place| place.symlink_metadata().is_ok()) {
        fail!("{} exists", taken.display());
    }
    let parts = to.join(".prebake-restoring");
    files::remove_all(&parts)?;
    let copy = || {
        for name in copies.keys() {
            let (tree, copy) = (&trees[*name], parts.join(name));
            tree.copy_to(&copy, None, cancel)?;
            // What was checked out is the project's own text, whatever paths it names.
            let is_built =
                |layer: usize| tree.content.layers().get(layer).is_none_or(|layer| !layer.beside.is_empty());
            let is_source =
                |path: &Path, layer| tree.mount.workdir && (!is_built(layer) || path.starts_with(".git"));
            for (path, entry) in
                tree.content.entries()?.iter().filter(|(path, entry)| !is_source(path, entry.layer))
            {
                cancel.check()?;
                let file = copy.join(path);
                moving::rewrite(&file, &fs_err::symlink_metadata(&file)?, &relocation)
                    .explain(entry.source.display())?;
            }
        }
        if let Some(venv) = copies.get(&VENV.0.to_owned()) {
            files::replace(&parts.join(VENV.0).join("bin/activate"), activate(trees, venv, &relocation)?)?;
        }
        Ok(copies.iter().try_for_each(|(name, place)| fs_err::rename(parts.join(name), place))?)
    };
    let copied: Result<()> = copy();
    files::remove_all(&parts)?;
    copied.map(|()| copies.into_values().collect())
}

/// It gives the variables and the programs that a sandbox would.
fn activate(trees: &Trees, venv: &Path, relocation: &Relocation) -> Result<String> {
    let quoted = |text: &str| shlex::try_quote(text).map(|quoted| quoted.into_owned());
    let mut script = include_str!("scripts/activate.sh")
        .replace(&format!("\"{}\"", VENV.1), &quoted(&venv.to_string_lossy())?);
    for (name, tree) in trees {
        if let Some(bin) = tree.mount.bin.as_ref().filter(|_| name != VENV.0) {
            script += &format!("PATH=$VIRTUAL_ENV/bin:{}:${{PATH#*:}}\n", quoted(&relocation.text(bin))?);
        }
        for (name, value) in tree.mount.env.iter().filter(|(name, _)| *name != "VIRTUAL_ENV") {
            script += &format!("export {}\n", quoted(&format!("{name}={}", relocation.text(value)))?);
        }
    }
    Ok(script)
}
