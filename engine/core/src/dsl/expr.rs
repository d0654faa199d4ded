//! One minijinja expression, with what it reads.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::LazyLock;

use minijinja::Expression;
use regex::Regex;
use serde_json::Value;

use super::rewrite::rewrite;
use super::scope::{JINJA, MAX_BYTES, Scope, Unfit, to_json};
use super::vars::Vars;
use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::{Node, Span};

pub(super) const MAX_LENGTH: usize = 1000;
const MAX_OPERATORS: usize = 100;

/// The names that expressions may use, which are known before any row is read.
#[derive(Clone, Default)]
pub(crate) struct Names {
    pub vars: Vec<String>,
    pub tables: Vec<String>,
    /// Each with whether it reads the row.
    pub lets: Vec<(String, bool)>,
    /// The same, inside a defined step.
    pub params: Option<Vec<(String, bool)>>,
    /// The dotted paths that all expressions compiled so far read, such as `spec.name`. Clones share this set.
    pub paths_read: Rc<RefCell<BTreeSet<String>>>,
}

pub(crate) struct Expr {
    compiled: Expression<'static, 'static>,
    /// Dotted paths, such as `row.name`.
    pub reads: Vec<String>,
    /// It is one column and no more, which needs no minijinja.
    is_column: bool,
    /// Its value may hold dataset text.
    pub reads_row: bool,
    /// It ends in `| trusted`.
    pub trusted: bool,
    pub span: Span,
}

/// Why an expression could take too much time, memory or stack, if it could.
fn excess(source: &str) -> Option<String> {
    static STRINGS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"(?s)'(\\.|[^'\\])*'|"(\\.|[^"\\])*""#).expect("a valid pattern"));
    if source.len() > MAX_LENGTH {
        return Some(format!("an expression may have at most {MAX_LENGTH} bytes"));
    }
    let code = STRINGS.replace_all(source, "'");
    if code.chars().filter(|c| "([{|+-~*.%/".contains(*c)).count()
        + code.matches("not").count()
        + code.matches("if").count()
        > MAX_OPERATORS
    {
        Some(format!("an expression may have at most {MAX_OPERATORS} operators"))
    } else if code.contains('*') && code.contains(['\'', '[', '|', '~', '{', ',']) {
        Some(
            "`*` is for numbers, in an expression with no text, list or filter: work those out in `let`"
                .into(),
        )
    } else {
        None
    }
}

impl Expr {
    pub fn is_whole(source: &str) -> bool {
        excess(source).is_none() && JINJA.compile_expression_owned(source.to_owned()).is_ok()
    }

    pub fn compile(source: &str, within: &Span, names: &Names) -> Checked<Self> {
        let source = source.trim();
        let span = within.narrow(source);
        if let Some(problem) = excess(source) {
            return Err(Diagnostic::at(&span, problem));
        }
        let compiled = rewrite(source).and_then(|rewritten| JINJA.compile_expression_owned(rewritten));
        let compiled = compiled
            .map_err(|error| Diagnostic::at(&span, format!("bad expression: {}", describe(&error))))?;
        let mut reads: Vec<_> = compiled.undeclared_variables(true).into_iter().collect();
        reads.sort_by_key(|path| (source.find(path), path.clone()));
        let mut reads_row = false;
        for path in &reads {
            reads_row |= names.check(path, &span.narrow(path))?;
        }
        names.paths_read.borrow_mut().extend(reads.iter().cloned());
        let trusted = source.rsplit_once('|').is_some_and(|(_, filter)| filter.trim() == "trusted");
        let is_column =
            reads == [source] && source.strip_prefix("row.").is_some_and(|name| !name.contains('.'));
        Ok(Self { compiled, reads, is_column, reads_row, trusted, span })
    }

    pub fn eval(&self, scope: &Scope) -> Checked<Value> {
        if self.is_column {
            return scope
                .row
                .get(&self.reads[0]["row.".len()..])
                .cloned()
                .ok_or_else(|| self.undefined(scope));
        }
        match self.compiled.eval(scope.jinja.clone()).map(|value| to_json(&value, &mut { MAX_BYTES }, 0)) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(Unfit::TooLarge)) => Err(self.too_large()),
            Err(error) if error.kind() != minijinja::ErrorKind::UndefinedError => {
                Err(Diagnostic::at(&self.span, describe(&error)))
            }
            _ => Err(self.undefined(scope)),
        }
    }

    pub fn too_large(&self) -> Diagnostic {
        Diagnostic::at(&self.span, format!("the value is over {} MiB, or nested too deeply", MAX_BYTES >> 20))
    }

    pub fn test(&self, scope: &Scope) -> Checked<bool> {
        let value = self.eval(scope)?;
        value.as_bool().ok_or_else(|| {
            Diagnostic::at(&self.span, format!("expected true or false, found {:.80}", value.to_string()))
        })
    }

    /// Finds the name that is to blame.
    fn undefined(&self, scope: &Scope) -> Diagnostic {
        for path in &self.reads {
            let Some((root, rest)) = path.split_once('.') else { continue };
            let name = rest.split('.').next().unwrap_or(rest);
            let holder = scope.jinja.get_attr(root).unwrap_or_default();
            if holder.get_attr(name).is_ok_and(|value| value.is_undefined()) {
                let message = match root {
                    "row" => format!("the row has no value in column `{name}`"),
                    _ => format!("`{root}` has no `{name}` for the row"),
                };
                let known: Vec<_> =
                    holder.try_iter().into_iter().flatten().map(|key| key.to_string()).collect();
                let diagnostic = Diagnostic::at(&self.span.narrow(path), message);
                return match crate::suggest(name, &known) {
                    Some(_) => diagnostic.choices(name, known),
                    None => diagnostic.note(format!("`{root}` has: {}", known.join(", "))),
                };
            }
        }
        Diagnostic::at(&self.span, "the expression has no value")
    }
}

