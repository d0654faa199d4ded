//! The engine. It turns a pipeline and the rows of a dataset into a DAG of cached build steps, and runs that DAG.
//!
//! - `dsl` reads and checks a pipeline file.
//! - `plan` expands the pipeline for each row. Steps with equal cache keys become one node of the DAG.
//! - `run` executes the nodes, and opens sandboxes with the files that they built.
//! - `store` keeps the results on disk. It imports none of the three modules above.
//! - `output` handles the output folder, which has a folder for each row.
//!
//! The engine does not know what a row's columns mean or what a step does. Plugins supply that knowledge. Only the
//! `prebake` crate uses this crate, so this crate's public items may change in any release.

mod dataset;
mod diagnostic;
mod dsl;
mod export;
mod ids;
mod key;
mod output;
mod plan;
mod recipe;
mod row_digest;
mod row_id;
mod run;
pub mod secrets;
mod source_file;
mod span;
mod status_outputs;
mod store;
mod system;
mod yaml;

use std::fmt::Display;

pub use dataset::{Dataset, DatasetName};
pub use diagnostic::{Diagnostic, suggest};
pub use dsl::{
    BackendChoice, BackendOptions, CommonOptions, Definition, Pipeline, ShowOutput, SourcedValue,
    merge_options, parse_environment_argument, schema,
};
pub use export::rows_with_status;
pub use ids::{NodeId, RowId, StepId};
pub use key::Key;
pub use output::{
    BundleImport, IfLocked, Invocation, RowEnvironment, RowFile, StepRun, Validation, readable_row_files,
    row_files, row_results, write_summary_files,
};
pub use plan::{Node, Plan, Request, RowCounts, RowStep, Shard, Slice, State, StepExplanation};
pub use run::{Engine, Environment, Event, NodeOutcome, RunOptions};
pub use source_file::{ShippedFiles, SourceFile};
pub use store::{
    Cost, Costs, Damage, GcPolicy, GcReport, SharedCache, Store, StoredNode, TimeSpan, VerifyReport,
};

/// Returns the error message for a file whose format version, `found`, this release cannot read. `subject` names the
/// file, and `supported` is the version that this release reads.
fn newer_format_message(subject: impl Display, found: impl Display, supported: u32) -> String {
    format!("{subject} has the format {found}, and this release reads {supported}: use a newer prebake")
}
