//! A YAML value with `${{ }}` in it. Rendered text is never rendered again.

use serde_json::Value;

use super::expr::{Expr, MAX_LENGTH, Names};
use super::scope::{MAX_BYTES, Scope};
use crate::diagnostic::{Checked, Diagnostic, Mistakes};
use crate::yaml::{Kind, Node, Style};

pub(crate) const FLOAT_HELP: &str =
    "a float has lost its trailing zeros (1.1 may have been 1.10): store the column as text";

pub(crate) enum Template {
    Fixed(Value),
    /// A scalar that is exactly one expression keeps its type.
    Expr(Expr),
    Text(Vec<Template>),
    List(Vec<Template>),
    Map(Vec<(String, Template)>),
}

impl Template {
    pub fn compile(node: &Node, names: &Names, mistakes: &Mistakes) -> Self {
        match &node.kind {
            Kind::Scalar(text, Style::Plain | Style::Quoted) if text.contains("${{") => {
                scalar(text, node, names, mistakes)
            }
            Kind::Scalar(..) => Self::Fixed(node.value()),
            Kind::List(items) => {
                Self::List(items.iter().map(|item| Self::compile(item, names, mistakes)).collect())
            }
            Kind::Map(pairs) => Self::Map(
                pairs
                    .iter()
                    .map(|pair| (pair.key.clone(), Self::compile(&pair.value, names, mistakes)))
                    .collect(),
            ),
        }
    }

    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Fixed(_) => Vec::new(),
            Self::Expr(expr) => vec![expr],
            Self::Text(parts) | Self::List(parts) => parts.iter().flat_map(Self::expressions).collect(),
            Self::Map(pairs) => pairs.iter().flat_map(|(_, value)| value.expressions()).collect(),
        }
    }

    /// The first expression that may give dataset text, and is not marked `trusted`.
    pub fn untrusted(&self) -> Option<&Expr> {
        self.expressions().into_iter().find(|expr| expr.reads_row && !expr.trusted)
    }

    pub fn render(&self, scope: &Scope) -> Checked<Value> {
        self.render_within(scope, &mut { MAX_BYTES })
    }

    fn render_within(&self, scope: &Scope, room: &mut usize) -> Checked<Value> {
        match self {
            Self::Fixed(value) => Ok(value.clone()),
            Self::Expr(expr) => {
                let value = expr.eval(scope)?;
                *room = room.checked_sub(weight(&value)).ok_or_else(|| expr.too_large())?;
                Ok(value)
            }
            Self::Text(parts) => {
                Ok(parts.iter().map(|part| part.text(scope, room)).collect::<Checked<String>>()?.into())
            }
            Self::List(items) => items.iter().map(|item| item.render_within(scope, room)).collect(),
            Self::Map(pairs) => pairs
                .iter()
                .map(|(key, value)| Ok((key.clone(), value.render_within(scope, room)?)))
                .collect(),
        }
    }

    fn text(&self, scope: &Scope, room: &mut usize) -> Checked<String> {
        match (self.render_within(scope, room)?, self) {
            (Value::String(text), _) => Ok(text),
            (Value::Number(number), _) if !number.is_f64() => Ok(number.to_string()),
            (value, Self::Expr(expr)) => {
                let diagnostic =
                    Diagnostic::at(&expr.span, format!("{:.80} cannot be part of text", value.to_string()));
                Err(if value.is_f64() { diagnostic.help(FLOAT_HELP) } else { diagnostic })
            }
            (value, _) => Ok(value.to_string()),
        }
    }
}

/// The scalars in a value, as text.
pub(crate) fn texts_in(value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(texts_in).collect(),
        Value::Object(pairs) => pairs.values().flat_map(texts_in).collect(),
        Value::String(text) => vec![text.clone()],
        other => vec![other.to_string()],
    }
}

/// About how many bytes a value takes.
pub(crate) fn weight(value: &Value) -> usize {
    16 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(weight).sum(),
        Value::Object(pairs) => pairs.iter().map(|(key, value)| key.len() + weight(value)).sum(),
        _ => 0,
    }
}

fn scalar(mut text: &str, node: &Node, names: &Names, mistakes: &Mistakes) -> Template {
    let (mut parts, mut left) = (Vec::new(), node.span.clone());
    while let Some((before, rest)) = text.split_once("${{") {
        // `}}` may also stand inside the expression, in a string or a nested map.
        let ends = (0..rest.len().min(MAX_LENGTH)).filter(|&at| rest.as_bytes()[at..].starts_with(b"}}"));
        let Some(end) = ends.take(8).find(|&at| Expr::is_whole(&rest[..at])).or_else(|| rest.find("}}"))
        else {
            mistakes.add(Diagnostic::at(&left.narrow("${{"), "`${{` is never closed"));
            break;
        };
        if !before.is_empty() {
            parts.push(Template::Fixed(before.into()));
        }
        parts.extend(mistakes.ok(Expr::compile(&rest[..end], &left, names)).map(Template::Expr));
        left.range.start = Some(left.narrow(&rest[..end + 2]))
            .filter(|found| found.range != left.range)
            .map_or(left.range.start, |found| found.range.end);
        text = &rest[end + 2..];
    }
    if !text.is_empty() {
        parts.push(Template::Fixed(text.into()));
    }
    if parts.len() == 1 { parts.remove(0) } else { Template::Text(parts) }
}
