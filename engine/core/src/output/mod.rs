//! The output folder, where a run reports its results. Each row of the dataset has a folder there, with a [`RowFile`]
//! that says how the row ended and which results in the store belong to the row. The store is the on-disk cache of step
//! results.
//!
//! The `store` module knows nothing of rows, so the store operations that read a [`RowFile`] are in this module. They
//! are garbage collection, downloading from a shared cache, and moving results between machines in a bundle file.

mod bundle;
mod folder;
mod gc;
mod overwrites;
mod pull;
mod row_file;
mod validation;

pub use self::bundle::BundleImport;
pub use self::folder::{IfLocked, readable_row_files, row_files, row_results, write_summary_files};
pub(crate) use self::overwrites::check_step_overwrites;
pub(crate) use self::row_file::{ColumnInFile, SharedCacheAddresses};
pub use self::row_file::{Invocation, RowEnvironment, RowFile, StepRun};
pub use self::validation::Validation;
