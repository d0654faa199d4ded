//! Runs a row's tests, and decides the row's status and a patch's reward.
//!
//! A *row* is one task of a dataset. It has a *reference fix*, which is the dataset's own solution, and two lists of
//! tests: FAIL_TO_PASS, which the fix makes pass, and PASS_TO_PASS, which the fix must not break. A patch *resolves* a
//! row if the tests in both lists (the *listed tests*) pass with the patch applied. The *official harness* is
//! SWE-bench's own grading program.
//!
//! Each module imports only the modules before it in this list:
//!
//! 1. `patch` reads, repairs and creates diffs.
//! 2. `test_suite` says which tests a row has, and parses their logs.
//! 3. `results` works out how the listed tests fared in one run.
//! 4. `run` makes one run of the tests in a fresh sandbox.
//! 5. `verdict` chooses which runs to make, and turns them into a status or a report.
//! 6. `steps` has the pipeline steps `evaluate`, `mark-status` and `refuse`.
//! 7. `triage` explains why a row did not pass, and suggests repairs.

mod patch;
mod results;
mod run;
mod steps;
mod test_suite;
mod text;
mod triage;
mod verdict;

pub use self::patch::{PatchBytes, Prediction, Predictions, SandboxDiff, diff_sandbox};
pub use self::results::{TestResults, TestsByOutcome};
pub use self::run::TestEnv;
pub use self::steps::register;
pub use self::test_suite::{
    ComputedLists, FilePatterns, GradingRules, LeftOut, ListChange, MAX_REPEAT, TestSpec,
};
pub use self::text::compile_user_pattern;
pub use self::triage::{FaultKind, Finding, Repair};
pub use self::verdict::{
    Category, GradeOptions, GradeSummary, GradedPatch, MAX_LOG_BYTES, PatchReport, ReferenceFix,
    ValidationResult, grade_patch, validate,
};
