//! YAML as a tree whose nodes remember their place and their text, so that `3.10` stays `3.10`.

mod fields;
mod merge;
mod parse;
mod rows;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde_json::Value;

pub(crate) use self::fields::{Field, Fields};
pub(crate) use self::merge::merge;
pub(crate) use self::parse::{load, parse};
pub(crate) use self::rows::YamlRows;
use crate::diagnostic::{Checked, Diagnostic};
use crate::source_file::SourceFile;

pub(crate) struct Document {
    pub origin: SourceFile,
    pub text: String,
}

#[derive(Clone)]
pub(crate) struct Span {
    pub document: Arc<Document>,
    /// In bytes.
    pub range: Range<usize>,
}

impl Span {
    pub fn line(&self) -> usize {
        self.document.text[..self.range.start].matches('\n').count() + 1
    }

    /// Such as `a.yaml:3`.
    pub fn place(&self) -> String {
        format!("{}:{}", self.document.origin, self.line())
    }

    /// Whether the span is in a file that is built into the binary, and so not one that the user wrote.
    pub fn is_shipped(&self) -> bool {
        self.document.origin.is_shipped()
    }

    /// The place of `text` inside this span, if it stands there as it is.
    pub fn narrow(&self, text: &str) -> Span {
        let found = self.document.text[self.range.clone()].find(text).map(|at| self.range.start + at);
        let range = found.map_or_else(|| self.range.clone(), |start| start..start + text.len());
        Span { document: self.document.clone(), range }
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{:?}", self.document.origin, self.range)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Scalar(String, Style),
    List(Vec<Node>),
    Map(Vec<Pair>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Style {
    Plain,
    Quoted,
    /// A file's content, which is never a template.
    Included,
}

#[derive(Clone, Debug)]
pub(crate) struct Pair {
    pub key: String,
    pub key_span: Span,
    pub value: Node,
}

impl Pair {
    /// Returns an error that points at the key.
    pub fn key_error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at(&self.key_span, message)
    }
}

impl Node {
    /// Returns the value of `key`, if this is a map and that value is not null.
    pub fn get(&self, key: &str) -> Option<&Node> {
        let pair = self.pairs().ok()?.iter().find(|pair| pair.key == key)?;
        Some(&pair.value).filter(|value| !value.is_null())
    }

    /// Returns the texts of a list. A single scalar counts as a list of one.
    pub fn texts(&self) -> Checked<Vec<String>> {
        self.items()?.iter().map(|item| Ok(item.text()?.to_owned())).collect()
    }

    pub fn map(pairs: Vec<Pair>, span: &Span) -> Self {
        Self { kind: Kind::Map(pairs), span: span.clone() }
    }

    /// Each with its key or index.
    pub fn children_mut(&mut self) -> Vec<(String, &mut Node)> {
        match &mut self.kind {
            Kind::Scalar(..) => Vec::new(),
            Kind::List(items) => {
                items.iter_mut().enumerate().map(|(at, item)| (at.to_string(), item)).collect()
            }
            Kind::Map(pairs) => pairs.iter_mut().map(|pair| (pair.key.clone(), &mut pair.value)).collect(),
        }
    }

    /// The nodes in it that hold no others.
    pub fn leaves(&self) -> Vec<&Node> {
        match &self.kind {
            Kind::List(items) if !items.is_empty() => items.iter().flat_map(Self::leaves).collect(),
            Kind::Map(pairs) if !pairs.is_empty() => {
                pairs.iter().flat_map(|pair| pair.value.leaves()).collect()
            }
            _ => vec![self],
        }
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at(&self.span, message)
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let found = match &self.kind {
            _ if self.is_null() => "nothing".into(),
            Kind::Scalar(text, _) => format!("`{:.80}`", text.lines().next().unwrap_or_default()),
            Kind::List(_) => "a list".into(),
            Kind::Map(_) => "a map".into(),
        };
        self.error(format!("expected {what}, found {found}"))
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.kind, Kind::Scalar(text, Style::Plain) if matches!(text.as_str(), "" | "~" | "null"))
    }

    pub fn text(&self) -> Checked<&str> {
        match &self.kind {
            Kind::Scalar(text, _) if !self.is_null() => Ok(text),
            _ => Err(self.expected("text")),
        }
    }

    /// In any case, as other YAML writers spell them.
    pub fn flag(&self) -> Checked<bool> {
        let word = if let Kind::Scalar(text, Style::Plain) = &self.kind {
            text.to_lowercase()
        } else {
            String::new()
        };
        word.parse().ok().ok_or_else(|| self.expected("true or false"))
    }

    pub fn count(&self) -> Checked<u32> {
        let count = self.value().as_u64().and_then(|count| u32::try_from(count).ok());
        count.filter(|&count| count > 0).ok_or_else(|| self.expected("a whole number above 0"))
    }

    /// A list's items. A single scalar counts as a list of one.
    pub fn items(&self) -> Checked<&[Node]> {
        match &self.kind {
            _ if self.is_null() => Ok(&[]),
            Kind::List(items) => Ok(items),
            Kind::Scalar(..) => Ok(std::slice::from_ref(self)),
            Kind::Map(_) => Err(self.expected("a list")),
        }
    }

    pub fn pairs(&self) -> Checked<&[Pair]> {
        match &self.kind {
            _ if self.is_null() => Ok(&[]),
            Kind::Map(pairs) => Ok(pairs),
            _ => Err(self.expected("a map")),
        }
    }

    /// Only null, booleans and integers that print as they were written get a type. The rest is text.
    pub fn value(&self) -> Value {
        match &self.kind {
            _ if self.is_null() => Value::Null,
            Kind::Scalar(text, Style::Plain) => match (text.parse::<bool>(), text.parse::<i64>()) {
                (Ok(flag), _) => flag.into(),
                (_, Ok(number)) if number.to_string() == *text => number.into(),
                _ => text.as_str().into(),
            },
            Kind::Scalar(text, _) => text.as_str().into(),
            Kind::List(items) => items.iter().map(Node::value).collect(),
            Kind::Map(pairs) => pairs.iter().map(|pair| (pair.key.clone(), pair.value.value())).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(text: &str) -> Checked<Node> {
        parse(SourceFile::file("t.yaml"), text.into())
    }

    #[test]
    fn numbers_that_would_change_stay_text() {
        let node = read("[3.10, 1234e56, 007, 12, true, no, ~, '12']").unwrap();
        assert_eq!(node.value(), json!(["3.10", "1234e56", "007", 12, true, "no", null, "12"]));
    }

    #[test]
    fn aliases_and_merge_keys_resolve() {
        let node = read("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}").unwrap();
        assert_eq!(node.value()["b"], json!({"x": 1, "y": 3}));
    }

    #[test]
    fn a_repeated_key_is_shown_in_its_place() {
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
    fn maps_merge_lists_replace_plus_appends_and_null_removes() {
        let mut base = read("{m: {a: 1, b: 2}, l: [1], p: [1], gone: 1}").unwrap();
        merge(&mut base, &read("{m: {b: 3}, l: [2], p+: [2], gone: null, new+: [1]}").unwrap()).unwrap();
        assert_eq!(base.value(), json!({"m": {"a": 1, "b": 3}, "l": [2], "p": [1, 2], "new": [1]}));
    }
}
