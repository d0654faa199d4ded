//! The engine: it compiles a pipeline and rows to a graph in which equal work is one node, and runs it.
//! It knows rows as records, and steps as keys and layers. What either means is the plugins' business.
//! Only the `prebake` crate uses it, so its items may change in any release.

mod dataset;
mod diagnostic;
mod dsl;
mod export;
mod ids;
mod key;
mod output;
mod plan;
mod provided;
mod recipe;
mod row_digest;
mod row_id;
mod run;
pub mod secrets;
mod source_file;
mod span;
mod store;
mod system;
mod yaml;

pub use dataset::{Dataset, DatasetName};
pub use diagnostic::{Diagnostic, suggest};
pub use dsl::{
    BackendChoice, BackendOptions, CommonOptions, Definition, Pipeline, Shown, SourcedValue, merged,
    read_block, schema,
};
pub use export::rows_with_status;
pub use ids::{NodeId, RowId, StepId};
pub use key::Key;
pub use output::{Invocation, RowFile, StepRun, readable_row_files, row_files, row_results, summarize};
pub use plan::{Node, Plan, Request, State};
pub use provided::{Provided, Validation};
pub use run::{Engine, Environment, Event, NodeOutcome, RunOptions};
pub use source_file::{ShippedFiles, SourceFile};
pub use store::{
    BundleImport, Cost, Costs, Damage, GcPolicy, GcReport, SharedCache, Store, StoredNode, TimeSpan,
    VerifyReport,
};

/// How a sentence about a file of another format ends.
fn too_new(found: impl std::fmt::Display, known: u32) -> String {
    format!("has the format {found}, and this release reads {known}: use a newer prebake")
}
