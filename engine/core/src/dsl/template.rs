//! A YAML value with `${{ }}` in it. Rendered text is never rendered again.

use minijinja::Value as Jinja;
use serde_json::Value;

use super::expr::{Expr, Names};
use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::{Kind, Node, Style};

pub(crate) enum Template {
    Fixed(Value),
    /// A scalar that is exactly one expression keeps its type.
    Expr(Expr),
    Text(Vec<Template>),
    List(Vec<Template>),
    Map(Vec<(String, Template)>),
}

impl Template {
    pub fn compile(node: &Node, names: &Names) -> Checked<Self> {
        match &node.kind {
            Kind::Scalar(text, Style::Plain | Style::Quoted) if text.contains("${{") => {
                scalar(text, node, names)
            }
            Kind::Scalar(..) => Ok(Self::Fixed(node.value())),
            Kind::List(items) => {
                items.iter().map(|item| Self::compile(item, names)).collect::<Checked<_>>().map(Self::List)
            }
            Kind::Map(pairs) => {
                let pairs =
                    pairs.iter().map(|pair| Ok((pair.key.clone(), Self::compile(&pair.value, names)?)));
                pairs.collect::<Checked<_>>().map(Self::Map)
            }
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

    pub fn render(&self, scope: &Jinja) -> Checked<Value> {
        match self {
            Self::Fixed(value) => Ok(value.clone()),
            Self::Expr(expr) => expr.eval(scope),
            Self::Text(parts) => {
                Ok(parts.iter().map(|part| part.text(scope)).collect::<Checked<String>>()?.into())
            }
            Self::List(items) => items.iter().map(|item| item.render(scope)).collect(),
            Self::Map(pairs) => {
                pairs.iter().map(|(key, value)| Ok((key.clone(), value.render(scope)?))).collect()
            }
        }
    }

    fn text(&self, scope: &Jinja) -> Checked<String> {
        match (self.render(scope)?, self) {
            (Value::String(text), _) => Ok(text),
            (Value::Number(number), _) if !number.is_f64() => Ok(number.to_string()),
            (value, Self::Expr(expr)) => {
                let diagnostic = Diagnostic::at(&expr.span, format!("{value} cannot be part of text"));
                Err(if value.is_f64() { diagnostic.help(FLOAT_HELP) } else { diagnostic })
            }
            (value, _) => Ok(value.to_string()),
        }
    }
}

pub(crate) const FLOAT_HELP: &str =
    "a float has lost its trailing zeros (1.1 may have been 1.10): store the column as text";

fn scalar(mut text: &str, node: &Node, names: &Names) -> Checked<Template> {
    let mut parts = Vec::new();
    while let Some((before, rest)) = text.split_once("${{") {
        // `}}` may also stand inside the expression, in a string or a nested map.
        let mut ends = (0..rest.len()).filter(|&at| rest.as_bytes()[at..].starts_with(b"}}"));
        let end = ends.clone().find(|&at| Expr::is_whole(&rest[..at])).or_else(|| ends.next());
        let end = end.ok_or_else(|| Diagnostic::at(&node.span.narrow("${{"), "`${{` is never closed"))?;
        if !before.is_empty() {
            parts.push(Template::Fixed(before.into()));
        }
        parts.push(Template::Expr(Expr::compile(&rest[..end], &node.span, names)?));
        text = &rest[end + 2..];
    }
    if !text.is_empty() {
        parts.push(Template::Fixed(text.into()));
    }
    Ok(if parts.len() == 1 { parts.remove(0) } else { Template::Text(parts) })
}
