//! A YAML tree whose nodes keep their position in the file and their exact text, so that `3.10` stays `3.10`.

mod dataset_format;
mod fields;
mod merge;
mod parse;

use serde_json::Value;

pub(crate) use self::dataset_format::YamlFormat;
pub(crate) use self::fields::{Field, Fields};
pub(crate) use self::merge::merge;
pub(crate) use self::parse::{load, parse};
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::span::Span;

/// A scalar, a list or a map, with its position in the file.
#[derive(Clone, Debug)]
pub(crate) struct YamlNode {
    pub kind: YamlKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum YamlKind {
    Scalar(String, Style),
    List(Vec<YamlNode>),
    Map(Vec<Pair>),
}

/// How a scalar was written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Style {
    /// The scalar has no quotes, so it may be null, a boolean or an integer.
    Plain,
    /// The scalar is in quotes or is a block, so it is always text.
    Quoted,
    /// The scalar is the content of a file that the tag `!file` or `!folder` read. Template expressions (`${{ ... }}`)
    /// in this content are never evaluated.
    Included,
}

/// One key of a map, with its value.
#[derive(Clone, Debug)]
pub(crate) struct Pair {
    pub key: String,
    pub key_span: Span,
    pub value: YamlNode,
}

impl Pair {
    /// Returns the key without the `+` that marks an append.
    pub fn name(&self) -> &str {
        self.key.strip_suffix('+').unwrap_or(&self.key)
    }

    /// Whether the key is written `key+`, which appends to a list instead of replacing it.
    pub fn appends(&self) -> bool {
        self.key.ends_with('+')
    }

    /// Returns an error that points at the key.
    pub fn key_error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at(&self.key_span, message)
    }
}

pub(crate) fn find_pair<'a>(pairs: &'a [Pair], key: &str) -> Option<&'a Pair> {
    pairs.iter().find(|pair| pair.key == key)
}

impl YamlNode {
    /// Returns the value of `key`, if this is a map and that value is not null.
    pub fn get(&self, key: &str) -> Option<&YamlNode> {
        let pair = find_pair(self.pairs().ok()?, key)?;
        Some(&pair.value).filter(|value| !value.is_null())
    }

    /// Returns the entries of the map under `key`. Returns no entries if there is no such map.
    pub fn pairs_under(&self, key: &str) -> &[Pair] {
        self.get(key).and_then(|value| value.pairs().ok()).unwrap_or_default()
    }

    /// Returns the texts of a list. A single scalar counts as a list of one.
    pub fn texts(&self) -> CheckResult<Vec<String>> {
        self.items()?.iter().map(|item| Ok(item.text()?.to_owned())).collect()
    }

    /// Makes a map node.
    pub fn map(pairs: Vec<Pair>, span: &Span) -> Self {
        Self { kind: YamlKind::Map(pairs), span: span.clone() }
    }

    /// Returns the items of a list with their indices, or the values of a map with their keys.
    pub fn children_mut(&mut self) -> Vec<(String, &mut YamlNode)> {
        match &mut self.kind {
            YamlKind::Scalar(..) => Vec::new(),
            YamlKind::List(items) => {
                items.iter_mut().enumerate().map(|(index, item)| (index.to_string(), item)).collect()
            }
            YamlKind::Map(pairs) => {
                pairs.iter_mut().map(|pair| (pair.key.clone(), &mut pair.value)).collect()
            }
        }
    }

    /// Returns the scalars, empty lists and empty maps in this tree.
    pub fn leaves(&self) -> Vec<&YamlNode> {
        match &self.kind {
            YamlKind::List(items) if !items.is_empty() => items.iter().flat_map(Self::leaves).collect(),
            YamlKind::Map(pairs) if !pairs.is_empty() => {
                pairs.iter().flat_map(|pair| pair.value.leaves()).collect()
            }
            _ => vec![self],
        }
    }

