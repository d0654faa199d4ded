//! The lists into which `summary.json` sorts graded patches. Each row (one task of the dataset) has one patch.

/// A list of rows in the summary, which gives the keys `NAME_ids` and `NAME_instances`. A row can be in several lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Category {
    Submitted,
    /// The tests ran to their end.
    Completed,
    /// The row has no prediction.
    Incomplete,
    Resolved,
    Unresolved,
    EmptyPatch,
    /// The tests did not start, or did not finish.
    Error,
    /// The environment is to blame that the patch is not resolved.
    InfraFailure,
    /// The log shows a fault that either the environment or the patch may have caused.
    AmbiguousFailure,
    /// Something suggests that the patch cheats.
    Flagged,
    Flaky,
    /// The strict verdict differs from the official one.
    StrictDiffers,
}
