//! The steps that judge a row, `evaluate` and `mark-status`, with SWE-bench's log parsers and grading rules.

mod evaluate;
mod grade;
mod mark;
mod parse;
mod patch;
mod select;
mod summary;
mod trial;

use prebake_api::Registry;

pub use self::grade::{Expected, Grade};
pub use self::parse::Parser;

pub fn register(registry: &mut Registry) {
    registry.add_step(evaluate::Evaluate);
    registry.add_step(mark::MarkStatus);
}
