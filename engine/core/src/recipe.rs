//! Types that describe one node of the build DAG. A node is a step with the parameters of a particular dataset row. The
//! planner makes these descriptions, and the store (the on-disk cache) saves them.

use std::collections::HashMap;

use prebake_api::Outputs;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::key::Key;

/// A step's parameters, by name.
pub(crate) type Params = Map<String, Value>;

/// A parameter whose value is the output of another node, and so is unknown until that node has run. A `Reference` is
/// stored, and hashed into cache keys, as a JSON array.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredReference", into = "StoredReference")]
pub(crate) struct Reference {
    /// Where in the parameters the output goes, as a sequence of map keys and list indices.
    pub param_path: Vec<String>,
    /// The other node's cache key.
    pub node: Key,
    /// The name of that node's output.
    pub output: String,
}

/// The fields of a [`Reference`], in order.
type StoredReference = (Vec<String>, Key, String);

impl From<StoredReference> for Reference {
    fn from((param_path, node, output): StoredReference) -> Self {
        Self { param_path, node, output }
    }
}

impl From<Reference> for StoredReference {
    fn from(reference: Reference) -> Self {
        (reference.param_path, reference.node, reference.output)
    }
}

/// Everything that is needed to run a step, apart from the files that it starts from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub key: Key,
    /// The kind of step, such as `shell`.
    pub kind: String,
    pub params: Params,
    /// The parameters that are not filled in yet.
    pub references: Vec<Reference>,
}

impl Recipe {
    /// Returns a copy in which each reference to a node in `outputs_by_node` is filled in. Other references remain.
    /// If the node has no such output, or the output is null, the parameter is left as it is.
    pub fn resolved(&self, outputs_by_node: &HashMap<Key, Outputs>) -> Self {
        let mut resolved = self.clone();
        resolved.references.retain(|reference| !outputs_by_node.contains_key(&reference.node));
        for Reference { param_path, node, output } in &self.references {
            if let Some(value) = outputs_by_node.get(node).and_then(|outputs| outputs.get(output))
                && !value.is_null()
                && let Some(param) = param_at(&mut resolved.params, param_path)
            {
                param.clone_from(value);
            }
        }
        resolved
    }
}

/// Follows `path` through maps and lists. A missing parameter at the top level is created as null.
fn param_at<'a>(params: &'a mut Params, path: &[String]) -> Option<&'a mut Value> {
    let (name, nested_keys) = path.split_first()?;
    let mut value = params.entry(name).or_insert(Value::Null);
    for key in nested_keys {
        value = match value {
            Value::Array(items) => items.get_mut(key.parse::<usize>().ok()?)?,
            other => other.get_mut(key)?,
        };
    }
    Some(value)
}

/// In [`KeyInputs`], a large parameter is replaced by `{"#hash": HASH}`. This is the name of that JSON field.
pub(crate) const HASH_KEY: &str = "#hash";

/// In the context of [`KeyInputs`], this field is true if the step's sandboxes have a root file system of their own.
pub(crate) const HAS_ROOT: &str = "rootfs";

/// The values that were hashed into a cache key. They are saved so that a later plan can say why the key changed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct KeyInputs {
    /// Everything but the parameters: the step's kind and version, its backend, the keys of its inputs, and so on.
    #[serde(rename = "setting")]
    pub context: Value,
    pub params: Params,
}

impl KeyInputs {
    /// Returns one entry of the context, if that entry is text.
    pub fn context_text(&self, name: &str) -> Option<&str> {
        self.context[name].as_str()
    }
}
