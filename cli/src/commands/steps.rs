//! `prebake steps`: lists every kind of step that a pipeline can use, with its parameters and its outputs.

use clap::Args;
use prebake_api::{ANY_OUTPUT, AnyStep};
use prebake_core::schema::{allowed_texts, allowed_types, describe_type};
use prebake_core::{Definition, Pipeline};
use serde_json::Value;

use super::CommandResult;
use crate::app::App;
use crate::app::shipped::embedded_pipeline_files;
use crate::console::print_line;
use crate::exit_code;

#[derive(Args)]
pub struct StepsArgs {
    /// Also list the kinds of step that this pipeline defines
    pipeline: Option<String>,
}

pub fn main(args: StepsArgs, app: App<'_>) -> CommandResult {
    let definitions = match &args.pipeline {
        Some(name) => {
            Pipeline::load(name, &[], &Default::default(), &embedded_pipeline_files(), app.registry)?
                .definitions
        }
        None => Vec::new(),
    };
    for step in &app.registry.steps {
        print_step(step.as_ref());
    }
    for definition in &definitions {
        print_definition(definition);
    }
    Ok(exit_code::SUCCESS)
}

/// Prints the name, parameters and outputs of a kind of step that a plugin provides.
fn print_step(step: &dyn AnyStep) {
    let description = step.describe();
    let schema = step.schema();
    print_line(format_args!("{}: {}", description.name, description_in(&schema)));
    for (name, param_schema) in schema["properties"].as_object().into_iter().flatten() {
        let is_required =
            schema["required"].as_array().is_some_and(|names| names.contains(&name.as_str().into()));
        let required = if is_required { ", required" } else { "" };
        // Show the strings of an enum, or else the parameter's type.
        let mut accepted = allowed_texts(param_schema).join(" | ");
        if accepted.is_empty() {
            accepted = allowed_types(param_schema)
                .first()
                .map_or("any value", |json_type| describe_type(json_type))
                .into();
        }
        print_line(format_args!("  {name} ({accepted}{required}): {}", description_in(param_schema)));
    }
    match description.outputs {
        [] => print_line(""),
        ANY_OUTPUT => print_line("  It chooses the names of its outputs when it runs.\n"),
        outputs => print_line(format_args!("  Outputs: {}\n", outputs.join(", "))),
    }
}

/// Returns the description in a JSON Schema, on one line.
fn description_in(schema: &Value) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ")
}

/// Prints a kind of step that a pipeline declares under its key `define`. In the definition, `uses` names the existing
/// kind of step that it is based on, and `about` is its description.
fn print_definition(definition: &Definition) {
    let Definition { name, about, uses, .. } = definition;
    print_line(format!("{name}, made from {uses}: {about}").trim_end_matches([':', ' ']));
    for (param, default) in definition.params() {
        if default.is_null() {
            print_line(format_args!("  {param} (required)"));
        } else {
            print_line(format_args!("  {param} (default {default})"));
        }
    }
    print_line("");
}
