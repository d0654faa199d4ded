//! Expands a pipeline's steps for one row: evaluates their expressions, and computes each step's cache key.
//!
//! An expanded step later becomes a *node* of the plan's DAG, and its cache key identifies that node.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use prebake_api::{BadParam, Failure, Host, Registry};
use serde_json::{Value, json};
use typed_index_collections::ti_vec;

use crate::diagnostic::{CheckResult, Diagnostic};
use crate::dsl::{
    FLOAT_COLUMN_HINT, Pipeline, PipelineRow, PipelineStep, Scope, overridden_value, scalars_as_text,
};
use crate::ids::StepId;
use crate::key::Key;
use crate::recipe::{HAS_ROOT, Params, Reference};

/// One step as it applies to one row. The step's parameters may be large, so they are not held in this struct.
pub(crate) struct ExpandedStep {
    pub step: StepId,
    /// The cache key.
    pub key: Key,
    /// The keys of the nodes whose files the step receives.
    pub needs: Vec<Key>,
    /// The places in the parameters that will be filled in with other nodes' outputs.
    pub references: Vec<Reference>,
    pub timeout: Duration,
    /// How long the step is expected to take.
    pub cost_seconds: u32,
    /// Whether the step is deferred: it runs each time a sandbox starts, instead of once while building.
    pub defer: bool,
    /// Whether the step adds a root file system, or receives one from the steps that it needs.
    pub has_root: bool,
    /// The file that the step writes outside the store (prebake's on-disk cache), if any.
    pub export: Option<PathBuf>,
    /// A failure that the step's plugin found while planning. The node then reports this failure instead of running.
    pub planning_error: Option<Failure>,
    /// The values that the step's plugin got from servers, by name. They are moved to the row when steps are merged.
    pub pins: BTreeMap<String, String>,
    /// The programs that the step requires on the host.
    pub host_programs: Box<[String]>,
}

impl ExpandedStep {
    /// Returns the keys of the nodes whose files or outputs the step takes.
    pub fn inputs(&self) -> impl Iterator<Item = Key> {
        self.needs.iter().copied().chain(self.referenced_keys())
    }

    /// Returns the keys of the nodes whose outputs the step takes.
    pub fn referenced_keys(&self) -> impl Iterator<Item = Key> {
        self.references.iter().map(|reference| reference.node)
    }

    /// Returns everything that goes into the cache key besides the parameters. Any change to the names or the
    /// layout of this value changes every key, and so empties every user's cache.
    pub fn key_context(&self, pipeline: &Pipeline) -> Value {
        let step = &pipeline.steps[self.step];
        let backend = pipeline.backend_of(self.step);
        let mut context = json!({
            "kind": step.description.name,
            "version": step.description.version,
            "needs": self.needs,
            "references": self.references,
            "backend": if step.description.sandboxed { Some(backend.identity()) } else { None },
            "platform": [std::env::consts::OS, std::env::consts::ARCH],
            "defer": self.defer,
            // Whether the files that the step changes are cached and passed to later steps.
            "keep": step.keeps_changes,
        });
        if self.has_root {
            context[HAS_ROOT] = true.into();
        }
        // A step that `validates` runs the task's tests. Their results also depend on the sandbox's resource limits and
        // the backend's options. Any step that runs the host's programs depends on the host's operating system.
        if step.description.validates {
            context["conditions"] = backend.test_conditions(self.has_root);
        } else if step.description.sandboxed
            && let Some(system) = backend.host_system(self.has_root)
        {
            context["system"] = system.into();
        }
        context
    }

    /// Computes the cache key. `params` is mutable only so that it can be hashed without a copy, and is left
    /// as it was.
    fn compute_key(&self, params: &mut Params, row: &PipelineRow, pipeline: &Pipeline) -> Key {
        let step = &pipeline.steps[self.step];
        let unkeyed: Vec<_> =
            self.unkeyed_params(pipeline).iter().filter_map(|name| params.remove_entry(name)).collect();
        // A step with `always: true` reports on its own row, so two rows must never share its node.
        let row_and_step = if step.always { json!([row.id, step.name]) } else { Value::Null };
        let mut hashed =
            Value::Array(vec![std::mem::take(params).into(), self.key_context(pipeline), row_and_step]);
        let key = Key::of(&hashed);
        *params = hashed[0].as_object_mut().map(std::mem::take).unwrap_or_default();
        params.extend(unkeyed);
        key
    }

