//! A map with a fixed set of keys.

use super::{Node, Pair};
use crate::diagnostic::{Checked, Diagnostic};

pub(crate) struct Fields<'a> {
    node: &'a Node,
    pairs: &'a [Pair],
}

impl<'a> Fields<'a> {
    pub fn new(node: &'a Node, known: &[&str]) -> Checked<Self> {
        let pairs = node.pairs()?;
        match pairs.iter().find(|pair| !known.contains(&pair.key.as_str())) {
            Some(Pair { key, key_span, .. }) => {
                Err(Diagnostic::at(key_span, format!("unknown key `{key}`")).choices(key, known))
            }
            None => Ok(Self { node, pairs }),
        }
    }

    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.pairs
            .iter()
            .find(|pair| pair.key == key)
            .map(|pair| &pair.value)
            .filter(|value| !value.is_null())
    }

    pub fn require(&self, key: &str) -> Checked<&'a Node> {
        self.get(key).ok_or_else(|| self.node.error(format!("`{key}` is missing")))
    }

    /// The pairs of the map at `key`; none if it is absent.
    pub fn pairs(&self, key: &str) -> Checked<&'a [Pair]> {
        self.get(key).map_or(Ok(&[]), Node::pairs)
    }

    /// The items of the list at `key`; none if it is absent.
    pub fn items(&self, key: &str) -> Checked<&'a [Node]> {
        self.get(key).map_or(Ok(&[]), Node::items)
    }
}
