//! Node keys. A key names a recipe, not the bytes that it gives.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::Value;

const FORMAT: &str = "prebake key 1";

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Key(u128);

impl Key {
    pub(crate) fn of(ingredients: &Value) -> Self {
        // The hash is several times faster on one long input than on many short ones.
        let mut encoded = Vec::new();
        feed(&mut encoded, ingredients);
        let mut hasher = blake3::Hasher::new_derive_key(FORMAT);
        hasher.update(&encoded);
        let mut bytes = [0; 16];
        hasher.finalize_xof().fill(&mut bytes);
        Self(u128::from_be_bytes(bytes))
    }

    /// One that no other call gives, on any machine.
    pub(crate) fn unique() -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos().to_string();
        Self::of(&serde_json::json!([now, RandomState::new().hash_one(std::process::id())]))
    }

    pub(crate) fn from_hash(hash: blake3::Hash) -> Self {
        Self(hash.as_bytes()[..16].iter().fold(0, |key, byte| key << 8 | u128::from(*byte)))
    }

    /// Only as it is displayed.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let is_plain =
            text.len() == 32 && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
        u128::from_str_radix(text, 16).ok().filter(|_| is_plain).map(Self)
    }
}

/// Types and lengths are encoded and maps sorted, so no serializer's habits reach the key.
fn feed(out: &mut Vec<u8>, value: &Value) {
    fn head(out: &mut Vec<u8>, kind: u8, length: usize) {
        out.push(kind);
        out.extend((length as u64).to_le_bytes());
    }
    fn text(out: &mut Vec<u8>, kind: u8, text: &str) {
        head(out, kind, text.len());
        out.extend(text.as_bytes());
    }
    match value {
        Value::String(string) => text(out, b's', string),
        Value::Array(items) => {
            head(out, b'l', items.len());
            items.iter().for_each(|item| feed(out, item));
        }
        Value::Object(map) => {
            head(out, b'm', map.len());
            let mut pairs: Vec<_> = map.iter().collect();
            pairs.sort_by_key(|(name, _)| *name);
            for (name, item) in pairs {
                text(out, b's', name);
                feed(out, item);
            }
        }
        scalar => text(out, b'v', &scalar.to_string()),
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
