//! One entry of a pipeline's `steps`, after it has been compiled.
//!
//! A step's `${{ }}` expressions are evaluated later, once for each row (task) of the dataset.

use std::time::Duration;

use minijinja::Value as JinjaValue;
use minijinja::value::Serde;
use prebake_api::{Description, Retry};
use serde_json::{Map, Value};
use typed_index_collections::TiVec;

use super::backend::BackendChoice;
use super::expr::Expr;
use super::params::ParamTemplates;
use super::scope::Scope;
use super::template::{NamedTemplate, Template};
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::ids::StepId;
use crate::span::Span;
use crate::yaml::YamlNode;

const MAX_DURATION_SECONDS: u64 = 1_000_000_000;

/// A pipeline's steps, in the order in which they are written.
pub(crate) type Steps = TiVec<StepId, PipelineStep>;

/// A step whose expressions have not yet been evaluated for any row.
pub(crate) struct PipelineStep {
    /// The step's key under `steps`: `kind` or `kind/label`.
    pub name: String,
    /// The position of that key.
    pub span: Span,
    /// What the plugin says about this kind of step.
    pub description: Description,
    /// The steps whose files this step receives.
    pub needs: Vec<StepId>,
    /// With `insert_after: a`, this step runs after the step `a`, and before the steps that need `a`.
    pub(super) insert_after: Option<StepId>,
    /// Whether the step has the key `needs` or `insert_after`. An empty `needs` counts.
    pub(super) declares_needs: bool,
    /// The values that the step's expressions read as `params.NAME`. This is empty unless the step's kind is declared
    /// in the pipeline's `define` block.
    pub arguments: Vec<NamedTemplate>,
    pub params: ParamTemplates,
    /// For each of `params.output_references`, the step whose output it reads.
    pub referenced_steps: Vec<StepId>,
    /// The step's `if`.
    pub condition: Option<Expr>,
    /// The step's `defer` condition. If it is true for a row, the step does not run when the row's environment is
    /// built. It runs each time that a sandbox for the row starts.
    pub defer: Option<Expr>,
    /// Whether the step runs last for each row, even if another step failed, and is never cached.
    pub always: bool,
    /// The step's `keep`, which says whether its changes to files are kept. Only a step that runs the user's own code
    /// may have this key.
    pub(super) keep: Option<bool>,
    /// The step's `share`, which says whether it takes the result of a step that got equal parameters and equal files.
    pub is_shared_by_content: bool,
    /// Whether the step's changes to files are stored and passed to the steps that need it.
    pub keeps_changes: bool,
    pub timeout: Option<DurationTemplate>,
    /// How long the step is expected to take.
    pub expected_duration: Option<DurationTemplate>,
    pub retry: Retry,
    /// The step's pool, as an index into the pipeline's `pools`. A pool limits how many of its steps run at once.
    pub pool: Option<usize>,
    /// The name of a dataset column whose value is part of the path of this step's output file. If two rows would write
    /// different files to the same path, prebake fills in this column where it is empty, so that the paths differ. The
    /// tool SWE-MiniSandbox needs this, because its rows share archive files. See `plan::export_paths`.
    pub tell_apart_by: Option<String>,
    /// The step's own `environment` block, which chooses a sandbox backend and its options, as it is written.
    pub(super) environment_block: Option<YamlNode>,
    /// The result of merging `environment_block` over the pipeline's `environment`.
    pub(super) backend: Option<BackendChoice>,
}

impl PipelineStep {
    /// Returns the steps whose files or outputs this step takes.
    pub fn inputs(&self) -> impl Iterator<Item = StepId> {
        self.needs.iter().chain(&self.referenced_steps).copied()
    }

    /// Returns `row_scope` with the step's arguments added as `params`, or `None` if the step has no arguments.
    pub fn scope_with_arguments(&self, row_scope: &Scope) -> CheckResult<Option<Scope>> {
        if self.arguments.is_empty() {
            return Ok(None);
        }
        let mut values = Map::new();
        for argument in &self.arguments {
            values.insert(argument.name.clone(), argument.template.render(row_scope)?);
        }
        Ok(Some(row_scope.clone().with("params", JinjaValue::from(Serde(values)))))
    }

    /// Returns the file and line of the step's `if`, or of the step itself if it has no `if`.
    pub fn condition_location(&self) -> String {
        self.condition.as_ref().map_or(&self.span, |condition| &condition.span).location()
    }
}

/// Returns the kind in a step's name, which is `kind` or `kind/label`.
pub(crate) fn step_kind(name: &str) -> &str {
    name.split('/').next().unwrap_or_default()
}

/// A duration that may depend on the row.
pub(crate) struct DurationTemplate {
    pub(super) template: Template,
    pub(super) span: Span,
}

impl DurationTemplate {
    pub fn render(&self, scope: &Scope) -> CheckResult<Duration> {
        parse_duration(&self.template.render(scope)?, &self.span)
    }
}

/// Reads a whole number of seconds, or text such as `30m` or `1h 30m`.
///
/// Durations in an `environment` block have another grammar, [`prebake_util::options::Seconds`]. Those blocks are
/// pasted from config files of the coding agent mini-swe-agent, which write times in the format of the Unix command
/// `sleep`. Only `Seconds` accepts `60.0` and `infinity`, and only this function accepts `500ms` and `1h 30m`.
pub(super) fn parse_duration(value: &Value, span: &Span) -> CheckResult<Duration> {
    let parsed = match value {
        Value::String(text) => humantime::parse_duration(text).ok(),
        _ => value.as_u64().map(Duration::from_secs),
    };
    let Some(duration) = parsed else {
        return Err(Diagnostic::at(span, format!("{value} is not a duration"))
            .help("write seconds, or `90s`, `30m`, `2h`"));
    };
    if duration.as_secs() > MAX_DURATION_SECONDS {
        let message = format!("{value} is too long: a duration is at most {MAX_DURATION_SECONDS} seconds");
        return Err(Diagnostic::at(span, message));
    }
    Ok(duration)
}