    /// Returns the names of the parameters that stay out of the cache key. For a deferred step, every parameter is in
    /// the key: the step runs later from its stored parameters, so all of them must be up to date.
    pub fn unkeyed_params<'a>(&self, pipeline: &'a Pipeline) -> &'a [String] {
        if self.defer { &[] } else { &pipeline.steps[self.step].params.unkeyed }
    }
}

#[derive(Clone, Copy)]
pub(super) struct StepExpander<'a> {
    pub pipeline: &'a Pipeline,
    pub registry: &'a Registry,
    pub host: &'a Host,
}

/// The result of [`StepExpander::expand`] for one row.
#[derive(Default)]
pub(super) struct RowExpansion {
    pub steps: Vec<(ExpandedStep, Params)>,
    /// Whether a lookup table gives the row `has_run: false`.
    pub is_not_marked_as_run: bool,
}

/// What a step gets from the row's earlier steps. The fields are those of [`ExpandedStep`].
struct StepInputs {
    needs: Vec<Key>,
    references: Vec<Reference>,
    has_root: bool,
}

impl StepInputs {
    fn new(step: &PipelineStep, needs: Vec<Key>, earlier_steps: &[(ExpandedStep, Params)]) -> Self {
        let receives_root =
            earlier_steps.iter().any(|(other, _)| other.has_root && needs.contains(&other.key));
        let references = resolve_references(step, earlier_steps);
        Self { needs, references, has_root: step.description.adds_root || receives_root }
    }
}

impl StepExpander<'_> {
    /// Expands `steps` for `row`, and leaves out the steps whose condition is false. In `steps`, each step must come
    /// after all of its inputs.
    pub fn expand(&self, row: &PipelineRow, steps: &[StepId]) -> CheckResult<RowExpansion> {
        let row_scope = self.pipeline.scope_of_steps(row)?;
        let mut results = Vec::new();
        // Maps a step to the keys that later steps get when they need it. That is the step's own key or, if the step is
        // left out, the keys that the step itself needs.
        let mut keys_for_dependents = ti_vec![Vec::new(); self.pipeline.steps.len()];
        // The keys of the gates, such as `refuse`, that have rejected the row, and of the steps that wait for them.
        let mut rejected_keys = Vec::new();
        for &step_id in steps {
            let step = &self.pipeline.steps[step_id];
            let step_scope = step.scope_with_arguments(&row_scope)?;
            let scope = step_scope.as_ref().unwrap_or(&row_scope);
            let mut needs: Vec<Key> =
                step.needs.iter().flat_map(|&need| &keys_for_dependents[need]).copied().collect();
            needs.sort();
            needs.dedup();
            if let Some(condition) = &step.condition
                && !condition.is_true(scope)?
            {
                keys_for_dependents[step_id] = needs;
                continue;
            }
            let is_blocked = !step.always && needs.iter().any(|key| rejected_keys.contains(key));
            let inputs = StepInputs::new(step, needs, &results);
            let (expanded, params) = if is_blocked {
                self.expand_blocked_step(step_id, row, inputs, scope)?
            } else {
                self.expand_step(step_id, row, inputs, scope)?
            };
            if is_blocked || (step.description.gates_row && expanded.planning_error.is_some()) {
                rejected_keys.push(expanded.key);
            }
            keys_for_dependents[step_id] = vec![expanded.key];
            results.push((expanded, params));
        }
        Ok(RowExpansion {
            steps: results,
            is_not_marked_as_run: self.pipeline.is_not_marked_as_run(&row_scope),
        })
    }

    /// Expands a step that will never run. Its plugin looks nothing up, and so reports no planning error.
    fn expand_blocked_step(
        &self,
        step_id: StepId,
        row: &PipelineRow,
        inputs: StepInputs,
        scope: &Scope,
    ) -> CheckResult<(ExpandedStep, Params)> {
        let host = &Host { pins: self.host.pins.for_blocked_step(), ..self.host.clone() };
        let expander = StepExpander { host, ..*self };
        let (expanded, params) = expander.expand_step(step_id, row, inputs, scope)?;
        Ok((ExpandedStep { planning_error: None, ..expanded }, params))
    }

    fn expand_step(
        &self,
        step_id: StepId,
        row: &PipelineRow,
        StepInputs { needs, mut references, has_root }: StepInputs,
        scope: &Scope,
    ) -> CheckResult<(ExpandedStep, Params)> {
        let step = &self.pipeline.steps[step_id];
        let mut params = Params::new();
        for param in &step.params.values {
            params.insert(param.name.clone(), param.render(scope)?);
        }
        for param_override in self.pipeline.overridden_params(&row.id, &step.name) {
            params.insert(param_override.name().to_owned(), overridden_value(param_override, &params)?);
            references.retain(|Reference { param_path, .. }| {
                param_path.first().is_none_or(|name| name != param_override.name())
            });
        }
        params.retain(|_, value| !value.is_null());

        let export =
            step.params.export_path().and_then(|param| params.get(&param.name)?.as_str()).map(PathBuf::from);
        // A step that runs in an image uses the image's programs, and requires none on the host.
        let in_image = has_root || self.pipeline.backend_of(step_id).image().is_some();
        let host = if in_image { &Host { in_image, ..self.host.clone() } } else { self.host };
        let host_programs = if in_image { Box::default() } else { listed_programs(step, &params) };
        let mut planning_error = None;
        // The plugin checks the parameters, and pins them: it replaces a branch with its commit, for example. If a
        // required parameter is another step's output, the checking and pinning wait until the step runs.
        if let Some(plugin) = self.registry.step(step.description.name)
            && !step.params.has_required_param_from_output
        {
            let prepared = plugin.prepare(params, host).map_err(|error| bad_param_error(step, &error))?;
            params = prepared.params;
            planning_error = prepared.pinned.err();
        }
        let mut expanded = ExpandedStep {
            step: step_id,
            key: Key::default(),
            needs,
            references,
            defer: step.defer.as_ref().map_or(Ok(false), |defer| defer.is_true(scope))?,
            timeout: step
                .timeout
                .as_ref()
                .map_or(Ok(step.description.timeout), |timeout| timeout.render(scope))?,
            cost_seconds: cost_seconds(step, scope)?,
            has_root,
            export,
            planning_error,
            pins: host.pins.take_server_answers(),
            host_programs,
        };
        expanded.key = expanded.compute_key(&mut params, row, self.pipeline);
        Ok((expanded, params))
    }
}

