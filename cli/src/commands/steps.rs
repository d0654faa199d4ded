//! `prebake steps`, and the JSON Schemas that tell editors the same.

use prebake_api::{ANY_OUTPUT, Registry};
use prebake_core::schema::{choices, in_words, pipeline_schema, table_schema, types};
use prebake_core::{Definition, Pipeline};
use serde_json::Value;

use super::shipped;
use crate::args::{SchemaOf, StepsArgs};
use crate::{Outcome, print_line};

pub fn main(StepsArgs { pipeline }: &StepsArgs, registry: &Registry) -> Outcome {
    let pipeline = pipeline
        .as_ref()
        .map(|name| Pipeline::load(name, &[], &Default::default(), &shipped(), registry))
        .transpose()?;
    let about = |schema: &Value| schema["description"].as_str().unwrap_or_default().replace('\n', " ");
    for step in &registry.steps {
        let (description, schema) = (step.description(), step.schema());
        print_line(format_args!("{}: {}", description.name, about(&schema)));
        for (name, param) in schema["properties"].as_object().into_iter().flatten() {
            let required =
                schema["required"].as_array().is_some_and(|names| names.contains(&name.as_str().into()));
            let kind = Some(choices(param).join(" | ")).filter(|words| !words.is_empty());
            let kind = kind
                .unwrap_or_else(|| types(param).first().map_or("any value", |name| in_words(name)).into());
            print_line(format_args!(
                "  {name} ({kind}{}): {}",
                if required { ", required" } else { "" },
                about(param)
            ));
        }
        match description.outputs {
            [] => print_line(""),
            ANY_OUTPUT => print_line("  Its outputs are its own to name.\n"),
            outputs => print_line(format_args!("  Outputs: {}\n", outputs.join(", "))),
        }
    }
    for definition @ Definition { name, about, uses, .. } in
        pipeline.iter().flat_map(|pipeline| &pipeline.definitions)
    {
        print_line(format!("{name}, made from {uses}: {about}").trim_end_matches([':', ' ']));
        for (name, default) in definition.params() {
            print_line(if default.is_null() {
                format!("  {name} (required)")
            } else {
                format!("  {name} (default {default})")
            });
        }
        print_line("");
    }
    Ok(0)
}

pub fn schema(of: SchemaOf, registry: &Registry) -> Outcome {
    match of {
        SchemaOf::Pipeline => print_line(format_args!("{:#}", pipeline_schema(registry))),
        SchemaOf::Table => print_line(format_args!("{:#}", table_schema())),
    }
    Ok(0)
}
