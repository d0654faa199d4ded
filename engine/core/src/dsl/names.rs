//! Checks that every name in a pipeline's `${{ }}` expression exists. This happens before any row (task) of the dataset
//! is read.
//!
//! The same check finds out whether the expression's value may contain text from the dataset. Such text is untrusted,
//! so it must not be run as a command unless the pipeline marks it with `| trusted`.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::vars::Vars;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::span::Span;

/// The names that an expression may use at some point in a pipeline. `row` is always allowed.
#[derive(Clone, Default)]
pub(crate) struct NamesInScope {
    vars: Vec<String>,
    /// The names of the pipeline's lookup tables.
    pub tables: Vec<String>,
    /// The names that can be read as `let.NAME`, which are the pipeline's named expressions.
    pub lets: Vec<Binding>,
    /// The names that can be read as `params.NAME`. A pipeline can declare its own kinds of step under `define`. Only
    /// steps of those kinds have `params`, so this is `None` elsewhere.
    pub params: Option<Vec<Binding>>,
    /// Every dotted path, such as `row.name`, that is read by an expression compiled so far. Clones share this set.
    pub paths_read: Rc<RefCell<BTreeSet<String>>>,
}

/// A name under `let` or `params`.
#[derive(Clone)]
pub(crate) struct Binding {
    pub name: String,
    /// Whether the name's value may hold text from the dataset.
    pub reads_row: bool,
}

impl NamesInScope {
    /// Starts with only `row` and the pipeline's variables. The caller adds `tables` and `lets` later.
    pub fn new(vars: &Vars) -> Self {
        Self { vars: vars.declared.iter().map(|pair| pair.key.clone()).collect(), ..Self::default() }
    }

    /// Returns whether the value at the dotted `path` may hold text from the dataset. Fails if `path` has an unknown
    /// name.
    pub fn reads_row(&self, path: &str, span: &Span) -> CheckResult<bool> {
        let mut parts = path.split('.');
        let root = parts.next().unwrap_or_default();
        let member = parts.next();
        match root {
            "row" => Ok(true),
            "vars" => match member {
                Some(name) if !self.vars.iter().any(|var| var == name) => {
                    Err(Diagnostic::at(span, format!("no variable `{name}`")).suggest_from(name, &self.vars))
                }
                _ => Ok(false),
            },
            "let" => binding_reads_row(&self.lets, member, "`let` before this", span),
            "params" if self.params.is_some() => {
                binding_reads_row(self.params.as_deref().unwrap_or_default(), member, "`params`", span)
            }
            "steps" => Err(Diagnostic::at(span, "a step's output has no value while planning")
                .help("pass it on as a whole value: `name: ${{ steps.STEP.OUTPUT }}`")),
            _ if self.tables.iter().any(|table| table == root) => Ok(false),
            _ => {
                let roots = ["row", "vars", "let"].into_iter().chain(self.tables.iter().map(String::as_str));
                Err(Diagnostic::at(span, format!("unknown name `{root}`")).suggest_from(root, roots))
            }
        }
    }
}

/// Returns whether the binding called `name` may hold text from the dataset. If `name` is `None`, the expression reads
/// all of `bindings`, so the result is whether any of them may. Fails if no binding has that name. `description` names
/// the bindings in the error message.
fn binding_reads_row(
    bindings: &[Binding],
    name: Option<&str>,
    description: &str,
    span: &Span,
) -> CheckResult<bool> {
    let Some(name) = name else { return Ok(bindings.iter().any(|binding| binding.reads_row)) };
    let Some(binding) = bindings.iter().find(|binding| binding.name == name) else {
        let names = bindings.iter().map(|binding| &binding.name);
        return Err(Diagnostic::at(span, format!("no `{name}` in {description}")).suggest_from(name, names));
    };
    Ok(binding.reads_row)
}
