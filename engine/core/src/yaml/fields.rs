//! Reads a YAML map that has a fixed set of keys, such as a step or the `dataset` block in a pipeline file.

use super::{Pair, YamlNode};
use crate::diagnostic::{CheckResult, Mistakes, suggest};

/// A key that a map may have.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub name: &'static str,
    /// The JSON Schema of the key's value, as JSON text.
    pub schema: &'static str,
    pub description: &'static str,
}

/// Typed access to the values of a map. For a value of the wrong type, an error is added to `mistakes`. The value then
/// counts as absent, so that the caller can go on and find the other mistakes too.
pub(crate) struct Fields<'a> {
    node: &'a YamlNode,
    pairs: &'a [Pair],
    mistakes: &'a Mistakes,
}

impl<'a> Fields<'a> {
    /// Wraps the map `node`. Adds an error to `mistakes` if `node` is not a map, and an error for each key that is not
    /// in `allowed`.
    pub fn new(node: &'a YamlNode, allowed: &[Field], mistakes: &'a Mistakes) -> Self {
        let pairs = mistakes.ok_or_add(node.pairs()).unwrap_or_default();
        for pair in pairs.iter().filter(|pair| allowed.iter().all(|field| field.name != pair.name())) {
            let names = allowed.iter().map(|field| field.name);
            mistakes
                .add(pair.key_error(format!("unknown key `{}`", pair.key)).suggest_from(&pair.key, names));
        }
        Self { node, pairs, mistakes }
    }

    /// Returns the value of `key`, unless the value is absent or null.
    pub fn get(&self, key: &str) -> Option<&'a YamlNode> {
        let pair = self.pairs.iter().find(|pair| pair.name() == key);
        pair.map(|pair| &pair.value).filter(|value| !value.is_null())
    }

    /// Like [`Self::get`], but adds a mistake if the key is missing. No mistake is added if the map has a
    /// misspelling of the key, since [`Self::new`] has reported the misspelling.
    pub fn require(&self, key: &str) -> Option<&'a YamlNode> {
        let other_keys: Vec<_> =
            self.pairs.iter().map(|pair| pair.key.clone()).filter(|other| other != key).collect();
        if self.get(key).is_none() && self.node.pairs().is_ok() && suggest(key, &other_keys).is_none() {
            self.mistakes.add(self.node.error(format!("`{key}` is missing")));
        }
        self.get(key)
    }

    /// Converts the value of `key`. Returns `None` if the value is absent. If `convert` fails, this adds the error to
    /// `mistakes` and returns `None`.
    pub fn read<T>(&self, key: &str, convert: impl FnOnce(&'a YamlNode) -> CheckResult<T>) -> Option<T> {
        self.mistakes.ok_or_add(convert(self.get(key)?))
    }

    pub fn text(&self, key: &str) -> Option<String> {
        self.read(key, YamlNode::text).map(str::to_owned)
    }

    /// Returns the entries of the map under `key`.
    pub fn pairs(&self, key: &str) -> &'a [Pair] {
        self.read(key, YamlNode::pairs).unwrap_or_default()
    }

    /// Returns the items of the list under `key`.
    pub fn items(&self, key: &str) -> &'a [YamlNode] {
        self.read(key, YamlNode::items).unwrap_or_default()
    }
}
