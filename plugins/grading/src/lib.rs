//! Runs a row's tests, and decides its status and a patch's reward.
//!
//! Every command takes one way. [`run::run_tests`] makes one attempt in a fresh sandbox and returns its outcome, and
//! [`verdict`] says what an outcome means. [`validate`] and [`grade_patch`] only choose which attempts to make.

mod diff;
mod evaluate;
mod grade;
mod grader;
mod logs;
mod mark;
mod mend;
mod parse;
mod patch;
mod predictions;
mod protected;
mod refuse;
mod report;
mod run;
mod select;
mod signs;
mod spec;
mod summary;
mod triage;
mod validate;
mod verdict;

use prebake_api::Registry;

pub use self::diff::{Diff, diff};
pub use self::grade::{Grade, Rules, Tally};
pub use self::grader::{Graded, MAX_REPEAT, Options, Reference, grade_patch};
pub use self::logs::MAX_LOG_BYTES;
pub use self::predictions::{PatchText, Prediction, Predictions};
pub use self::report::{Report, Summary};
pub use self::run::Task;
pub use self::spec::TestSpec;
pub use self::triage::{Cause, Finding, Repair, Setup};
pub use self::validate::{Validated, validate};
pub use self::verdict::RowStatus;

pub fn register(registry: &mut Registry) {
    registry.add_step(refuse::Refuse);
    registry.add_step(evaluate::Evaluate);
    registry.add_step(mark::MarkStatus);
}
