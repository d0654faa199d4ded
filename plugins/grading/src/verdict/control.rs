//! Runs the tests for a patch, and makes sure that the patch is to blame if they do not pass.
//!
//! The code under test can imitate every failure of the host, so the looks of a failure prove nothing. Instead, the
//! dataset's reference fix is run as a *control*. If the control passes, the patch is to blame. Otherwise the
//! environment is broken, which is an error and not a reward of 0.

use std::collections::HashMap;
use std::rc::Rc;

use prebake_api::{Result, Status, fail};

use super::row_status::shows_the_bug;
use crate::patch::NormalizedPatch;
use crate::results::{Anomalies, TestResults};
use crate::run::{Attempt, TestEnv, TestOutcome, run_tests};

/// What is known of a row's reference fix. Grading adds what it learns from controls.
#[derive(Clone)]
pub struct ReferenceFix {
    /// The status that the row got when it was validated.
    pub(super) status: Status,
    /// Why the row got that status, if it did not pass.
    cause: String,
    /// The suspect observations that the reference fix causes too, and that therefore do not count against a patch.
    pub(super) anomalies: Anomalies,
    /// Whether the environment needs no control, because the fix has been run on this backend and this host.
    is_checked_here: bool,
}

impl ReferenceFix {
    /// Takes the results of the row's validation. `validated_here` says that it ran on a system like the present one.
    pub fn new(status: Status, cause: &str, test_results: Option<TestResults>, validated_here: bool) -> Self {
        Self {
            status,
            cause: cause.into(),
            anomalies: test_results.map(|test_results| test_results.anomalies).unwrap_or_default(),
            is_checked_here: validated_here,
        }
    }
}

/// Makes the runs for grading one patch, and the controls that they need.
pub(super) struct PatchRunner<'a> {
    pub test_env: &'a TestEnv<'a>,
    pub reference: &'a mut ReferenceFix,
    /// The outcomes so far, so that no run is made twice.
    outcomes: HashMap<AttemptKey, Rc<TestOutcome>>,
    /// Whether a control has been run while grading this patch.
    pub has_run_control: bool,
}

/// Identifies an attempt. All attempts apply whole files of the same two patches, so the paths tell them apart.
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

    /// Returns the outcome of an attempt. If its tests do not finish, fails unless a control passes.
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
            // The host works at this moment, so it may have recovered since it ended the run.
            if outcome.may_be_caused_by_host() {
                outcome = run_tests(self.test_env, attempt)?;
            }
        }
        let outcome = Rc::new(outcome);
        self.outcomes.insert(key, outcome.clone());
        Ok(outcome)
    }

    /// Runs the reference fix and learns its anomalies. Returns why it does not resolve the row, or `None` if it does.
    pub fn run_control(&mut self) -> Result<Option<String>> {
        self.test_env.log.note("the row's own fix is run as a control");
        let outcome = run_tests(self.test_env, Attempt::Reference)?;
        self.has_run_control = true;
        let test_results = match outcome.finished() {
            Ok(run) => &run.results.checked,
            Err(failure) => return Ok(Some(failure.summary().to_owned())),
        };
        if !test_results.is_resolved() {
            return Ok(Some(test_results.cause()));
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
        if !matches!(status, Status::Passed | Status::Vacuous) {
            fail!("the row's own fix does not pass here, since the row is {status}: {cause}");
        }
        if *is_checked_here { Ok(()) } else { self.require_passing_control() }
    }

    /// Returns whether the row's FAIL_TO_PASS tests pass with no patch at all.
    pub fn passes_without_a_fix(&mut self) -> Result<bool> {
        match self.reference.status {
            Status::Passed => Ok(false),
            Status::Vacuous => Ok(true),
            // The validation of any other row ended before it answered this.
            _ => {
                let outcome = self.run(Attempt::only(NormalizedPatch::EMPTY))?;
                Ok(!shows_the_bug(&outcome, &self.reference.anomalies))
            }
        }
    }
}
