//! The values that a pipeline's `${{ }}` expressions can read when they are evaluated for one row (task) of a dataset.

use std::collections::BTreeMap;
use std::sync::Arc;

use minijinja::value::{Enumerator, Object, Serde, Value as JinjaValue};
use serde_json::{Map, Value};

#[derive(Clone, Default)]
pub(crate) struct Scope {
    /// The row's columns as JSON. A simple expression such as `row.repo` reads this map directly, without minijinja.
    pub row: Arc<Map<String, Value>>,
    /// The value of each top-level name, such as `row`, `vars` or the name of one of the pipeline's lookup tables.
    values: BTreeMap<String, JinjaValue>,
    /// `values` as one minijinja map, which is kept so that it is not rebuilt for each expression.
    pub jinja_context: JinjaValue,
}

impl Scope {
    /// Makes a scope with two names: `row` for the row's columns, and `vars` for the pipeline's variables.
    pub fn new(row: Arc<Map<String, Value>>, vars: &JinjaValue) -> Self {
        Self { row: row.clone(), ..Self::default() }
            .with("row", JinjaValue::from_object(LazyColumns(row)))
            .with("vars", vars.clone())
    }

    /// Adds a top-level name, or replaces its value.
    pub fn with(mut self, name: &str, value: JinjaValue) -> Self {
        self.values.insert(name.to_owned(), value);
        self.jinja_context = JinjaValue::from_pairs(self.values.clone());
        self
    }
}

/// A row as a minijinja map. A column is converted only when an expression reads it, since some columns are
/// large.
#[derive(Debug)]
struct LazyColumns(Arc<Map<String, Value>>);

impl Object for LazyColumns {
    fn get_value(self: &Arc<Self>, name: &JinjaValue) -> Option<JinjaValue> {
        self.0.get(name.as_str()?).map(|value| JinjaValue::from(Serde(value)))
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.0.keys().map(|name| JinjaValue::from(name.as_str())).collect())
    }
}
