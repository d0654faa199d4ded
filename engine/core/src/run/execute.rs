//! Runs the step of one node of the plan's DAG: it loads the results of the node's inputs, calls the step's plugin, and
//! returns the record to save. Caching and locking are up to the caller.
//!
//! A *record* is a step's result as the store (the on-disk cache) saves it. A *deferred* step does not run during the
//! build. It runs each time that a sandbox is opened on the built environment.

use prebake_api::{Context, Failure, Outputs, Result};

use super::context::StepContext;
use super::join::join_needs;
use super::state::RunState;
use crate::key::Key;
use crate::plan::{Node, State};
use crate::recipe::KeyInputs;
use crate::secrets::{self, SecretForm};
use crate::store::{ExportedFile, Record};

/// `equal_result` is the result of another node that had the same parameters and files. If it is given, the step does
/// not run.
pub(super) fn execute_node(
    run: &RunState<'_>,
    planned: &Node<'_>,
    equal_result: Option<&Record>,
    context: &mut StepContext<'_>,
) -> Result<Record> {
    let plan = run.plan;
    // `expanded` holds the step's settings, with their templates evaluated for this node.
    let expanded = &planned.expanded;
    let step = &plan.pipeline.steps[expanded.step];
    secrets::mask_in_log(context.log());
    // A recipe says which kind of step to run, and with which parameters.
    let mut recipe = plan.recipe(planned)?;
    if step.description.reads_row_report {
        // A `reads_row_report` step writes the output files of one dataset row. It may copy its parameters into those
        // files, so secrets in the parameters are masked.
        recipe.params = secrets::mask(recipe.params)?;
    }
    // The planner may already know that the step cannot succeed.
    if let Some(failure) = &expanded.planning_error {
        return Err(failure.clone());
    }

    let inputs = load_inputs(run, planned, context)?;
    let mut environment = join_needs(run, planned, &inputs)?;

    // A step with `always: true` is never cached, so its changes to files are not kept.
    let keeps_changes = step.keeps_changes && planned.state != State::RunsEveryTime;
    let mut outputs = Outputs::new();
    let mut export = None;
    // A deferred step is saved in the environment instead of being run. A step that changes files after a deferred step
    // has to be deferred as well.
    if expanded.defer || (keeps_changes && !environment.deferred.is_empty()) {
        context.log().note("deferred until a sandbox starts");
        environment.deferred.push(recipe.resolved(&context.outputs_by_node));
    } else if let Some(result) = equal_result {
        context.log().note("an earlier step had the same parameters and files, so its result is used");
        outputs = secrets::unmask(result.outputs.clone())?;
        environment = result.environment.clone().with_secrets(SecretForm::Unmasked)?;
    } else {
        context.load_environment(&environment)?;
        context.keeps_changes = keeps_changes;
        context.validates = step.description.validates;
        outputs = context.run_step(&recipe)?;
        if keeps_changes {
            environment.trees = std::mem::take(context.trees_mut());
        }
        export = expanded.export.as_deref().map(ExportedFile::inspect).transpose()?;
    }
    Ok(Record {
        key: planned.key(),
        execution_id: Key::unique(),
        inputs: inputs.iter().map(|input| (input.key, input.execution_id)).collect(),
        // The outputs of a step with `always: true` are not saved, and masking could spoil the file paths in them.
        outputs: if step.always { outputs } else { secrets::mask(outputs)? },
        environment: environment.with_secrets(SecretForm::Masked)?,
        export,
        groups: Vec::new(),
        row_count: 0,
        key_inputs: KeyInputs::new(expanded, &recipe.params, plan.pipeline),
        span: None,
        shared_cache: None,
    })
}

/// Returns the records of the node's inputs. Also gives `context` the inputs' outputs, and the locks that protect the
/// inputs' files from garbage collection.
fn load_inputs(run: &RunState<'_>, planned: &Node<'_>, context: &mut StepContext<'_>) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    for input in run.input_results(planned) {
        let (record, guard) = run.engine.store.load_record_with_guard(input.key).map_err(|reason| {
            Failure::new(format!("the result of a step that it needs has left the store: {reason}"))
                .transient()
        })?;
        context.record_guards.push(guard);
        // A deferred step has not run, so its outputs are not known yet.
        let is_deferred = record.environment.deferred.iter().any(|recipe| recipe.key == record.key);
        if !is_deferred {
            context.outputs_by_node.insert(record.key, secrets::unmask(record.outputs.clone())?);
        }
        records.push(record);
    }
    Ok(records)
}
