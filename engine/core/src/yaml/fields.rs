//! A map with a fixed set of keys.

use super::{Node, Pair};
use crate::diagnostic::{Checked, Diagnostic, Mistakes, suggest};

/// A key's name, the JSON Schema of its value, and what it means.
pub(crate) type Field = (&'static str, &'static str, &'static str);

/// What is wrong with it goes to `mistakes`, and counts as absent.
pub(crate) struct Fields<'a> {
    node: &'a Node,
    pairs: &'a [Pair],
    mistakes: &'a Mistakes,
}

impl<'a> Fields<'a> {
    pub fn new(node: &'a Node, known: &[Field], mistakes: &'a Mistakes) -> Self {
        let (pairs, names) =
            (mistakes.ok(node.pairs()).unwrap_or_default(), || known.iter().map(|(name, ..)| *name));
        for Pair { key, key_span, .. } in
            pairs.iter().filter(|pair| names().all(|name| name != pair.key.trim_end_matches('+')))
        {
            mistakes.add(Diagnostic::at(key_span, format!("unknown key `{key}`")).choices(key, names()));
        }
        Self { node, pairs, mistakes }
    }

    pub fn get(&self, key: &str) -> Option<&'a Node> {
        let pair = self.pairs.iter().find(|pair| pair.key.trim_end_matches('+') == key);
        pair.map(|pair| &pair.value).filter(|value| !value.is_null())
    }

    /// A key that is misspelt has been reported already.
    pub fn require(&self, key: &str) -> Option<&'a Node> {
        let others: Vec<_> =
            self.pairs.iter().map(|pair| pair.key.clone()).filter(|other| other != key).collect();
        if self.get(key).is_none() && self.node.pairs().is_ok() && suggest(key, &others).is_none() {
            self.mistakes.add(self.node.error(format!("`{key}` is missing")));
        }
        self.get(key)
    }

    pub fn read<T>(&self, key: &str, read: impl FnOnce(&'a Node) -> Checked<T>) -> Option<T> {
        self.mistakes.ok(read(self.get(key)?))
    }

    pub fn text(&self, key: &str) -> Option<String> {
        self.read(key, Node::text).map(str::to_owned)
    }

    pub fn pairs(&self, key: &str) -> &'a [Pair] {
        self.read(key, Node::pairs).unwrap_or_default()
    }

    pub fn items(&self, key: &str) -> &'a [Node] {
        self.read(key, Node::items).unwrap_or_default()
    }
}