    /// Returns an error that points at this node.
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at(&self.span, message)
    }

    /// Returns the error "expected DESCRIPTION, found X", where X describes this node.
    pub fn expected(&self, description: &str) -> Diagnostic {
        let found = match &self.kind {
            _ if self.is_null() => "nothing".into(),
            YamlKind::Scalar(text, _) => format!("`{:.80}`", text.lines().next().unwrap_or_default()),
            YamlKind::List(_) => "a list".into(),
            YamlKind::Map(_) => "a map".into(),
        };
        self.error(format!("expected {description}, found {found}"))
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.kind, YamlKind::Scalar(text, Style::Plain) if matches!(text.as_str(), "" | "~" | "null"))
    }

    pub fn text(&self) -> CheckResult<&str> {
        match &self.kind {
            YamlKind::Scalar(text, _) if !self.is_null() => Ok(text),
            _ => Err(self.expected("text")),
        }
    }

    /// Reads `true` or `false` in any letter case, since other YAML writers spell them `True` or `TRUE`.
    pub fn boolean(&self) -> CheckResult<bool> {
        match &self.kind {
            YamlKind::Scalar(text, Style::Plain) if text.eq_ignore_ascii_case("true") => Ok(true),
            YamlKind::Scalar(text, Style::Plain) if text.eq_ignore_ascii_case("false") => Ok(false),
            _ => Err(self.expected("true or false")),
        }
    }

    pub fn positive_integer(&self) -> CheckResult<u32> {
        let number = self.to_json().as_u64().and_then(|number| u32::try_from(number).ok());
        number.filter(|&number| number > 0).ok_or_else(|| self.expected("a whole number above 0"))
    }

    /// Returns the items of a list. Any other node, even a map, counts as a list of one.
    fn items_or_self(&self) -> &[YamlNode] {
        if let YamlKind::List(items) = &self.kind { items } else { std::slice::from_ref(self) }
    }

    /// Returns the items of a list. A single scalar counts as a list of one, and null as an empty list.
    pub fn items(&self) -> CheckResult<&[YamlNode]> {
        match &self.kind {
            _ if self.is_null() => Ok(&[]),
            YamlKind::List(items) => Ok(items),
            YamlKind::Scalar(..) => Ok(std::slice::from_ref(self)),
            YamlKind::Map(_) => Err(self.expected("a list")),
        }
    }

    /// Returns the entries of a map. Null counts as an empty map.
    pub fn pairs(&self) -> CheckResult<&[Pair]> {
        match &self.kind {
            _ if self.is_null() => Ok(&[]),
            YamlKind::Map(pairs) => Ok(pairs),
            _ => Err(self.expected("a map")),
        }
    }

    /// Converts the tree to JSON. Null and booleans keep their type. So does an integer in its canonical form, such
    /// as `12`. Every other scalar becomes text, so that `3.10` and `007` lose no digit.
    pub fn to_json(&self) -> Value {
        match &self.kind {
            _ if self.is_null() => Value::Null,
            YamlKind::Scalar(text, Style::Plain) => match (text.parse::<bool>(), text.parse::<i64>()) {
                (Ok(boolean), _) => boolean.into(),
                (_, Ok(number)) if number.to_string() == *text => number.into(),
                _ => text.as_str().into(),
            },
            YamlKind::Scalar(text, _) => text.as_str().into(),
            YamlKind::List(items) => items.iter().map(YamlNode::to_json).collect(),
            YamlKind::Map(pairs) => {
                pairs.iter().map(|pair| (pair.key.clone(), pair.value.to_json())).collect()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::source_file::SourceFile;

    fn read(text: &str) -> CheckResult<YamlNode> {
        parse(SourceFile::on_disk("t.yaml"), text.into())
    }

    #[test]
    fn numbers_that_would_change_stay_text() {
        let node = read("[3.10, 1234e56, 007, 12, true, no, ~, '12']").unwrap();
        assert_eq!(node.to_json(), json!(["3.10", "1234e56", "007", 12, true, "no", null, "12"]));
    }

    #[test]
    fn aliases_and_merge_keys_resolve() {
        let node = read("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}").unwrap();
        assert_eq!(node.to_json()["b"], json!({"x": 1, "y": 3}));
    }

    #[test]
    fn a_repeated_key_is_reported_with_its_line_and_column() {
        let message = read("é: 1\r\nb: {é: 1, é: 2}\r\n").unwrap_err().to_string();
        assert!(message.contains("`é` is given twice") && message.contains("t.yaml:2:11"), "{message}");
    }

    #[test]
    fn runaway_aliases_and_nesting_are_refused() {
        let mut text = String::from("a0: &a0 [x, x, x, x, x, x, x, x]\n");
        for n in 1..12 {
            text += &format!("a{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 8].join(", "));
        }
        assert!(read(&text).unwrap_err().to_string().contains("aliases"));
        assert!(read(&"- ".repeat(10_000)).unwrap_err().to_string().contains("nested"));
    }

    #[test]
    fn merge_joins_maps_replaces_lists_appends_with_plus_and_removes_nulls() {
        let mut base = read("{m: {a: 1, b: 2}, l: [1], p: [1], gone: 1}").unwrap();
        merge(&mut base, &read("{m: {b: 3}, l: [2], p+: [2], gone: null, new+: [1]}").unwrap()).unwrap();
        assert_eq!(base.to_json(), json!({"m": {"a": 1, "b": 3}, "l": [2], "p": [1, 2], "new": [1]}));
    }
}
