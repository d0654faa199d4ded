//! Joins the environments of the nodes that a step needs.
//!
//! Where two of them have different versions of a tree, one version must include all changes of the other. Comparing
//! layers cannot tell, since a deletion or a change to the mount adds no layer. The graph is asked instead.

use std::collections::{BTreeSet, HashSet};

use prebake_api::{Content, Result, Tree, fail};

use crate::key::Key;
use crate::store::{Record, Store, StoredTrees};

/// `needs` gives the nodes that one node builds on.
pub(super) fn join(
    inputs: &[&Record],
    needs: &dyn Fn(Key) -> Vec<Key>,
    store: &Store,
) -> Result<StoredTrees> {
    let mut joined = StoredTrees::default();
    let names: BTreeSet<_> = inputs.iter().flat_map(|input| input.environment.trees.keys()).collect();
    for name in names {
        let versions: Vec<_> = inputs
            .iter()
            .filter_map(|input| Some(Version { node: input.key, tree: input.environment.trees.get(name)? }))
            .collect();
        let history = History { name, needs, store };
        let Some(newest) =
            versions.iter().find(|one| versions.iter().all(|other| history.includes(one, other)))
        else {
            fail!("the steps that it needs hand on different versions of the tree `{name}`");
        };
        joined.trees.insert(name.clone(), newest.tree.clone());
    }
    for recipe in inputs.iter().flat_map(|input| &input.environment.deferred) {
        if !joined.deferred.iter().any(|known| known.key == recipe.key) {
            joined.deferred.push(recipe.clone());
        }
    }
    Ok(joined)
}

/// A tree as one node hands it on.
struct Version<'a> {
    node: Key,
    tree: &'a Tree,
}

/// Looks up the earlier versions of the tree `name`.
struct History<'a> {
    name: &'a str,
    needs: &'a dyn Fn(Key) -> Vec<Key>,
    store: &'a Store,
}

impl History<'_> {
    /// Whether taking `one` loses no change that `other` has.
    fn includes(&self, one: &Version<'_>, other: &Version<'_>) -> bool {
        if one.tree == other.tree {
            return true;
        }
        let ancestors = self.ancestors(one.node);
        if ancestors.contains(&other.node) {
            return true;
        }
        if self.ancestors(other.node).contains(&one.node) {
            return false;
        }
        let has_other_version = |node: &Key| {
            self.store
                .record(*node)
                .is_ok_and(|record| record.environment.trees.get(self.name) == Some(other.tree))
        };
        only_adds_layers(one.tree, other.tree) || ancestors.iter().any(has_other_version)
    }

    /// The nodes whose trees reach `node`, directly or through others.
    fn ancestors(&self, node: Key) -> HashSet<Key> {
        let mut found = HashSet::new();
        let mut open = vec![node];
        while let Some(key) = open.pop() {
            open.extend((self.needs)(key).into_iter().filter(|need| found.insert(*need)));
        }
        found
    }
}

/// Nodes that are not related in the graph can still build on the same stored layers.
fn only_adds_layers(tree: &Tree, base: &Tree) -> bool {
    match (&tree.content, &base.content) {
        (
            Content::Layers { layers, hidden },
            Content::Layers { layers: base_layers, hidden: base_hidden },
        ) => tree.mount == base.mount && hidden == base_hidden && layers.starts_with(base_layers),
        _ => false,
    }
}
