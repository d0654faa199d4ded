//! The steps that judge a row, with SWE-bench's log parsers and grading rules, and the grading of predictions.

mod apply;
mod evaluate;
mod exam;
mod grade;
mod host;
mod judge;
mod mark;
mod mend;
mod parse;
mod patch;
mod refuse;
mod select;
mod summary;
mod triage;
mod trial;

use prebake_api::Registry;

pub use self::exam::Exam;
pub use self::grade::{Grade, Rules, Tally};
pub use self::judge::{Baseline, Graded, Options, Prediction, Predictions, Report, Summary};
pub use self::triage::{Cause, Finding, Repair, Setup};
pub use self::trial::Stage;

pub fn register(registry: &mut Registry) {
    registry.add_step(refuse::Refuse);
    registry.add_step(evaluate::Evaluate);
    registry.add_step(mark::MarkStatus);
}
