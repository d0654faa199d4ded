//! The kinds of pipeline step that this plugin offers.

mod evaluate;
mod mark_status;
mod outputs;
mod refuse;

use prebake_api::Registry;

/// Adds the steps `refuse`, `evaluate` and `mark-status` to `registry`.
pub fn register(registry: &mut Registry) {
    registry.add_step(refuse::Refuse);
    registry.add_step(evaluate::Evaluate);
    registry.add_step(mark_status::MarkStatus);
}
