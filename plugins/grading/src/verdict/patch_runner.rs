//! Runs the tests for a patch. If they do not pass, this module checks whether the patch or the environment is to
//! blame.
//!
//! The code under test can imitate every failure of the host, so the output of a failed run cannot tell who is to
//! blame. Instead, the tests are run again with the *reference fix*, which is the known solution that the dataset gives
//! for the row (the task). That run is called a *control*, as in an experiment. If the control passes, the patch is to
//! blame. Otherwise the environment is broken, which is an error and not a reward of 0.

use std::collections::HashMap;
use std::rc::Rc;

use prebake_api::{Result, Status, fail};

use super::row_status::shows_the_bug;
use crate::patch::NormalizedPatch;
use crate::results::{Anomalies, TestResults};
use crate::run::{Attempt, TestEnv, TestOutcome, run_tests};

/// What is known of a row's reference fix. Each control that passes updates this value.
#[derive(Clone)]
pub struct ReferenceFix {
    /// The status that the row got when it was validated, that is, when its tests were run with and without the fix.
    pub(super) status: Status,
    /// Why the row got that status, if it did not pass.
    cause: String,
    /// The signs of cheating, such as a skipped test, that show even with the reference fix. They do not count against
    /// a patch.
    pub(super) anomalies: Anomalies,
    /// Whether the fix has been run on this host, with this kind of sandbox. If so,
    /// [`PatchRunner::require_working_environment`] runs no control.
    is_checked_here: bool,
}

impl ReferenceFix {
    /// Creates the value from the results of the row's validation. `validated_here` says whether the validation used
    /// the same sandbox backend and operating system as the grading does.
    pub fn new(status: Status, cause: &str, test_results: Option<TestResults>, validated_here: bool) -> Self {
        Self {
            status,
            cause: cause.into(),
            anomalies: test_results.map(|test_results| test_results.anomalies).unwrap_or_default(),
            is_checked_here: validated_here,
        }
    }
}

/// Runs the tests as often as the grading of one patch needs, and runs a control when the environment is in doubt.
pub(super) struct PatchRunner<'a> {
    pub test_env: &'a TestEnv<'a>,
    pub reference: &'a mut ReferenceFix,
    /// The outcomes so far, so that no run is made twice.
    outcomes: HashMap<AttemptKey, Rc<TestOutcome>>,
    /// Whether a control has been run while grading this patch.
    pub has_run_control: bool,
}

/// The cache key of an [`Attempt`], which says what is applied to the repository before a test run.
///
/// An attempt takes the changes to some files from the graded patch, and the changes to other files from the reference
/// fix. It never takes only part of a file's changes, so the two lists of paths are enough to identify the attempt.
#[derive(PartialEq, Eq, Hash)]
enum AttemptKey {
    Reference,
    Unchanged,
    Patch { patch_paths: Vec<String>, reference_paths: Vec<String> },
}

impl<'a> PatchRunner<'a> {
    pub fn new(test_env: &'a TestEnv<'a>, reference: &'a mut ReferenceFix) -> Self {
        Self { test_env, reference, outcomes: HashMap::new(), has_run_control: false }
    }

    /// Makes later calls of [`Self::run`] run the tests again.
    pub fn forget_outcomes(&mut self) {
        self.outcomes.clear();
    }

    /// Runs the tests for `attempt`, or returns the cached outcome. If the tests do not finish, this runs a control,
    /// and returns an error if the control does not pass.
    pub fn run(&mut self, attempt: Attempt<'_>) -> Result<Rc<TestOutcome>> {
        let key = match attempt {
            Attempt::Reference => AttemptKey::Reference,
            Attempt::Unchanged => AttemptKey::Unchanged,
            Attempt::Patch { patch, reference_part } => {
                AttemptKey::Patch { patch_paths: patch.paths(), reference_paths: reference_part.paths() }
            }
        };
        if let Some(outcome) = self.outcomes.get(&key) {
            return Ok(outcome.clone());
        }
        let mut outcome = run_tests(self.test_env, attempt)?;
        if !matches!(outcome, TestOutcome::Finished(_) | TestOutcome::PatchRejected(_)) {
            self.require_passing_control()?;
            // The control shows that the host works at this moment. A brief fault of the host may still have ended the
            // first run, so the attempt gets a second run.
            if outcome.may_be_caused_by_host() {
                outcome = run_tests(self.test_env, attempt)?;
            }
        }
        let outcome = Rc::new(outcome);
        self.outcomes.insert(key, outcome.clone());
        Ok(outcome)
    }

    /// Runs the tests with the reference fix. If they pass, this records the run's anomalies and returns `None`.
    /// Otherwise it returns the reason why they did not pass.
    pub fn run_control(&mut self) -> Result<Option<String>> {
        self.test_env.log.note("the row's own fix is run as a control");
        let outcome = run_tests(self.test_env, Attempt::Reference)?;
        self.has_run_control = true;
        // A control is judged by what prebake saw inside the test runner, with the log as a fallback. SWE-bench's
        // official harness reads only the log.
        let test_results = match outcome.finished() {
            Ok(run) => &run.results.strict_results,
            Err(failure) => return Ok(Some(failure.summary().to_owned())),
        };
        if !test_results.is_resolved() {
            return Ok(Some(test_results.unresolved_reason()));
        }
        self.reference.anomalies.extend(test_results.anomalies.iter().cloned());
        self.reference.is_checked_here = true;
        Ok(None)
    }

    fn require_passing_control(&mut self) -> Result<()> {
        match self.run_control()? {
            Some(cause) => fail!("the row's own fix does not pass here: {cause}"),
            None => Ok(()),
        }
    }

    /// Fails unless the reference fix passes in this environment. Runs a control if that is not known yet.
    pub fn require_working_environment(&mut self) -> Result<()> {
        let ReferenceFix { status, cause, is_checked_here, .. } = &*self.reference;
        // `Vacuous` means that the tests pass with the fix, but also without it.
        if !matches!(status, Status::Passed | Status::Vacuous) {
            fail!("the row's own fix does not pass here, since the row is {status}: {cause}");
        }
        if *is_checked_here { Ok(()) } else { self.require_passing_control() }
    }

    /// Returns whether the row's FAIL_TO_PASS tests, which should fail until the bug is fixed, pass with no patch at
    /// all.
    pub fn passes_without_a_fix(&mut self) -> Result<bool> {
        match self.reference.status {
            Status::Passed => Ok(false),
            Status::Vacuous => Ok(true),
            // With any other status, the validation did not settle the question, so the tests are run here.
            _ => {
                let outcome = self.run(Attempt::without_reference_fix(NormalizedPatch::EMPTY))?;
                Ok(!shows_the_bug(&outcome, &self.reference.anomalies))
            }
        }
    }
}
