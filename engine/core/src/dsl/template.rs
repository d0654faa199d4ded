//! Compiles and renders a YAML value that may have `${{ }}` expressions in it.
//!
//! Rendered text is never rendered again, so a `${{` in a dataset's text stays as it is.

use serde_json::Value;

use super::expr::{Expr, MAX_SOURCE_BYTES};
use super::jinja::MAX_VALUE_BYTES;
use super::json::{FLOAT_COLUMN_HINT, approximate_bytes};
use super::names::NamesInScope;
use super::scope::Scope;
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes};
use crate::yaml::{Pair, Style, YamlKind, YamlNode};

/// The most occurrences of `}}` that [`expression_end`] tries when it looks for the end of an expression.
const MAX_END_CANDIDATES: usize = 8;

pub(crate) enum Template {
    Literal(Value),
    /// A scalar that is exactly one expression. The value keeps its type, so it may be a list or a map.
    Expr(Expr),
    /// A scalar made of literal parts and expressions, whose values are joined into one text.
    Text(Vec<Template>),
    List(Vec<Template>),
    Map(Vec<(String, Template)>),
}

/// A key of a YAML map, with its value as a template. An example is an entry of the pipeline's `let` block.
pub(crate) struct NamedTemplate {
    pub name: String,
    /// The value as it is written, for messages.
    pub yaml: YamlNode,
    pub template: Template,
}

impl NamedTemplate {
    pub fn compile(pair: &Pair, names: &NamesInScope, mistakes: &Mistakes) -> Self {
        let template = Template::compile(&pair.value, names, mistakes);
        Self { name: pair.key.clone(), yaml: pair.value.clone(), template }
    }
}

impl Template {
    pub fn compile(node: &YamlNode, names: &NamesInScope, mistakes: &Mistakes) -> Self {
        let compile_child = |child| Self::compile(child, names, mistakes);
        match &node.kind {
            YamlKind::Scalar(text, Style::Plain | Style::Quoted) if text.contains("${{") => {
                compile_scalar(text, node, names, mistakes)
            }
            YamlKind::Scalar(..) => Self::Literal(node.to_json()),
            YamlKind::List(items) => Self::List(items.iter().map(compile_child).collect()),
            YamlKind::Map(pairs) => {
                Self::Map(pairs.iter().map(|pair| (pair.key.clone(), compile_child(&pair.value))).collect())
            }
        }
    }

    /// Returns all expressions in the template, at any depth.
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Literal(_) => Vec::new(),
            Self::Expr(expr) => vec![expr],
            Self::Text(parts) | Self::List(parts) => parts.iter().flat_map(Self::expressions).collect(),
            Self::Map(pairs) => pairs.iter().flat_map(|(_, value)| value.expressions()).collect(),
        }
    }

    /// Returns the first expression that may evaluate to text from the dataset and is not marked `| trusted`.
    pub fn first_untrusted(&self) -> Option<&Expr> {
        self.expressions().into_iter().find(|expr| expr.reads_row && !expr.is_trusted)
    }

    pub fn render(&self, scope: &Scope) -> CheckResult<Value> {
        let mut bytes_left = MAX_VALUE_BYTES;
        self.render_within_limit(scope, &mut bytes_left)
    }

    fn render_within_limit(&self, scope: &Scope, bytes_left: &mut usize) -> CheckResult<Value> {
        match self {
            Self::Literal(value) => Ok(value.clone()),
            Self::Expr(expr) => {
                let value = expr.eval(scope)?;
                *bytes_left = bytes_left
                    .checked_sub(approximate_bytes(&value))
                    .ok_or_else(|| expr.too_large_error())?;
                Ok(value)
            }
            Self::Text(parts) => {
                let texts = parts.iter().map(|part| part.render_as_text(scope, bytes_left));
                Ok(texts.collect::<CheckResult<String>>()?.into())
            }
            Self::List(items) => {
                items.iter().map(|item| item.render_within_limit(scope, bytes_left)).collect()
            }
            Self::Map(pairs) => pairs
                .iter()
                .map(|(key, value)| Ok((key.clone(), value.render_within_limit(scope, bytes_left)?)))
                .collect(),
        }
    }

    /// Renders one part of a [`Template::Text`]. An expression must give text or an integer, because other values, such
    /// as floats and lists, have no single obvious spelling.
    fn render_as_text(&self, scope: &Scope, bytes_left: &mut usize) -> CheckResult<String> {
        match (self.render_within_limit(scope, bytes_left)?, self) {
            (Value::String(text), _) => Ok(text),
            (Value::Number(number), _) if !number.is_f64() => Ok(number.to_string()),
            (value, Self::Expr(expr)) => {
                let mistake =
                    Diagnostic::at(&expr.span, format!("{:.80} cannot be part of text", value.to_string()));
                Err(if value.is_f64() { mistake.help(FLOAT_COLUMN_HINT) } else { mistake })
            }
            (value, _) => Ok(value.to_string()),
        }
    }
}

/// Returns the text between `${{` and `}}`, if `node` is a scalar that starts and ends with them.
pub(super) fn sole_expression(node: &YamlNode) -> Option<&str> {
    let YamlKind::Scalar(text, Style::Plain | Style::Quoted) = &node.kind else { return None };
    Some(text.strip_prefix("${{")?.strip_suffix("}}")?.trim())
}

/// Splits `text`, the content of the scalar `node`, into literal parts and expressions.
fn compile_scalar(mut text: &str, node: &YamlNode, names: &NamesInScope, mistakes: &Mistakes) -> Template {
    let mut parts = Vec::new();
    // `remaining_span` is the part of the file that has not been scanned yet. An error's position is found by searching
    // that part for the expression's text. So if an expression occurs twice, each occurrence gets its own position.
    let mut remaining_span = node.span.clone();
    while let Some((literal, rest)) = text.split_once("${{") {
        let Some(end) = expression_end(rest) else {
            mistakes.add(Diagnostic::at(&remaining_span.narrow("${{"), "`${{` is never closed"));
            break;
        };
        if !literal.is_empty() {
            parts.push(Template::Literal(literal.into()));
        }
        parts.extend(
            mistakes.ok_or_add(Expr::compile(&rest[..end], &remaining_span, names)).map(Template::Expr),
        );
        let (consumed, after) = rest.split_at(end + "}}".len());
        let consumed_span = remaining_span.narrow(consumed);
        if consumed_span.range != remaining_span.range {
            remaining_span.range.start = consumed_span.range.end;
        }
        text = after;
    }
    if !text.is_empty() {
        parts.push(Template::Literal(text.into()));
    }
    if parts.len() == 1 { parts.remove(0) } else { Template::Text(parts) }
}

/// Returns the offset of the `}}` that closes the expression at the start of `text`.
///
/// `}}` may also occur inside the expression, in a string or a nested map, so this function takes the first `}}` that
/// follows a complete expression. If no `}}` does, it takes the first `}}` in `text`, and compiling then reports the
/// syntax error.
fn expression_end(text: &str) -> Option<usize> {
    let candidates =
        (0..text.len().min(MAX_SOURCE_BYTES)).filter(|&offset| text.as_bytes()[offset..].starts_with(b"}}"));
    candidates.take(MAX_END_CANDIDATES).find(|&end| Expr::parses(&text[..end])).or_else(|| text.find("}}"))
}
