//! Computes the environment that a step starts from, by merging the environments of its inputs. The inputs are earlier
//! nodes (build steps) of the DAG.
//!
//! An environment is a set of named folders, called *trees*. A tree is stored as a stack of *layers*, each holding the
//! files that a step added or changed. If two inputs have different versions of a tree, one version must include all
//! changes of the other version. A deletion or a change of mount options adds no layer, so comparing layers is not
//! enough. The merge also checks which node descends from which in the DAG.

use std::collections::{BTreeSet, HashSet};

use prebake_api::{Content, Result, Tree, Trees, fail};

use super::state::RunState;
use crate::key::Key;
use crate::plan::Node;
use crate::store::{Record, Store, StoredEnvironment};

/// Returns the environment that the node `planned` starts from. `inputs` are the records of its inputs. Only those in
/// its `needs` pass on their files. The others only supply outputs that the node's parameters refer to.
pub(super) fn join_needs(
    run: &RunState<'_>,
    planned: &Node<'_>,
    inputs: &[Record],
) -> Result<StoredEnvironment> {
    let plan = run.plan;
    let needed: Vec<_> = inputs.iter().filter(|input| planned.expanded.needs.contains(&input.key)).collect();
    let needs_of = |key| plan.node(plan.nodes_by_key[&key]).expanded.needs.to_vec();
    join_environments(&needed, &needs_of, run.engine.store)
}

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
    lay_beneath_working_tree(&mut joined.trees);
    Ok(joined)
}

/// Merges each tree that has the same mount path as the working directory's tree into that tree, below its layers. A
/// step can thus fill a folder of a checkout, such as one of downloaded packages, without depending on the checkout.
pub(super) fn lay_beneath_working_tree(trees: &mut Trees) {
    let Some(working_tree) = trees.values().find(|tree| tree.mount.workdir) else { return };
    let path = working_tree.mount.path.clone();
    let lower_trees: Vec<_> =
        trees.extract_if(.., |_, tree| tree.mount.path == path && !tree.mount.workdir).collect();
    let Some(Tree { mount, content: Content::Layers { layers, hidden } }) =
        trees.values_mut().find(|tree| tree.mount.workdir)
    else {
        return;
    };
    for (_, lower) in lower_trees {
        let mut lower_layers = lower.content.layers().to_vec();
        lower_layers.retain(|lower| layers.iter().all(|layer| layer.dir != lower.dir));
        if lower_layers.is_empty() {
            continue;
        }
        // What the lower tree has removed stays removed, unless the working tree has it.
        let upper = Content::Layers { layers: layers.clone(), hidden: Vec::new() };
        hidden.extend(lower.content.hidden().iter().filter(|path| upper.find(path).is_none()).cloned());
        layers.splice(..0, lower_layers);
        mount.latest_ordered_time = mount.latest_ordered_time.max(lower.mount.latest_ordered_time);
    }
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
