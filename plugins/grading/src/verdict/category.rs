//! The lists into which `summary.json` sorts graded patches. Each row (one task of the dataset) has one patch.

/// One list of rows in the summary. Each list appears under two JSON keys. For example, `resolved_ids` holds the rows'
/// ids, and `resolved_instances` holds their count. A row can be in several lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Category {
    /// A patch was submitted for the row, even if that patch is empty.
    Submitted,
    /// The tests ran to their end.
    Completed,
    /// No patch was submitted for the row.
    Incomplete,
    /// The patch solves the task.
    Resolved,
    /// The tests ran to their end, and the patch does not solve the task.
    Unresolved,
    EmptyPatch,
    /// The tests did not start, or did not finish.
    Error,
    /// The row is not resolved, and the environment is to blame, not the patch.
    InfraFailure,
    /// The log shows a fault that either the environment or the patch may have caused.
    AmbiguousFailure,
    /// Something suggests that the patch cheats.
    Flagged,
    /// The patch was graded several times, and resolved the row only some of those times.
    Flaky,
    /// Strict grading and SWE-bench's official grading disagree. Strict grading refuses a patch that tampers with the
    /// tests.
    StrictDiffers,
}
