//! Computes the environment that a step starts from, by merging the environments of its inputs. The inputs are earlier
//! nodes (build steps) of the DAG.
//!
//! An environment is a set of named folders, called *trees*. A tree is stored as a stack of *layers*, each holding the
//! files that a step added or changed. If two inputs have different versions of a tree, one version must include all
//! changes of the other version. A deletion or a change of mount options adds no layer, so comparing layers is not
//! enough. The merge also checks which node descends from which in the DAG.

use std::collections::{BTreeSet, HashSet};

use prebake_api::{Content, Result, Tree, fail};

use crate::key::Key;
use crate::store::{Record, Store, StoredEnvironment};

/// Merges the environments in the saved results `inputs`. The merged environment has the newest version of each tree.
/// It also has one copy of each deferred step, which is a step that runs only when a sandbox starts. `inputs_of`
/// returns a node's direct inputs.
pub(super) fn join_environments(
    inputs: &[&Record],
    inputs_of: &dyn Fn(Key) -> Vec<Key>,
    store: &Store,
) -> Result<StoredEnvironment> {
    let mut joined = StoredEnvironment::default();
    let names: BTreeSet<_> = inputs.iter().flat_map(|input| input.environment.trees.keys()).collect();
    for name in names {
        let versions: Vec<_> = inputs
            .iter()
            .filter_map(|input| Some(Version { node: input.key, tree: input.environment.trees.get(name)? }))
            .collect();
        let history = TreeHistory { name, inputs_of, store };
        let includes_all =
            |version: &&Version<'_>| versions.iter().all(|other| history.includes(version, other));
        let Some(newest) = versions.iter().find(includes_all) else {
            fail!("the steps that it needs hand on different versions of the tree `{name}`");
        };
        joined.trees.insert(name.clone(), newest.tree.clone());
    }
    for deferred_step in inputs.iter().flat_map(|input| &input.environment.deferred) {
        if !joined.deferred.iter().any(|added| added.key == deferred_step.key) {
            joined.deferred.push(deferred_step.clone());
        }
    }
    Ok(joined)
}

/// A tree as it is in the result of one node.
struct Version<'a> {
    node: Key,
    tree: &'a Tree,
}

/// Works out how versions of the tree `name` descend from each other.
struct TreeHistory<'a> {
    name: &'a str,
    inputs_of: &'a dyn Fn(Key) -> Vec<Key>,
    store: &'a Store,
}

impl TreeHistory<'_> {
    /// Whether `version` has every change that `other` has.
    fn includes(&self, version: &Version<'_>, other: &Version<'_>) -> bool {
        if version.tree == other.tree {
            return true;
        }
        let ancestors = self.ancestors(version.node);
        if ancestors.contains(&other.node) {
            return true;
        }
        if self.ancestors(other.node).contains(&version.node) {
            return false;
        }
        // Neither node descends from the other. But `other.node` may have passed on, unchanged, a tree that it got from
        // a common ancestor.
        let has_other_version = |node: &Key| {
            self.store
                .load_record(*node)
                .is_ok_and(|record| record.environment.trees.get(self.name) == Some(other.tree))
        };
        only_adds_layers(version.tree, other.tree) || ancestors.iter().any(has_other_version)
    }

    /// Returns the nodes that `node` builds on, directly or through others.
    fn ancestors(&self, node: Key) -> HashSet<Key> {
        let mut ancestors = HashSet::new();
        let mut pending = vec![node];
        while let Some(key) = pending.pop() {
            pending.extend((self.inputs_of)(key).into_iter().filter(|input| ancestors.insert(*input)));
        }
        ancestors
    }
}

/// Whether `tree` is `base` plus more layers. This can be true even if the two trees come from unrelated nodes, because
/// layers are named by their content.
fn only_adds_layers(tree: &Tree, base: &Tree) -> bool {
    match (&tree.content, &base.content) {
        (
            Content::Layers { layers, hidden },
            Content::Layers { layers: base_layers, hidden: base_hidden },
        ) => tree.mount == base.mount && hidden == base_hidden && layers.starts_with(base_layers),
        _ => false,
    }
}
