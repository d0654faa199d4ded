//! The key `has_run`, with which a lookup table marks the entries that have been run on real rows.
//!
//! A table sets `has_run: false` under `defaults`, and `has_run: true` in entries for the rows that are known to work.
//! The planner reads the key itself, so no expression has to. The key changes no step and no cache key.

use super::Pipeline;
use super::scope::Scope;

pub(super) const HAS_RUN: &str = "has_run";

impl Pipeline {
    /// Whether some table gives `has_run: false` to the row of `scope`, which comes from [`Self::scope_of_steps`].
    pub(crate) fn is_not_marked_as_run(&self, scope: &Scope) -> bool {
        self.tables.iter().any(|table| {
            let mark = scope.jinja_context.get_attr(&table.name).and_then(|values| values.get_attr(HAS_RUN));
            mark.is_ok_and(|mark| matches!(bool::try_from(mark), Ok(false)))
        })
    }
}
