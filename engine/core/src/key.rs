//! Cache keys, and the other 128-bit ids in the store, which is prebake's on-disk cache of step results.
//!
//! A step's cache key is a hash of the step's inputs, not of its result. [`Key`] also holds random ids, and content
//! hashes such as the name of a stored folder.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// BLAKE3's domain separation string. Changing it changes every cache key.
const HASH_CONTEXT: &str = "prebake key 1";

/// A 128-bit hash or id, written as 32 hex digits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Key(u128);

impl Key {
    /// Hashes a JSON value. The order of a map's entries does not matter.
    pub(crate) fn of(value: &Value) -> Self {
        // BLAKE3 is several times faster on one long input than on many short ones.
        let mut encoded = Vec::new();
        encode(&mut encoded, value);
        let mut hasher = blake3::Hasher::new_derive_key(HASH_CONTEXT);
        Self::from_hash(hasher.update(&encoded).finalize())
    }

    /// Returns a random id, which no other call on any machine returns.
    pub(crate) fn unique() -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos().to_string();
        Self::of(&serde_json::json!([now, RandomState::new().hash_one(std::process::id())]))
    }

    /// Keeps the first 128 bits of `hash`.
    pub(crate) fn from_hash(hash: blake3::Hash) -> Self {
        let mut bytes = [0; 16];
        bytes.copy_from_slice(&hash.as_bytes()[..16]);
        Self(u128::from_be_bytes(bytes))
    }

    /// Accepts only the form that [`fmt::Display`] writes: exactly 32 lower-case hex digits.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        if text.len() != 32 || !text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f')) {
            return None;
        }
        u128::from_str_radix(text, 16).ok().map(Self)
    }
}

/// Appends a canonical encoding of `value` to `out`. Each value starts with a type tag and a length, and map entries
/// are sorted by name, so the hash does not depend on how a JSON library formats its output.
fn encode(out: &mut Vec<u8>, value: &Value) {
    fn push_header(out: &mut Vec<u8>, tag: u8, length: usize) {
        out.push(tag);
        out.extend((length as u64).to_le_bytes());
    }
    fn push_text(out: &mut Vec<u8>, tag: u8, text: &str) {
        push_header(out, tag, text.len());
        out.extend(text.as_bytes());
    }
    match value {
        Value::String(string) => push_text(out, b's', string),
        Value::Array(items) => {
            push_header(out, b'l', items.len());
            for item in items {
                encode(out, item);
            }
        }
        Value::Object(map) => {
            push_header(out, b'm', map.len());
            let mut pairs: Vec<_> = map.iter().collect();
            pairs.sort_by_key(|(name, _)| *name);
            for (name, item) in pairs {
                push_text(out, b's', name);
                encode(out, item);
            }
        }
        scalar => push_text(out, b'v', &scalar.to_string()),
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl From<Key> for String {
    fn from(key: Key) -> Self {
        key.to_string()
    }
}

impl TryFrom<String> for Key {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        u128::from_str_radix(&text, 16).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use serde_json::json;

    use super::*;

    #[test]
    fn values_that_print_alike_have_different_keys() {
        let values =
            json!([["ab"], ["a", "b"], [["a"], "b"], [["a", "b"]], {"a": "b"}, "1", 1, "null", null, [], {}]);
        let values = values.as_array().unwrap();
        assert_eq!(values.iter().map(Key::of).collect::<HashSet<_>>().len(), values.len());
    }
}
