//! `prebake show`: prints a pipeline, merged with all the files that it extends and includes. With `--row`, it prints
//! the values that the pipeline computes for one row (one task of the dataset).
//!
//! The output is YAML with a comment beside each value. The comment names the file and line that the value came from.
//! No YAML library writes comments, so this file lays out the lines itself.

use clap::Args;
use prebake_api::CancelToken;
use prebake_core::{ShowOutput, SourcedValue};
use serde_json::Value;

use super::CommandResult;
use crate::app::pipeline::PipelineRunner;
use crate::app::{App, pluralize};
use crate::args::PipelineArgs;
use crate::console::print_line;
use crate::exit_code;

/// Comments start in this column, unless the value reaches past it.
const COMMENT_COLUMN: usize = 72;

/// With `--row`, a value of more bytes than this, such as a patch or a list of tests, is replaced by a note on its
/// size.
const MAX_ROW_VALUE_BYTES: usize = 1000;

/// With `--row`, a text of more lines than this, such as a script, is replaced by a note on its size.
const MAX_ROW_VALUE_LINES: usize = 8;

/// How to print a long value: in full, or as a note on its size, such as `(12 lines)`.
#[derive(Clone, Copy, PartialEq)]
enum LongValues {
    InFull,
    AsSize,
}

#[derive(Args)]
pub struct ShowArgs {
    #[command(flatten)]
    pipeline: PipelineArgs,
    /// Print the values of the row with this id, with every expression filled in
    #[arg(long = "row", value_name = "ID")]
    row_id: Option<String>,
}

pub fn main(ShowArgs { pipeline, row_id }: ShowArgs, app: App<'_>) -> CommandResult {
    let options = pipeline.into_options()?;
    let runner = PipelineRunner::new(&options, app, CancelToken::default())?;
    if let Some(row_id) = row_id {
        let row_ids = [row_id];
        let dataset = runner.dataset()?;
        let rows = runner.pipeline.find_rows(&row_ids, &dataset, app.registry)?;
        let plan = runner.preview_of_rows(&dataset, &row_ids)?;
        print_entries(&plan.show_row(rows, app.registry, &runner.host)?, "", LongValues::AsSize);
    } else {
        print_entries(&runner.pipeline.show(), "", LongValues::InFull);
    }
    Ok(exit_code::SUCCESS)
}

/// Prints `shown`, which is a part of a pipeline: a map, a list or one value. Each line starts with `indent`.
fn print_entries(shown: &ShowOutput, indent: &str, long_values: LongValues) {
    match shown {
        ShowOutput::Map(entries) => {
            for (key, entry) in entries {
                let label = format!("{}:", inline_yaml(&key.as_str().into()));
                if let ShowOutput::Value(value) = entry {
                    print_value(indent, &label, value, long_values);
                } else {
                    print_line(format_args!("{indent}{label}"));
                    print_entries(entry, &format!("{indent}  "), long_values);
                }
            }
        }
        ShowOutput::List(items) => {
            for item in items {
                print_value(indent, "-", item, long_values);
            }
        }
        ShowOutput::Value(value) => print_value(indent, "", value, long_values),
    }
}

/// Prints `value` after `label`, which is a key with its colon or the dash of a list's item.
fn print_value(
    indent: &str,
    label: &str,
    SourcedValue { value, source }: &SourcedValue,
    long_values: LongValues,
) {
    let inline = inline_yaml(value);
    let line_count = value.as_str().map_or(0, |text| text.lines().count());
    let is_long = inline.len() > MAX_ROW_VALUE_BYTES || line_count > MAX_ROW_VALUE_LINES;
    let shows_size = is_long && long_values == LongValues::AsSize;
    let yaml = match value {
        Value::Array(items) if shows_size => format!("({})", pluralize(items.len(), "item")),
        Value::String(_) if shows_size => {
            format!("({})", pluralize(line_count, "line"))
        }
        _ if shows_size => format!("({})", pluralize(inline.len(), "byte")),
        // `serde_yaml` writes a text of several lines as a YAML block. If the text ends in a blank line, it also writes
        // an end-of-document marker, so such a text is printed in the inline form.
        Value::String(text) if !text.ends_with("\n\n") && text != "\n" => {
            serde_yaml::to_string(text).unwrap_or(inline)
        }
        _ => inline,
    };
    let mut lines = yaml.lines();
    let first_line = format!("{indent}{label} {}", lines.next().unwrap_or_default());
    print_line(format_args!("{first_line:COMMENT_COLUMN$} # {source}"));
    for line in lines {
        print_line(format_args!("{indent}{line}"));
    }
}

/// Returns `value` as YAML on one line. Text is quoted as in JSON, unless it is a simple word.
fn inline_yaml(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(inline_yaml).collect::<Vec<_>>().join(", ")),
        Value::Object(entries) => {
            let entries = entries
                .iter()
                .map(|(key, value)| format!("{}: {}", inline_yaml(&key.as_str().into()), inline_yaml(value)));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
        }
        Value::String(text) if is_simple_word(text) => text.clone(),
        _ => value.to_string(),
    }
}

/// Whether `text` can be written in YAML without quotes, even inside `[...]` or `{...}`, and still be the same string.
fn is_simple_word(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-+./=".contains(c))
        && !["true", "false", "null"].contains(&text.to_lowercase().as_str())
}
