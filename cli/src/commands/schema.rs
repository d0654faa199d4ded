//! `prebake schema`: prints a JSON Schema with which an editor can check and complete prebake's YAML files.

use clap::{Args, ValueEnum};
use prebake_core::schema::{pipeline_schema, table_schema};

use super::CommandResult;
use crate::app::App;
use crate::console::print_line;
use crate::exit_code;

#[derive(Args)]
pub struct SchemaArgs {
    /// The kind of file: a pipeline, or a lookup table that a pipeline reads
    #[arg(value_enum, default_value = "pipeline")]
    kind: FileKind,
}

#[derive(Clone, Copy, ValueEnum)]
enum FileKind {
    Pipeline,
    Table,
}

pub fn main(args: SchemaArgs, app: App<'_>) -> CommandResult {
    match args.kind {
        FileKind::Pipeline => print_line(format_args!("{:#}", pipeline_schema(app.registry))),
        FileKind::Table => print_line(format_args!("{:#}", table_schema())),
    }
    Ok(exit_code::SUCCESS)
}
