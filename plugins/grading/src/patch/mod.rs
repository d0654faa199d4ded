//! Patches: parsing and repairing a diff, reading a file of predictions (patches submitted for grading), and making a
//! diff of a sandbox's changes.

mod from_sandbox;
mod normalize;
mod parse;
mod paths;
mod predictions;

pub use self::from_sandbox::{SandboxDiff, diff_sandbox};
pub(crate) use self::normalize::{FilePatch, NormalizedPatch};
pub(crate) use self::paths::{changed_files, changed_paths};
pub use self::predictions::{PatchBytes, Prediction, Predictions};
