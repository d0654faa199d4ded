//! The groups of command-line arguments that several commands share, and their conversion to the application's options.
//!
//! clap turns the doc comments of the fields in this folder into the text of `--help`.

mod backend;
mod cluster;
mod locations;
pub mod parse;
mod pipeline;

use clap::ValueEnum;

pub use self::backend::{BackendArgs, SandboxArgs};
pub use self::cluster::ClusterArgs;
pub use self::pipeline::{DatasetArgs, PipelineArgs};

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum OutputFormat {
    #[default]
    Text,
    Json,
}
