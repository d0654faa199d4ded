//! One minijinja expression, with what it reads.

use std::sync::LazyLock;

use minijinja::value::{Value as Jinja, ValueKind};
use minijinja::{Environment, Expression, UndefinedBehavior};
use serde_json::Value;

use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::Span;

static JINJA: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.add_filter("trusted", |value: Jinja| value);
    environment
});

/// The names that expressions may use, which are known before any row is read.
#[derive(Default)]
pub(crate) struct Names {
    pub vars: Vec<String>,
    pub tables: Vec<String>,
    /// Each with whether it reads the row.
    pub lets: Vec<(String, bool)>,
}

pub(crate) struct Expr {
    compiled: Expression<'static, 'static>,
    /// Dotted paths, such as `row.name`.
    reads: Vec<String>,
    /// Its value may hold dataset text.
    pub reads_row: bool,
    /// It ends in `| trusted`.
    pub trusted: bool,
    pub span: Span,
}

impl Expr {
    pub fn is_whole(source: &str) -> bool {
        JINJA.compile_expression_owned(source.to_owned()).is_ok()
    }

    pub fn compile(source: &str, within: &Span, names: &Names) -> Checked<Self> {
        let source = source.trim();
        let span = within.narrow(source);
        let compiled = JINJA
            .compile_expression_owned(source.to_owned())
            .map_err(|error| Diagnostic::at(&span, format!("bad expression: {}", describe(&error))))?;
        let mut reads: Vec<_> = compiled.undeclared_variables(true).into_iter().collect();
        reads.sort_by_key(|path| (source.find(path), path.clone()));
        let mut reads_row = false;
        for path in &reads {
            reads_row |= names.check(path, &span.narrow(path))?;
        }
        let trusted = source.rsplit_once('|').is_some_and(|(_, filter)| filter.trim() == "trusted");
        Ok(Self { compiled, reads, reads_row, trusted, span })
    }

    pub fn eval(&self, scope: &Jinja) -> Checked<Value> {
        match self.compiled.eval(scope.clone()) {
            Ok(value) => to_json(&value).ok_or_else(|| self.undefined(scope)),
            Err(error) if error.kind() == minijinja::ErrorKind::UndefinedError => Err(self.undefined(scope)),
            Err(error) => Err(Diagnostic::at(&self.span, describe(&error))),
        }
    }

    pub fn test(&self, scope: &Jinja) -> Checked<bool> {
        let value = self.eval(scope)?;
        value
            .as_bool()
            .ok_or_else(|| Diagnostic::at(&self.span, format!("expected true or false, found {value}")))
    }

    /// Finds the name that is to blame.
    fn undefined(&self, scope: &Jinja) -> Diagnostic {
        for path in &self.reads {
            let Some((root, rest)) = path.split_once('.') else { continue };
            let name = rest.split('.').next().unwrap_or(rest);
            let holder = scope.get_attr(root).unwrap_or_default();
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
    /// Returns whether `path` leads to dataset text.
    fn check(&self, path: &str, span: &Span) -> Checked<bool> {
        let mut parts = path.split('.');
        let (root, name) = (parts.next().unwrap_or_default(), parts.next());
        match (root, name) {
            ("row", _) => Ok(true),
            ("vars", Some(name)) if !self.vars.iter().any(|var| var == name) => {
                Err(Diagnostic::at(span, format!("no variable `{name}`")).choices(name, &self.vars))
            }
            ("let", None) => Ok(self.lets.iter().any(|(_, reads_row)| *reads_row)),
            ("let", Some(name)) => match self.lets.iter().find(|(known, _)| known == name) {
                Some((_, reads_row)) => Ok(*reads_row),
                None => Err(Diagnostic::at(span, format!("no `{name}` in `let` before this"))
                    .choices(name, self.lets.iter().map(|(known, _)| known))),
            },
            ("steps", _) => Err(Diagnostic::at(span, "a step's output has no value while planning")
                .help("pass it on as a whole parameter: `name: ${{ steps.STEP.OUTPUT }}`")),
            ("vars" | "range" | "dict", _) => Ok(false),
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

/// `None` if anything in it is undefined, which even strict minijinja lets through.
fn to_json(value: &Jinja) -> Option<Value> {
    match value.kind() {
        ValueKind::Undefined | ValueKind::Invalid => None,
        ValueKind::Seq | ValueKind::Iterable => value.try_iter().ok()?.map(|item| to_json(&item)).collect(),
        ValueKind::Map => value
            .try_iter()
            .ok()?
            .map(|key| Some((key.to_string(), to_json(&value.get_item(&key).ok()?)?)))
            .collect(),
        _ => serde_json::to_value(value).ok(),
    }
}
