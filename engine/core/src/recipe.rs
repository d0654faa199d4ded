//! The description of a node that the planner makes and the store saves.

use std::collections::HashMap;

use prebake_api::Outputs;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::key::Key;

pub(crate) type Params = Map<String, Value>;

/// A place among a step's parameters, and the node and output that give its value.
pub(crate) type Reference = (Vec<String>, Key, String);

/// All that is needed to run a step, apart from its input trees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub key: Key,
    pub kind: String,
    pub params: Params,
    pub references: Vec<Reference>,
}

impl Recipe {
    /// The recipe with the values of those references that are among these `outputs`.
    pub fn resolved(&self, outputs: &HashMap<Key, Outputs>) -> Self {
        let mut resolved = self.clone();
        resolved.references.retain(|(place, node, output)| {
            let Some(outputs) = outputs.get(node) else { return true };
            if let Some((value, (param, within))) =
                outputs.get(output).filter(|value| !value.is_null()).zip(place.split_first())
            {
                let param = resolved.params.entry(param).or_insert(Value::Null);
                let slot = within.iter().try_fold(param, |value, key| match value {
                    Value::Array(items) => items.get_mut(key.parse::<usize>().ok()?),
                    other => other.get_mut(key),
                });
                slot.into_iter().for_each(|slot| slot.clone_from(value));
            }
            false
        });
        resolved
    }
}

/// What a key was made of.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Ingredients {
    pub setting: Value,
    pub params: Params,
}
