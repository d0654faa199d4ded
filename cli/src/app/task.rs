//! Loads a built row (one task of a dataset) with the environment, sandbox backend and tests that it was validated
//! with. Every command that runs a row's tests does so through [`RowTask`].
//!
//! The reference patch is the dataset's own fix for the task. To validate a row is to check that its tests pass with
//! the reference patch and fail without it. A pipeline step does that. The step saves two files, called attachments, in
//! the store (the on-disk cache): a description of the tests, and their results.

use std::collections::{BTreeSet, HashMap};

use parking_lot::Mutex;
use prebake_api::{Explain, Host, Log, Registry, Result, RowResult, fail};
use prebake_core::{Engine, Key, Validation, secrets};
use prebake_grading::{
    GradeOptions, GradedPatch, PatchReport, Prediction, ReferenceFix, SandboxDiff, TestEnv, TestSpec,
    ValidationResult, grade_patch, validate,
};
use prebake_util::Network;
use serde_json::Value;

use super::live::{BuiltRow, LiveSandbox, SandboxConfig};

/// A built row with its tests, ready to grade patches.
pub struct RowTask<'a> {
    engine: Engine<'a>,
    row: &'a BuiltRow,
    /// The saved outputs and attachments of the step that validated the row.
    validation: Validation,
    test_spec: TestSpec,
}

/// What this process has learned about how each row's tests behave with the reference patch.
///
/// Grading may run the tests with the reference patch, to tell a bad submitted patch from a broken environment. With
/// this cache, that extra run happens only once for each row and backend.
#[derive(Default)]
pub struct ReferenceCache(Mutex<HashMap<ReferenceKey, ReferenceFix>>);

/// The id of a row's validation run, and the options of a backend as JSON.
type ReferenceKey = (Key, String);

impl<'a> RowTask<'a> {
    /// Loads the row's tests from the store, where the validating step saved them. No dataset is read.
    pub fn load(config: &'a SandboxConfig, registry: &'a Registry, host: &'a Host) -> Result<Self> {
        let Some(row) = config.row.as_deref() else { fail!("only a row's sandbox can be graded") };
        let has_test_spec = |validation: &Validation| validation.attachment(TestSpec::ATTACHMENT).is_file();
        let Some(validation) =
            row.file.validation(&row.environment_description, &config.store).filter(has_test_spec)
        else {
            let RowResult { id, cause, .. } = &row.file.result;
            let reason = if cause.is_empty() { String::new() } else { format!(" ({cause})") };
            fail!("`{id}` has not been evaluated, so there is nothing to grade it by{reason}")
        };
        let spec_file = validation.attachment(TestSpec::ATTACHMENT);
        let masked_spec =
            TestSpec::from_attachment(&fs_err::read(&spec_file)?).explain(spec_file.display())?;
        let test_spec = secrets::unmask(masked_spec)?;
        Ok(Self { engine: config.engine(registry, host), row, validation, test_spec })
    }

    /// Validates the row again, and returns the status that it gets on this host.
    pub fn validate(&self) -> Result<ValidationResult> {
        let discard_test_output = |_: &str| Ok(());
        self.with_test_env(&Log::default(), |test_env| validate(test_env, &discard_test_output))
    }

    /// Grades a patch. A patch that fails or does not apply still gives `Ok`, with a report that says so. An error
    /// means that prebake or the host failed.
    pub fn grade(
        &self,
        prediction: &Prediction,
        options: GradeOptions,
        references: &ReferenceCache,
        log: &Log,
    ) -> Result<GradedPatch> {
        let backend_json =
            Value::from(self.engine.backend.with_secrets_masked().to_options_with_name()).to_string();
        let key = (self.validation.execution_id(), backend_json);
        let cached_reference = references.0.lock().get(&key).cloned();
        let mut reference = cached_reference.unwrap_or_else(|| self.stored_reference());
        let graded =
            self.with_test_env(log, |test_env| grade_patch(test_env, &mut reference, prediction, options))?;
        // The cache holds only results under the pipeline's own grading rules. If `options.rules` replaces those rules,
        // the reference patch may get a different result, which must not be cached.
        if options.rules.is_none() {
            references.0.lock().insert(key, reference);
        }
        Ok(graded)
    }

