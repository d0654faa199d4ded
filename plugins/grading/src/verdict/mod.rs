//! Decides whether a row (one task of the dataset) is usable, and whether a patch solves it. This module also chooses
//! the test runs that each decision needs.
//!
//! There are three entry points. [`validate`] checks a row by running its tests with and without the dataset's own
//! solution, [`grade_patch`] grades a patch, and `TestSpec::grade_log` grades the log of a run that another program has
//! made.
//!
//! A patch gets two verdicts. The *official* verdict trusts the log, as SWE-bench's harness does. The *strict* verdict
//! also refuses a patch that makes the tests pass by tampering with them.

mod category;
mod check_lists;
mod compute_lists;
mod failure_reason;
mod forgery;
mod grade_log;
mod grade_patch;
mod patch_report;
mod patch_runner;
mod report;
mod row_status;
mod strict;
mod summary;
mod validate;

pub use self::category::Category;
pub use self::check_lists::ValidationResult;
pub use self::grade_log::MAX_LOG_BYTES;
pub use self::grade_patch::{GradedPatch, grade_patch};
pub use self::patch_runner::ReferenceFix;
pub use self::report::PatchReport;
pub use self::summary::GradeSummary;
pub use self::validate::validate;
use crate::test_suite::GradingRules;

/// How a patch or a log is graded.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct GradeOptions {
    /// The version of SWE-bench's grading rules to use. `None` means the version that the pipeline chose when it built
    /// the row's environment.
    pub rules: Option<GradingRules>,
    /// Whether the strict verdict, instead of the official verdict, decides if the patch counts as a solution.
    pub strict: bool,
    /// Whether to report both the strict and the official verdict, even if that takes an extra test run.
    pub compare: bool,
    /// How many times to grade the patch. The patch counts as a solution only if it passes every time.
    pub repeat: u32,
}