impl Names {
    /// Returns the names that are known before the tables and `let` are read: `row` and the variables.
    pub fn of(vars: &Vars) -> Self {
        Self { vars: vars.declared.iter().map(|pair| pair.key.clone()).collect(), ..Self::default() }
    }

    /// Returns whether `path` leads to dataset text.
    fn check(&self, path: &str, span: &Span) -> Checked<bool> {
        let mut parts = path.split('.');
        let (root, name) = (parts.next().unwrap_or_default(), parts.next());
        let among = |known: &[(String, bool)], place: &str| match name {
            None => Ok(known.iter().any(|(_, reads_row)| *reads_row)),
            Some(name) => {
                known.iter().find(|(known, _)| known == name).map(|(_, reads_row)| *reads_row).ok_or_else(
                    || {
                        Diagnostic::at(span, format!("no `{name}` in {place}"))
                            .choices(name, known.iter().map(|(known, _)| known))
                    },
                )
            }
        };
        match (root, name, &self.params) {
            ("row", ..) => Ok(true),
            ("vars", Some(name), _) if !self.vars.iter().any(|var| var == name) => {
                Err(Diagnostic::at(span, format!("no variable `{name}`")).choices(name, &self.vars))
            }
            ("vars", ..) => Ok(false),
            ("let", ..) => among(&self.lets, "`let` before this"),
            ("params", _, Some(params)) => among(params, "`params`"),
            ("steps", ..) => Err(Diagnostic::at(span, "a step's output has no value while planning")
                .help("pass it on as a whole value: `name: ${{ steps.STEP.OUTPUT }}`")),
            _ if self.tables.iter().any(|table| table == root) => Ok(false),
            _ => Err(Diagnostic::at(span, format!("unknown name `{root}`")).choices(
                root,
                ["row", "vars", "let"].into_iter().chain(self.tables.iter().map(String::as_str)),
            )),
        }
    }
}

fn describe(error: &minijinja::Error) -> String {
    error.detail().map_or_else(|| error.kind().to_string(), |detail| format!("{}: {detail}", error.kind()))
}

/// A bare expression. `${{ }}` around it is allowed.
pub(super) fn condition(node: &Node, names: &Names) -> Checked<Expr> {
    let text = node.text()?.trim();
    Expr::compile(
        text.strip_prefix("${{").and_then(|rest| rest.strip_suffix("}}")).unwrap_or(text),
        &node.span,
        names,
    )
}