    /// Grades the changes that were made to the checkout in `sandbox`.
    pub fn grade_changes(
        &self,
        sandbox: &mut LiveSandbox,
        options: GradeOptions,
        references: &ReferenceCache,
    ) -> Result<GradedPatch> {
        let Engine { registry, host, .. } = self.engine;
        let reference_files = self.test_spec.reference_files();
        let mut diff = read_diff(self.engine, sandbox, &reference_files);
        if diff.is_err() {
            // Either the host is broken, or the agent that worked in the sandbox broke the checkout. If the diff of a
            // fresh sandbox fails too, the host is at fault and that error is returned. Otherwise the agent's sandbox
            // gets one more try, and a second failure counts against the agent.
            let mut untouched = LiveSandbox::open(sandbox.config.clone(), Network::Off, registry, host)?;
            read_diff(self.engine, &mut untouched, &reference_files)?;
            diff = read_diff(self.engine, sandbox, &reference_files);
        }
        let SandboxDiff { patch, notes } = match diff {
            Ok(diff) => diff,
            Err(failure) => {
                host.cancel.check()?;
                let cause = format!("the sandbox's changes cannot be read: {}", failure.summary());
                return Ok(GradedPatch { report: PatchReport::error(&cause), output: String::new() });
            }
        };
        let mut graded =
            self.grade(&Prediction::Patch(patch.into()), options, references, &Log::default())?;
        graded.report.notes.extend(notes);
        Ok(graded)
    }

    /// Returns the result that the reference patch had when the row was validated. The status comes from the validating
    /// step. The row's own status is only a fallback, because another step may have set it.
    fn stored_reference(&self) -> ReferenceFix {
        let step_output = |name: &str| self.validation.outputs()?.get(name)?.as_str();
        let test_results = std::fs::read(self.validation.attachment(TestSpec::RESULTS_ATTACHMENT)).ok();
        let validated_on_same_backend = self.validation.succeeded_on(self.engine.backend);
        ReferenceFix::new(
            step_output("status").map_or_else(|| self.row.file.result.status.clone(), Into::into),
            step_output("cause").unwrap_or(&self.row.file.result.cause),
            test_results.and_then(|json| serde_json::from_slice(&json).ok()),
            validated_on_same_backend,
        )
    }

    /// Calls `work` with a [`TestEnv`], which gives the grading code the row's tests, its files and a way to start its
    /// sandbox.
    fn with_test_env<T>(&self, log: &Log, work: impl FnOnce(&TestEnv<'_>) -> Result<T>) -> Result<T> {
        secrets::mask_in_log(log);
        let environment = &self.row.environment;
        let open = || self.engine.open_logged(environment, Network::Off, log);
        let cancel = &self.engine.host.cancel;
        work(&TestEnv {
            spec: &self.test_spec,
            trees: environment.trees(),
            start_sandbox: &open,
            log,
            cancel,
        })
    }
}

/// Returns the changes to the checkout in `sandbox`. The sandbox's row need not have been validated.
pub fn sandbox_diff(sandbox: &mut LiveSandbox, registry: &Registry, host: &Host) -> Result<SandboxDiff> {
    let config = sandbox.config.clone();
    let reference_files = RowTask::load(&config, registry, host).map(|task| task.test_spec.reference_files());
    read_diff(config.engine(registry, host), sandbox, &reference_files.unwrap_or_default())
}

/// Reads the changes to the checkout in `sandbox`. `reference_files` are the files that the reference patch changes.
fn read_diff(
    engine: Engine<'_>,
    sandbox: &mut LiveSandbox,
    reference_files: &BTreeSet<String>,
) -> Result<SandboxDiff> {
    let trees = sandbox.config.environment.trees();
    engine.with_scratch(|scratch_dir| {
        prebake_grading::diff_sandbox(
            &mut sandbox.session,
            trees,
            reference_files,
            scratch_dir,
            &engine.host.cancel,
        )
    })
}
