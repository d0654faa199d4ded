//! Compiles and evaluates one minijinja expression: the text inside `${{ }}`, or a condition such as a step's
//! `if`.
//!
//! Expressions are evaluated once for each row (task) of the dataset, and read the row's columns as `row.NAME`.

use std::sync::LazyLock;

use minijinja::{ErrorKind, Expression};
use regex::Regex;
use serde_json::Value;

use super::jinja::{ConversionError, JINJA, MAX_VALUE_BYTES, to_json};
use super::names::NamesInScope;
use super::rewrite::rewrite;
use super::scope::Scope;
use crate::diagnostic::{CheckResult, Diagnostic, suggest};
use crate::span::Span;
use crate::yaml::YamlNode;

pub(super) const MAX_SOURCE_BYTES: usize = 1000;
/// minijinja parses by recursion, so an expression with too many operators would overflow the stack.
const MAX_OPERATORS: usize = 100;

/// A compiled expression, with what is known about it before the dataset is read.
pub(crate) struct Expr {
    compiled: Expression<'static, 'static>,
    /// The dotted paths that the expression reads, such as `row.name`, in the order in which they are written.
    pub paths_read: Vec<String>,
    /// The column's name if the whole expression is `row.NAME`. Such an expression is evaluated without
    /// minijinja.
    bare_column: Option<String>,
    /// Whether the value may hold text from the dataset.
    pub reads_row: bool,
    /// Whether the expression ends in `| trusted`, which allows text from the dataset to be run as a command.
    pub is_trusted: bool,
    pub span: Span,
}

impl Expr {
    /// Whether `source` is one complete expression.
    pub fn parses(source: &str) -> bool {
        exceeded_limit(source).is_none() && JINJA.compile_expression_owned(source.to_owned()).is_ok()
    }

    /// Compiles `source`, which is written somewhere inside `enclosing_span`.
    pub fn compile(source: &str, enclosing_span: &Span, names: &NamesInScope) -> CheckResult<Self> {
        let source = source.trim();
        let span = enclosing_span.narrow(source);
        if let Some(message) = exceeded_limit(source) {
            return Err(Diagnostic::at(&span, message));
        }
        // `rewrite` makes the operators treat text that spells a number, such as "3", as that number.
        let compiled = rewrite(source)
            .and_then(|rewritten| JINJA.compile_expression_owned(rewritten))
            .map_err(|error| {
                Diagnostic::at(&span, format!("bad expression: {}", message_without_position(&error)))
            })?;
        // `true` asks for dotted paths, where `false` would give only their first parts.
        let mut paths_read: Vec<_> = compiled.undeclared_variables(true).into_iter().collect();
        paths_read.sort_by_key(|path| (source.find(path), path.clone()));
        let mut reads_row = false;
        for path in &paths_read {
            // `names.reads_row` also validates `path`: it fails on an unknown name.
            reads_row |= names.reads_row(path, &span.narrow(path))?;
        }
        names.paths_read.borrow_mut().extend(paths_read.iter().cloned());
        let is_trusted = source.rsplit_once('|').is_some_and(|(_, filter)| filter.trim() == "trusted");
        let bare_column = match source.strip_prefix("row.") {
            Some(column) if paths_read == [source] && !column.contains('.') => Some(column.to_owned()),
            _ => None,
        };
        Ok(Self { compiled, paths_read, bare_column, reads_row, is_trusted, span })
    }

    /// Compiles a condition, which may be written with or without `${{ }}` around it.
    pub fn compile_condition(node: &YamlNode, names: &NamesInScope) -> CheckResult<Self> {
        let text = node.text()?.trim();
        let source = text.strip_prefix("${{").and_then(|rest| rest.strip_suffix("}}")).unwrap_or(text);
        Self::compile(source, &node.span, names)
    }

    pub fn eval(&self, scope: &Scope) -> CheckResult<Value> {
        if let Some(column) = &self.bare_column {
            return scope.row.get(column).cloned().ok_or_else(|| self.undefined_error(scope));
        }
        let value = self.compiled.eval(scope.jinja_context.clone()).map_err(|error| match error.kind() {
            ErrorKind::UndefinedError => self.undefined_error(scope),
            _ => Diagnostic::at(&self.span, message_without_position(&error)),
        })?;
        to_json(&value).map_err(|error| match error {
            ConversionError::Undefined => self.undefined_error(scope),
            ConversionError::TooLarge => self.too_large_error(),
        })
    }

    /// Evaluates a condition. A value that is not a boolean is an error.
    pub fn is_true(&self, scope: &Scope) -> CheckResult<bool> {
        let value = self.eval(scope)?;
        value.as_bool().ok_or_else(|| {
            Diagnostic::at(&self.span, format!("expected true or false, found {:.80}", value.to_string()))
        })
    }

    pub fn too_large_error(&self) -> Diagnostic {
        Diagnostic::at(
            &self.span,
            format!("the value is over {} MiB, or nested too deeply", MAX_VALUE_BYTES >> 20),
        )
    }

    /// Returns an error that points at the first of `paths_read` that has no value in `scope`. minijinja's own error
    /// does not name the path.
    fn undefined_error(&self, scope: &Scope) -> Diagnostic {
        for path in &self.paths_read {
            let mut parts = path.split('.');
            let (Some(root), Some(name)) = (parts.next(), parts.next()) else { continue };
            let root_value = scope.jinja_context.get_attr(root).unwrap_or_default();
            if root_value.get_attr(name).is_ok_and(|value| value.is_undefined()) {
                let message = match root {
                    "row" => format!("the row has no value in column `{name}`"),
                    _ => format!("`{root}` has no `{name}` for the row"),
                };
                let defined: Vec<_> =
                    root_value.try_iter().into_iter().flatten().map(|key| key.to_string()).collect();
                let mistake = Diagnostic::at(&self.span.narrow(path), message);
                return match suggest(name, &defined) {
                    Some(_) => mistake.suggest_from(name, defined),
                    None => mistake.note(format!("`{root}` has: {}", defined.join(", "))),
                };
            }
        }
        Diagnostic::at(&self.span, "the expression has no value")
    }
}

/// Returns a message if evaluating `source` could take too much time, memory or stack.
fn exceeded_limit(source: &str) -> Option<String> {
    static STRING_LITERAL: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"(?s)'(\\.|[^'\\])*'|"(\\.|[^"\\])*""#).expect("a valid pattern"));
    if source.len() > MAX_SOURCE_BYTES {
        return Some(format!("an expression may have at most {MAX_SOURCE_BYTES} bytes"));
    }
    let code = STRING_LITERAL.replace_all(source, "'");
    let symbol_count = code.matches(|c| "([{|+-~*.%/".contains(c)).count();
    if symbol_count + code.matches("not").count() + code.matches("if").count() > MAX_OPERATORS {
        return Some(format!("an expression may have at most {MAX_OPERATORS} operators"));
    }
    // `*` also repeats a text or a list, which could take any amount of memory.
    if code.contains('*') && code.contains(['\'', '[', '|', '~', '{', ',']) {
        return Some(
            "`*` is for numbers, in an expression with no text, list or filter: work those out in `let`"
                .into(),
        );
    }
    None
}

/// Returns minijinja's message without its position. minijinja compiled the output of [`rewrite`], so the position
/// would not match the user's text.
fn message_without_position(error: &minijinja::Error) -> String {
    error.detail().map_or_else(|| error.kind().to_string(), |detail| format!("{}: {detail}", error.kind()))
}
