//! The step `select-conda` without the parameter `python`: a conda prefix with any packages, such as `rust` or `nodejs`.

use std::collections::BTreeMap;

use prebake_api::{Content, Context, Mount, Result, Tree, fail};
use sha2::{Digest, Sha256};

use super::lock;
use crate::{PYTHON_TREE, VENV_TREE, conda};

pub(super) const DEFAULT_TREE: &str = "conda";

pub(super) fn check(packages: &[String], tree: Option<&str>) -> Result<()> {
    if packages.is_empty() {
        fail!("it needs `python`, or some `packages`");
    }
    let tree = tree.unwrap_or(DEFAULT_TREE);
    let is_word = !tree.is_empty() && tree.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if !is_word || [PYTHON_TREE, VENV_TREE].contains(&tree) {
        fail!(
            "{tree:?} cannot name the tree: it must be a word other than `{PYTHON_TREE}` and `{VENV_TREE}`"
        );
    }
    Ok(())
}

/// Adds a tree with `packages` to the step's trees, and returns its lock.
pub(super) fn provide(
    packages: &[String],
    mut given_lock: Option<String>,
    tree: Option<&str>,
    context: &mut dyn Context,
) -> Result<Option<String>> {
    check(packages, tree)?;
    if given_lock.take_if(|text| !lock::matches_cpu(text)).is_some() {
        context.log().note("the lock is for another processor, so it is left out");
    }
    let mut packages = last_entry_of_each(packages);
    // A lock is often written from a prefix that an earlier run built without one. That prefix is then used again.
    let unlocked = conda::find_prefix(&prefix_name(&packages), context.host());
    if let Some(text) = &given_lock
        && unlocked.and_then(|prefix| lock::of_prefix(&prefix)) != given_lock
    {
        packages.extend(lock::pins(text).map(str::to_owned));
    }
    let prefix = conda::ensure_prefix(&prefix_name(&packages), &packages, context, |_| Ok(()))?;
    let prefix = fs_err::canonicalize(prefix)?;
    let new_lock = lock::of_prefix(&prefix);
    let name = tree.unwrap_or(DEFAULT_TREE);
    let path = format!("/opt/prebake/{name}");
    let mount = Mount { bin: Some(format!("{path}/bin")), path, ..Mount::default() };
    context.trees_mut().insert(name.into(), Tree { mount, content: Content::Host(prefix) });
    Ok(new_lock)
}

/// Keeps the last entry for each package, so that a row's `rust=1.81` takes the place of a default `rust=1.95`.
fn last_entry_of_each(packages: &[String]) -> Vec<String> {
    let name_of = |entry: &str| entry.split(['=', '<', '>', '!', '~', ' ', '[']).next().map(str::to_owned);
    let by_name: BTreeMap<_, _> = packages.iter().map(|entry| (name_of(entry), entry.clone())).collect();
    by_name.into_values().collect()
}

fn prefix_name(packages: &[String]) -> String {
    format!("tools-{}", hex::encode(&Sha256::digest(packages.join("\n"))[..6]))
}