/// Finds the node for each of a step's references to another step's output. If the other step's condition is false for
/// this row, the reference is dropped, and the output counts as absent.
fn resolve_references(step: &PipelineStep, earlier_steps: &[(ExpandedStep, Params)]) -> Vec<Reference> {
    let mut references = Vec::new();
    for (reference, &referenced_step) in step.params.output_references.iter().zip(&step.referenced_steps) {
        if let Some((source, _)) = earlier_steps.iter().find(|(expanded, _)| expanded.step == referenced_step)
        {
            let param_path = reference.param_path.clone();
            references.push(Reference { param_path, node: source.key, output: reference.output.clone() });
        }
    }
    references
}

/// Returns the programs that the step's parameters list as required on the host.
fn listed_programs(step: &PipelineStep, params: &Params) -> Box<[String]> {
    let lists = step.params.values.iter().filter(|param| param.lists_host_programs());
    lists.filter_map(|param| params.get(&param.name)).flat_map(scalars_as_text).collect()
}

/// Returns how many seconds the step is expected to take: its `cost` in the pipeline, or else a rough guess.
fn cost_seconds(step: &PipelineStep, scope: &Scope) -> CheckResult<u32> {
    Ok(match &step.expected_duration {
        Some(duration) => duration.render(scope)?.as_secs().try_into().unwrap_or(u32::MAX),
        None if step.description.sandboxed => 10,
        None if step.always => 0,
        None => 1,
    })
}

fn bad_param_error(step: &PipelineStep, BadParam { path, problem }: &BadParam) -> Diagnostic {
    let name = path.split(['.', '[']).next().unwrap_or_default();
    let mistake = match step.params.get(name) {
        Some(param) => param.yaml.error(format!("bad value for `{path}`: {problem:.300}")),
        None => Diagnostic::at(&step.span, format!("bad parameters for `{}`: {problem:.300}", step.name)),
    };
    // serde has no error code for an unexpected float, so the message is searched.
    if problem.contains("floating point") { mistake.help(FLOAT_COLUMN_HINT) } else { mistake }
}
